import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skdensity.shrinkage import PoissonGammaShrinkage

both_methods = pytest.mark.parametrize("method", ["moments", "mle"])


@pytest.fixture
def exposed():
    rng = np.random.default_rng(0)
    exposure = 10 ** rng.uniform(-1, 1.5, size=3000)
    return rng.poisson(exposure * rng.gamma(2, 0.5, size=3000))[:, None], exposure


def test_unit_exposures_give_the_classical_rule():
    X = np.random.default_rng(0).negative_binomial(2, 0.3, size=(50, 2))
    mean, variance = X.mean(axis=0), X.var(axis=0, ddof=1)
    expected = (1 - mean / variance) * X + mean**2 / variance
    assert_allclose(PoissonGammaShrinkage().fit_transform(X), expected)


@both_methods
def test_the_prior_is_recovered_from_unequal_exposures(exposed, method):
    X, exposure = exposed
    model = PoissonGammaShrinkage(method).fit(X, exposure=exposure)
    assert_allclose([model.prior_shape_[0], model.prior_scale_[0]], [2, 0.5], rtol=0.1)


def test_maximum_likelihood_matches_a_general_optimiser(exposed):
    X, exposure = exposed

    def loss(logs):
        shape, scale = np.exp(logs)
        return -stats.nbinom.logpmf(X[:, 0], shape, 1 / (1 + exposure * scale)).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"fatol": 1e-9})
    model = PoissonGammaShrinkage("mle").fit(X, exposure=exposure)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-6)


def test_the_posterior_is_the_conjugate_gamma(exposed):
    X, exposure = exposed
    model = PoissonGammaShrinkage().fit(X, exposure=exposure)
    rate = 1 / model.prior_scale_ + exposure[:, None]
    expected = stats.gamma(model.prior_shape_ + X, scale=1 / rate)
    assert_allclose(model.posterior(X, exposure=exposure).interval(0.9), expected.interval(0.9))
    assert_allclose(model.transform(X, exposure=exposure), expected.mean())


@both_methods
@pytest.mark.parametrize("counts", [[4, 5, 6, 5], [0, 0, 0], [7], [3, 3, 3]])
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.NarrowPosteriorWarning")
def test_counts_without_overdispersion_get_the_single_poisson(counts, method):
    X = np.array(counts)[:, None]
    model = PoissonGammaShrinkage(method).fit(X)
    assert model.prior_variance_[0] == 0
    assert_allclose(model.transform([[0], [9]]), X.mean())
    assert_allclose(model.posterior(X).interval(0.9), X.mean(), atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(stats.poisson.logpmf(X, X.mean()).sum())


@both_methods
def test_counts_near_a_billion(method):
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.normal(1e9, 1e9**0.5, size=(2000, 1)))
    assert PoissonGammaShrinkage(method).fit(X).prior_scale_[0] == pytest.approx(1, rel=0.2)


def test_refusals():
    with pytest.raises(ValueError, match="method must be"):
        PoissonGammaShrinkage("em").fit([[1], [2]])
    with pytest.raises(ValueError, match="do not normalise"):
        PoissonGammaShrinkage().fit([[1], [9]], sample_weight=[0.5, 0.5])
