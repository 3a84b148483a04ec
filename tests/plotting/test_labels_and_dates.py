"""`DensityDisplay` on the labels, dates and durations of a table."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from skdensity import AutoDensity
from skdensity.plotting import DensityDisplay

N = 400
rng = np.random.default_rng(0)
GROUP = rng.choice(3, N, p=[0.15, 0.55, 0.3])
TABLE = pd.DataFrame(
    {
        "id": np.arange(N),
        "town": np.array(["Oslo", "Bergen", "Bodø"])[GROUP],
        "size": pd.Categorical.from_codes(rng.choice(3, N, p=[0.2, 0.3, 0.5]), list("SML"), True),
        "code": [f"Z{k}" for k in rng.integers(0, 40, N)],
        "when": pd.Timestamp("2021-06-01", tz="Asia/Tokyo")
        + pd.to_timedelta(rng.normal(300 * GROUP, 100).round(), unit="h"),
        "wait": pd.to_timedelta(rng.gamma(5, 2e5, N).round(), unit="ms"),
    }
)


@pytest.fixture(scope="module")
def model():
    types = {"id": "identifier"}
    return AutoDensity(column_types=types, dependence="gaussian", random_state=0).fit(TABLE)


def tick_labels(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize(("name", "order"), [("town", ["Bergen", "Bodø", "Oslo"]), ("size", "SML")])
def test_each_label_stands_under_its_own_stem(model, name, order):
    display = DensityDisplay.from_estimator(model, TABLE, features=name)
    points, probabilities, shares = display.masses
    assert tick_labels(display.ax_.xaxis) == list(order)
    assert_allclose(points[:, 0], display.ax_.get_xticks())
    assert_allclose(shares, [(TABLE[name] == label).mean() for label in order])
    assert_allclose(probabilities, shares, atol=0.02)


def test_the_rows_of_rarer_labels_are_counted(model):
    display = DensityDisplay.from_estimator(model, TABLE, features="code")
    shown = tick_labels(display.ax_.xaxis)
    assert len(shown) == 24
    assert display.n_hidden == (~TABLE["code"].isin(shown)).sum()


def test_times_have_a_density_on_their_own_axis(model):
    days = dates.date2num(TABLE["when"].dt.tz_localize(None))
    minutes = TABLE["wait"].dt.total_seconds() / 60
    for name, values, title in (("when", days, "when"), ("wait", minutes, "wait (minutes)")):
        display = DensityDisplay.from_estimator(model, TABLE, features=name)
        (x,), (heights, edges) = display.grid, display.histogram
        assert display.ax_.get_xlabel() == title
        assert_allclose(np.sort(display.data[:, 0]), np.sort(values))
        assert trapezoid(display.density, x) == pytest.approx(1, abs=0.02)
        assert heights @ np.diff(edges) == pytest.approx(1, abs=0.01)


def test_each_label_gets_the_outline_of_its_own_dates(model):
    display = DensityDisplay.from_estimator(model, TABLE, features=("when", "town"))
    labels, x = tick_labels(display.ax_.yaxis), display.grid[0]
    centres = {labels[int(at)]: np.average(x, weights=y) for _, at, y in display.sections}
    assert centres["Oslo"] < centres["Bergen"] < centres["Bodø"]


def test_what_has_no_density_is_skipped_or_refused(model):
    assert DensityDisplay.from_estimator(model).feature_names == ["town", "size"]
    with pytest.raises(ValueError, match="'id' has the type 'identifier'"):
        DensityDisplay.from_estimator(model, features="id")
    with pytest.raises(ValueError, match="needs numbers, which column 'town'"):
        DensityDisplay.from_estimator(model, features="town", log_scale=True)
