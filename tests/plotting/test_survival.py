"""The survival curve, the product-limit estimate behind it, and confidence bands."""

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from numpy.testing import assert_allclose
from scipy import stats

from skdensity import (
    AutoDensity,
    EmpiricalBayes,
    PolyBaseDensity,
    PolyIntensity,
    bootstrap,
    plotting,
)
from skdensity.plotting._product_limit import _turnbull, product_limit
from skdensity.polynomial._input_rows import read_rows

from ..polynomial.test_truncation import LEVELS, TRUTH, sample


def ends_of(X, keywords):
    return [*read_rows(X, *keywords.values()).take(np.s_[:, 0]).filled(), np.ones(len(X))]


def test_the_estimate_by_hand_and_by_scipy():
    inf, ones = np.full(4, np.inf), np.ones(4)
    # At risk: the first two rows at 2, the last three at 4, and the last at 6.
    exits, upper, entries = np.array([[2, 4, 5, 6], [2, 4, np.inf, 6], [0, 1, 2, 3]])
    assert_allclose(product_limit(exits, upper, entries, inf, ones).survival, [1 / 2, 1 / 3, 0])
    lower, upper, *_, weights = ends_of(*sample(300))
    theirs = stats.ecdf(stats.CensoredData.right_censored(lower, upper > lower)).sf
    ours = product_limit(lower, upper, -np.inf * weights, np.inf * weights, weights)
    assert_allclose(ours.at(lower), theirs.evaluate(lower), atol=1e-12)


def test_the_steps_of_a_labelled_group_have_its_colour():
    X, ax = TRUTH.rvs((50, 1), random_state=0), None
    for label, rows in {"a": X, "b": 2 * X}.items():
        model = PolyBaseDensity(0).fit(rows)
        display = plotting.SurvivalDisplay.from_estimator(model, rows, ax=ax, label=label)
        ax = display.ax_
        assert display.steps_.get_edgecolor() == to_rgba(display.line_.get_color())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]


def test_turnbulls_estimate_is_kaplan_and_meiers_where_both_apply():
    ends = ends_of(*sample(300))
    times = TRUTH.ppf(LEVELS)
    assert_allclose(_turnbull(*ends).at(times), product_limit(*ends).at(times), atol=1e-4)


@pytest.mark.parametrize("design", ["left", "right", "double"])
def test_the_estimate_and_the_curve_are_of_the_population(design):
    X, keywords = sample(5000, design)
    model = PolyBaseDensity(base="adaptive", support=(0, None)).fit(X, **keywords)
    for given in (None, 0.6):
        display = plotting.SurvivalDisplay.from_estimator(model, X, given=given, **keywords)
        heights, edges = display.steps
        assert_allclose(heights, TRUTH.sf(edges[:-1]) / TRUTH.sf(given or 0), atol=0.05)
        assert_allclose(display.values, TRUTH.sf(display.times) / TRUTH.sf(given or 0), atol=0.05)
    hazard = plotting.SurvivalDisplay.from_estimator(model, X, curve="hazard", **keywords)
    rates, edges = hazard.steps
    assert abs(np.nanmedian(rates / (edges[1:] + edges[:-1])) - 1) < 0.15
    assert abs(np.median(hazard.values / (2 * hazard.times)) - 1) < 0.15
    with pytest.raises(ValueError, match="fitted with `truncated_"):
        plotting.SurvivalDisplay.from_estimator(model, X)


@pytest.mark.parametrize(
    ("kind", "estimator", "options"),
    [
        (plotting.DensityDisplay, PolyBaseDensity(2), {}),
        (plotting.DensityDisplay, PolyBaseDensity(0, base="lognormal"), {"log_scale": True}),
        (plotting.DensityDisplay, AutoDensity(), {}),
        (plotting.SurvivalDisplay, PolyBaseDensity(2), {}),
        (plotting.SurvivalDisplay, PolyBaseDensity(2), {"curve": "hazard"}),
        (plotting.IntensityDisplay, PolyIntensity(3), {}),
        (plotting.PriorDisplay, EmpiricalBayes(smoothing=1.0), {}),
    ],
)
def test_a_band_surrounds_its_curve(kind, estimator, options):
    X = np.random.default_rng(0).gamma(5, size=(150, 1))
    refits = bootstrap(estimator, X, n_resamples=19, random_state=0)
    display = kind.from_estimator(refits.estimator_, X, refits=refits, level=0.9, **options)
    (lower, upper), curve = display.band, display.line_.get_ydata()
    assert np.mean((lower <= curve) & (curve <= upper) & (lower < upper)) > 0.85
    assert display.band_ in display.ax_.collections
    assert kind.from_estimator(refits.estimator_).band_ is None
    with pytest.raises(ValueError, match="refits must be"):
        kind.from_estimator(refits.estimator_, refits=refits.estimators_)
