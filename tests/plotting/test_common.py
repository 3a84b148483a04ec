"""What every display does."""

import sys

import numpy as np
import pandas as pd
import pytest

from skdensity import plotting
from skdensity.npmle import KieferWolfowitzNPMLE
from skdensity.polynomial import PolyBaseDensity, PolyIntensity
from skdensity.shrinkage import JamesSteinShrinkage

# As mathematics, the first would lose its spaces and the second would not parse.
NAMES = ["cost $ per $k", r"$\nosuch_$"]
TABLE = pd.DataFrame(np.random.default_rng(0).normal(0, 2, size=(40, 2)), columns=NAMES)


@pytest.mark.parametrize(
    ("kind", "estimator", "n_columns"),
    [
        (plotting.DensityDisplay, PolyBaseDensity(0), 1),
        (plotting.DensityDisplay, PolyBaseDensity(0), 2),
        (plotting.CriterionDisplay, PolyBaseDensity(0), 1),
        (plotting.IntensityDisplay, PolyIntensity(1), 1),
        (plotting.MixingDistributionDisplay, KieferWolfowitzNPMLE(), 1),
        (plotting.MixingDistributionDisplay, KieferWolfowitzNPMLE(), 2),
        (plotting.GradientFunctionDisplay, KieferWolfowitzNPMLE(), 1),
        (plotting.GradientFunctionDisplay, KieferWolfowitzNPMLE(), 2),
        (plotting.ShrinkageDisplay, JamesSteinShrinkage(), 1),
    ],
)
def test_names_are_literal_and_a_display_can_be_drawn_again(kind, estimator, n_columns, pyplot):
    X = TABLE.iloc[:, :n_columns]
    data = () if kind is plotting.CriterionDisplay else (X,)
    display = kind.from_estimator(estimator.fit(X), *data)
    figure, ax = pyplot.subplots()
    assert display.plot(ax) is display
    assert (display.figure_, display.ax_) == (figure, ax)
    for name, label in zip(X, [ax.xaxis.label, ax.yaxis.label], strict=False):
        assert name in label.get_text()
        assert not label.get_parse_math()


def test_many_rows_are_thinned_but_all_are_binned():
    X = np.random.default_rng(0).normal(size=(50_000, 1))
    display = plotting.DensityDisplay.from_estimator(PolyBaseDensity(0).fit(X), X, bins=[-9, 0, 9])
    assert len(display.rug_.get_segments()) == 3000
    assert 9 * display.histogram[0][0] == pytest.approx((X < 0).mean())


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    model = PolyBaseDensity(0).fit(TABLE)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match="pip install matplotlib"):
            plotting.DensityDisplay.from_estimator(model)
