"""The displays of densities, intensities and their criteria."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import KernelDensity
from sklearn.pipeline import make_pipeline

from skdensity.datasets import load_buffalo_snowfall, load_coal_disasters
from skdensity.plotting import CriterionDisplay, DensityDisplay, IntensityDisplay
from skdensity.polynomial import PolyBaseDensity, PolyIntensity

SNOW = load_buffalo_snowfall().data
_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    (_rng.normal(size=(150, 3)) + 3 * _rng.integers(2, size=(150, 1))) * [1, 10, 100],
    columns=["a", "b", "c"],
)


def area(histogram):
    heights, edges, _ = histogram.get_data()
    return heights @ np.diff(edges)


def marked(rug):
    return [segment[0, 0] for segment in rug.get_segments()]


def test_a_density_is_drawn_over_its_histogram_and_rug():
    model = PolyBaseDensity(4).fit(SNOW)
    display = DensityDisplay.from_estimator(model, SNOW, lw=3, color="red")
    x, y = display.line_.get_data()
    assert_allclose(y, np.exp(model.score_samples(x[:, None])))
    assert x[0] < SNOW.min() < SNOW.max() < x[-1]
    assert area(display.histogram_) == pytest.approx(1)
    assert_allclose(marked(display.rug_), SNOW[:, 0])
    assert (display.line_.get_linewidth(), display.line_.get_color()) == (3, "red")
    assert display.ax_.get_ylim()[0] == 0


def test_the_histogram_takes_weights_and_edges():
    model, weights = PolyBaseDensity(0).fit(SNOW), np.arange(63)
    display = DensityDisplay.from_estimator(model, SNOW, sample_weight=weights, bins=[0, 70, 200])
    expected = np.histogram(SNOW[:, 0], [0, 70, 200], weights=weights, density=True)[0]
    assert_allclose(display.histogram_.get_data().values, expected)


def test_rounded_values_get_bins_of_equal_reach():
    X = np.repeat(np.arange(40) / 10, 20)[:, None]
    heights = DensityDisplay.from_estimator(PolyBaseDensity(0).fit(X), X).histogram[0]
    assert_allclose(heights[:-1], heights[0])


def test_a_curve_keeps_to_its_support_and_needs_no_data():
    model = PolyBaseDensity(2, base="uniform", support=(20, 130)).fit(SNOW)
    display = DensityDisplay.from_estimator(model)
    assert_allclose(display.line_.get_xdata()[[0, -1]], [20, 130])
    assert display.histogram_ is display.rug_ is None


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_a_far_row_is_left_out_with_a_note():
    X = np.vstack([SNOW, [1e7]])
    display = DensityDisplay.from_estimator(PolyBaseDensity(0).fit(X), X)
    assert display.ax_.get_xlim()[1] < 250
    assert area(display.histogram_) == pytest.approx(63 / 64)
    assert [text.get_text() for text in display.ax_.texts] == ["1 far row not shown"]


def test_any_density_estimator_can_be_laid_over_another():
    first = DensityDisplay.from_estimator(PolyBaseDensity(0).fit(SNOW), SNOW, label="normal")
    kernel = KernelDensity(bandwidth=0.3).fit(SNOW)
    second = DensityDisplay.from_estimator(kernel, SNOW, ax=first.ax_, show_data=False, label="kde")
    assert len(first.ax_.patches) == 1
    assert [text.get_text() for text in first.ax_.get_legend().texts] == ["normal", "kde"]
    assert first.ax_.get_ylim()[1] > second.density.max()


def test_contours_bound_the_stated_probabilities():
    X = TABLE[["a", "b"]]
    model = PolyBaseDensity(0, dependence="joint").fit(X)
    display = DensityDisplay.from_estimator(model, X)
    peak = stats.multivariate_normal(cov=model.base_covariance_).pdf([0, 0])
    stated = [float(text.get_text()[:-1]) / 100 for text in display.ax_.get_legend().texts]
    # Above a level, a bivariate normal holds 1 - level / peak.
    assert_allclose(1 - display.contours_.levels[::-1] / peak, stated, atol=0.005)
    assert_allclose(display.scatter_.get_offsets(), X)


@pytest.mark.parametrize("dependence", ["independent", "joint"])
def test_two_of_three_columns_show_their_marginal(dependence):
    model = PolyBaseDensity(2, dependence=dependence).fit(TABLE)
    display = DensityDisplay.from_estimator(model, TABLE, features=["c", 0])
    b = np.linspace(-100, 130, 400)
    rows = pd.DataFrame({"a": display.grid[1][60], "b": b, "c": display.grid[0][90]})
    expected = integrate.trapezoid(np.exp(model.score_samples(rows)), b)
    assert display.density[60, 90] == pytest.approx(expected)
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("c", "a")


def test_refusals():
    model = PolyBaseDensity(0).fit(TABLE)
    with pytest.raises(NotFittedError):
        DensityDisplay.from_estimator(PolyBaseDensity(), TABLE)
    with pytest.raises(ValueError, match="No feature is called 'd'"):
        DensityDisplay.from_estimator(model, TABLE, features="d")
    with pytest.raises(ValueError, match="one column or two"):
        DensityDisplay.from_estimator(model, TABLE, features=[0, 1, 2])
    with pytest.raises(ValueError, match="the step itself"):
        DensityDisplay.from_estimator(make_pipeline(model), TABLE)
    with pytest.raises(ValueError, match="no marginal densities"):
        DensityDisplay.from_estimator(KernelDensity().fit(TABLE), TABLE)
    with pytest.raises(ValueError, match="draws a PolyIntensity"):
        IntensityDisplay.from_estimator(model)


def test_the_criterion_has_a_line_for_each_base_and_rings_the_choice():
    model = PolyBaseDensity(base="auto", max_degree=4).fit(TABLE[["a", "b"]].abs())
    display = CriterionDisplay.from_estimator(model, feature="b")
    tried = pd.DataFrame(model.selection_results_).query("feature == 1")
    assert len(display.lines_) == tried.base.nunique() > 1
    for line in display.lines_:
        rows = tried[tried.base + " base" == line.get_label()].sort_values("degree")
        assert_allclose(line.get_xydata(), rows[["degree", "aic"]])
    assert_allclose(display.selected_.get_xydata(), [[model.degree_[1], tried.aic.min()]])


def test_the_criterion_of_a_joint_fit_and_of_an_intensity():
    years = load_coal_disasters().data
    for model in (
        PolyBaseDensity(dependence="joint", max_degree=2).fit(TABLE),
        PolyIntensity(max_degree=3).fit(years),
    ):
        display = CriterionDisplay.from_estimator(model, criterion="bic")
        assert_allclose(display.lines_[0].get_ydata(), model.selection_results_["bic"])
        assert display.ax_.get_ylabel() == "BIC"


def test_an_intensity_is_drawn_over_its_events():
    years = load_coal_disasters().data
    model = PolyIntensity(6, window=(1851, 1963)).fit(years)
    display = IntensityDisplay.from_estimator(model, years)
    times, rates = display.line_.get_data()
    assert_allclose(rates, model.predict(times[:, None]), atol=1e-12)
    assert area(display.histogram_) == pytest.approx(191)
    assert_allclose(marked(display.rug_), years[:, 0])
