"""The displays of DensityRegressor."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity import DensityRegressor
from skdensity.plotting import PredictionBandsDisplay, QuantileCalibrationDisplay

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "size": rng.uniform(0, 1, 200).round(2),
        "shop": rng.choice(["north", "south"], 200, p=[0.3, 0.7]),
        "day": pd.date_range("2024-01-01", periods=200),
    }
)
PRICE = (4 * TABLE["size"] + 3 * (TABLE.shop == "south") + rng.normal(0, 0.3, 200)).rename("price")


@pytest.fixture(scope="module")
def model():
    return DensityRegressor(random_state=0).fit(TABLE, PRICE)


def test_true_counts_follow_the_diagonal_and_narrow_intervals_do_not():
    rates = np.random.default_rng(0).gamma(1, size=5000)
    y = np.random.default_rng(1).poisson(rates)
    display = QuantileCalibrationDisplay.from_predictions(y, stats.poisson(rates))
    assert_allclose(display.shares, display.levels, atol=0.02)
    narrow = QuantileCalibrationDisplay.from_predictions(
        stats.norm.ppf(np.arange(1, 999) / 999), stats.norm(0, 0.5)
    )
    assert narrow.coverage(0.9) == pytest.approx(2 * stats.norm.cdf(1.645 / 2) - 1, abs=0.005)


def test_calibration_counts_the_rows_within_their_intervals(model):
    weights = np.arange(200) % 3
    lower, upper = model.predict_interval(TABLE, 0.8)
    display = QuantileCalibrationDisplay.from_estimator(model, TABLE, PRICE, sample_weight=weights)
    assert display.coverage(0.8) == pytest.approx(
        np.average(PRICE.between(lower, upper), weights=weights)
    )


def test_bands_are_the_intervals_of_one_row(model):
    display = PredictionBandsDisplay.from_estimator(model, TABLE, PRICE, feature="size", row=3)
    rows = TABLE.iloc[[3] * len(display.values)].assign(size=display.values)
    assert_allclose(display.bands[0.9], model.predict_interval(rows))
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("size", "price")


def test_bands_along_labels_and_dates(model):
    by_shop = PredictionBandsDisplay.from_estimator(model, TABLE, PRICE, feature="shop", levels=0.8)
    medians = dict(zip(by_shop.values, by_shop.median, strict=True))
    assert medians["south"] - medians["north"] == pytest.approx(3, abs=0.3)
    by_day = PredictionBandsDisplay.from_estimator(model, TABLE, PRICE, feature="day")
    assert by_day.values[0] == np.datetime64("2024-01-01")
    assert_allclose(by_day.median, 3 + 4 * TABLE["size"].median(), atol=0.4)
    by_day.figure_.canvas.draw()
