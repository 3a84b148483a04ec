"""The displays of priors, gradient functions and shrinkage."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity.npmle import KieferWolfowitzNPMLE
from skdensity.plotting import GradientFunctionDisplay, MixingDistributionDisplay, ShrinkageDisplay
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

_rng = np.random.default_rng(0)
EXPOSURE = np.r_[0, _rng.uniform(0.5, 2, size=99)]
COUNTS = _rng.poisson(EXPOSURE[:, None] * _rng.choice([0.1, 6], size=(100, 2)))
RATES = COUNTS[1:] / EXPOSURE[1:, None]


@pytest.fixture(scope="module")
def pair():
    return KieferWolfowitzNPMLE("poisson").fit(COUNTS, exposure=EXPOSURE)


def test_discs_have_the_weights_as_areas(pair):
    display = MixingDistributionDisplay.from_estimator(pair, COUNTS, exposure=EXPOSURE)
    areas = display.atoms_.get_sizes()
    assert_allclose(display.atoms_.get_offsets(), pair.atoms_)
    assert_allclose(areas / areas.sum(), pair.weights_)
    assert_allclose(display.data_.get_offsets(), RATES)
    legend = display.ax_.get_legend()
    key, weight = legend.get_lines()[0], float(legend.texts[0].get_text())
    assert key.get_markersize() ** 2 == pytest.approx(weight * areas.sum())


def test_stems_show_the_marginal_prior(pair):
    display = MixingDistributionDisplay.from_estimator(pair, features=1)
    atoms, weights = np.array([segment[1] for segment in display.stems_.get_segments()]).T
    assert_allclose(weights, pair.prior(1).pmf(atoms))
    assert weights.sum() == pytest.approx(1)


def test_the_gradient_curve_follows_its_definition_and_touches_zero():
    X = COUNTS[:, :1]
    model = KieferWolfowitzNPMLE("poisson").fit(X, exposure=EXPOSURE)
    display = GradientFunctionDisplay.from_estimator(model, X, exposure=EXPOSURE)
    rates, heights = display.line_.get_data()
    marginal = stats.poisson.pmf(X, np.outer(EXPOSURE, model.atoms_)) @ model.weights_
    ratios = stats.poisson.pmf(X, np.outer(EXPOSURE, rates)) / marginal[:, None]
    assert_allclose(heights, (ratios - 1).sum(axis=0), atol=1e-8)
    assert rates[0] == 0
    assert rates[-1] > RATES[:, 0].max()
    expected = np.column_stack([model.atoms_, np.zeros(len(model.atoms_))])
    assert_allclose(display.atoms_.get_offsets(), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:No prior with this grid")
def test_a_poor_prior_rises_above_zero_within_the_picture():
    model = KieferWolfowitzNPMLE(grid=[[0.0], [3.0]]).fit(COUNTS[:, :1])
    display = GradientFunctionDisplay.from_estimator(model, COUNTS[:, :1])
    assert display.ax_.get_ylim()[1] > display.gradient.max() > 1


def test_the_gradient_surface(pair):
    display = GradientFunctionDisplay.from_estimator(pair, COUNTS, exposure=EXPOSURE)
    point = [[display.grid[0][10], display.grid[1][40]]]
    assert_allclose(
        display.gradient[40, 10], pair.gradient_function(point, COUNTS, exposure=EXPOSURE)
    )
    assert display.surface_.zmax == pytest.approx(0, abs=1e-4)
    assert_allclose(display.atoms_.get_offsets(), pair.atoms_)


class Exponential:
    bounds = (0, None)

    def logpdf(self, X, theta):
        return stats.expon.logpdf(X, scale=theta).sum(axis=-1)

    def estimate(self, X):
        return X


@pytest.mark.parametrize(
    ("model", "X", "keywords", "limits"),
    [
        (KieferWolfowitzNPMLE("binomial"), [[0], [1], [9], [10]], {"trials": 10}, (0, 1)),
        (KieferWolfowitzNPMLE(bounds=(0, 2)), [[-3], [1], [4]], {}, (0, 2)),
        (KieferWolfowitzNPMLE("precomputed"), [[1, 0.1, 0], [0, 0.1, 1]], {}, (0, 2)),
        (KieferWolfowitzNPMLE(Exponential()), [[0.1], [1], [20.1]], {}, (0, 21.1)),
    ],
)
def test_the_gradient_keeps_to_the_parameter_space(model, X, keywords, limits):
    display = GradientFunctionDisplay.from_estimator(model.fit(X, **keywords), X, **keywords)
    assert_allclose(display.grid[0][[0, -1]], limits)
    assert display.gradient.max() == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("model", [KieferWolfowitzNPMLE("poisson"), PoissonGammaShrinkage()])
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.NarrowPosteriorWarning")
def test_shrunk_rates_and_their_intervals(model):
    model.fit(COUNTS, exposure=EXPOSURE)
    display = ShrinkageDisplay.from_estimator(
        model, COUNTS, feature=1, level=0.8, exposure=EXPOSURE
    )
    posterior = model.posterior(COUNTS[1:], exposure=EXPOSURE[1:])
    expected = np.column_stack([RATES[:, 1], posterior.mean()[:, 1]])
    assert_allclose(display.scatter_.get_offsets(), expected)
    ends = np.array(display.intervals_.get_segments())[:, :, 1].T
    assert_allclose(ends, np.array(posterior.interval(0.8))[:, :, 1])
    assert "80%" in display.ax_.get_ylabel()


def test_intervals_can_be_absent():
    for model, level in [(TweedieShrinkage(max_components=1), 0.9), (JamesSteinShrinkage(), None)]:
        display = ShrinkageDisplay.from_estimator(model.fit(COUNTS), COUNTS, level=level)
        assert display.intervals_ is None
        assert display.ax_.get_ylabel() == "x0, shrunk"


def test_refusals(pair):
    for display in (MixingDistributionDisplay, GradientFunctionDisplay, ShrinkageDisplay):
        with pytest.raises(ValueError, match="fitted with `exposure`"):
            display.from_estimator(pair, COUNTS)
    with pytest.raises(ValueError, match="3 dimensions"):
        GradientFunctionDisplay.from_estimator(KieferWolfowitzNPMLE().fit(np.eye(3)), np.eye(3))
    with pytest.raises(ValueError, match="no raw estimates"):
        ShrinkageDisplay.from_estimator(KieferWolfowitzNPMLE("precomputed").fit([[1]]), [[1]])
