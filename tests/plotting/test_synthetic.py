"""`SyntheticRowsDisplay`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdensity import AutoDensity
from skdensity.plotting import SyntheticRowsDisplay


def table(seed):
    rng = np.random.default_rng(seed)
    x, days = rng.normal(size=300), pd.to_timedelta(rng.integers(900, size=300), "D")
    return pd.DataFrame(
        {
            "same": 1.0,
            "town": rng.choice(["Oslo", "Bergen", "$ and $"], 300, p=[0.2, 0.7, 0.1]),
            "x": x,
            "day": pd.Timestamp("2020-01-01") + days,
            "y": np.where(x < 1, x**2, np.nan),
        }
    )


def test_the_panels_show_each_tables_own_rows():
    real, synthetic = table(0), table(1).assign(town="Oslo")
    display = SyntheticRowsDisplay.from_samples(real, synthetic, color="red")
    assert display.feature_names == ["town", "x", "day", "y"]
    assert display.ticks == [["Bergen", "Oslo", "$ and $"], None, "date", None]
    shares = [patch.get_data().values for patch in display.ax_[0, 0].patches]
    assert_allclose(shares, [real.town.value_counts(normalize=True), [0, 1, 0]])
    for ax, rows in zip(display.ax_[1:, 0], (real, synthetic), strict=True):
        points = np.ma.compress_rows(ax.collections[0].get_offsets())
        assert_allclose(points, rows[["x", "y"]].dropna())
    assert display.ax_[1, 0].get_xlim() == display.ax_[2, 0].get_xlim()


def test_a_model_draws_as_many_rows():
    X = table(0)[["town", "x"]]
    model = AutoDensity(dependence="independent").fit(X)
    display = SyntheticRowsDisplay.from_estimator(model, X, features="x")
    assert display.ax_.shape == (1, 1)
    assert_allclose(display.synthetic[:, 0], model.sample(300, random_state=0).x)


@pytest.mark.parametrize(
    ("synthetic", "settings", "message"),
    [
        (table(1).iloc[:, ::-1], {}, "same order"),
        (table(1), {"features": ["same"]}, "columns that vary"),
        (table(1), {"ax": [None]}, "3 by 4 Axes"),
    ],
)
def test_bad_input_is_refused(synthetic, settings, message):
    with pytest.raises(ValueError, match=message):
        SyntheticRowsDisplay.from_samples(table(0), synthetic, **settings)
