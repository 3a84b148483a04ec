"""The Poisson process: its likelihood, predictions, simulation and messages."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skdensity import PolyIntensity
from skdensity.datasets import load_coal_disasters
from skdensity.polynomial import OutsideSupportWarning

from .densities import integrals

YEARS = load_coal_disasters().data
WINDOW = (1851, 1963)
GRID = np.linspace(*WINDOW, 2001)


@pytest.fixture(scope="module")
def model():
    return PolyIntensity(6, window=WINDOW).fit(YEARS)


def test_predict_cumulative_and_polynomial_are_one_function(model):
    np.testing.assert_allclose(model.predict(GRID[:, None]), model.polynomial_(GRID), atol=1e-10)
    expected = np.cumsum(integrals(model.polynomial_, GRID))
    np.testing.assert_allclose(model.cumulative(GRID[1:, None]), expected, rtol=1e-9)
    assert model.cumulative([[1800], [2000]]).tolist() == [0, len(YEARS)]
    assert model.predict([[1800], [2000]]).tolist() == [0, 0]


def test_score_and_criteria_subtract_the_whole_integral(model):
    total = np.log(model.polynomial_(YEARS[:50])).sum() - len(YEARS)
    assert model.score(YEARS[:50]) == pytest.approx(total / 50)
    assert model.aic(YEARS[:50]) == pytest.approx(-2 * total + 2 * 7)
    assert model.bic(YEARS[:50]) == pytest.approx(-2 * total + np.log(50) * 7)


def test_selection_table_holds_the_likelihoods_of_the_process():
    table = pd.DataFrame(PolyIntensity(window=WINDOW, max_degree=5).fit(YEARS).selection_results_)
    fits = [PolyIntensity(degree, window=WINDOW).fit(YEARS) for degree in range(6)]
    np.testing.assert_allclose(table.aic, [fit.aic(YEARS) for fit in fits], atol=1e-4)


def test_simulation_is_a_poisson_process_with_that_intensity(model):
    rng = np.random.default_rng(0)
    counts = [len(model.sample(random_state=rng)) for _ in range(200)]
    assert np.mean(counts) == pytest.approx(len(YEARS), abs=3)
    assert np.var(counts) == pytest.approx(len(YEARS), rel=0.3)
    times = model.sample(2000, random_state=1)
    assert (np.diff(times[:, 0]) >= 0).all()
    assert stats.kstest(model.cumulative(times) / len(YEARS), "uniform").pvalue > 0.01


def test_weights_count_events_and_units_scale_the_rate(model):
    doubled = PolyIntensity(6, window=WINDOW).fit(YEARS, sample_weight=2)
    np.testing.assert_allclose(doubled.predict(YEARS), 2 * model.predict(YEARS), rtol=1e-8)
    seconds = PolyIntensity(6, window=np.multiply(WINDOW, 3e7)).fit(YEARS * 3e7)
    np.testing.assert_allclose(seconds.predict(YEARS * 3e7) * 3e7, model.predict(YEARS), rtol=1e-8)


def test_a_decreasing_intensity_decreases(model):
    falling = PolyIntensity(6, window=WINDOW, shape="decreasing").fit(YEARS)
    assert np.diff(falling.predict(GRID[:, None])).max() < 1e-12
    assert np.diff(model.predict(GRID[:, None])).max() > 1e-4


def test_one_event_gives_a_constant_rate():
    assert PolyIntensity(window=(0, 4)).fit([[1.0]]).predict([[3.0]]) == pytest.approx(0.25)


def test_an_estimated_window_warns_of_times_outside():
    estimated = PolyIntensity(2).fit(YEARS)
    assert estimated.window_.tolist() == [YEARS.min(), YEARS.max()]
    with pytest.warns(OutsideSupportWarning, match="Set `window`"):
        assert estimated.score([[1963.0]]) == -np.inf


@pytest.mark.parametrize(
    ("times", "window", "message"),
    [
        (np.ones((5, 2)), None, "one column"),
        (YEARS, (1900, 1963), "outside the window"),
        (YEARS, (1851, np.inf), "finite"),
        (YEARS, (1963, 1851), "a < b"),
        (YEARS, (np.datetime64("1851"), np.datetime64("1963")), "timedelta64"),
        (np.ones((5, 1)), None, "Give window"),
        (
            pd.DataFrame({"day": pd.date_range("2020-01-01", periods=5)}),
            None,
            "`window` in the same",
        ),
    ],
)
def test_impossible_input_is_explained(times, window, message):
    with pytest.raises(ValueError, match=message):
        PolyIntensity(window=window).fit(times)
