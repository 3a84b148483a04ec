"""The contract of every posterior, by which one estimator can stand in for another."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(RNG.gamma(2, 2, (120, 2))).astype(float)
GRID = np.stack(np.meshgrid(*[np.linspace(0, 16, 9)] * 2), axis=-1).reshape(-1, 2)
MODELS = {
    "npmle": KieferWolfowitzNPMLE(grid=GRID),
    "smooth": EmpiricalBayes(),
    "smooth with a null": EmpiricalBayes("poisson", null=2.0),
    "james-stein": JamesSteinShrinkage(),
    "poisson-gamma": PoissonGammaShrinkage(),
}
SHAPE = (7, 2)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param].fit(COUNTS)


@pytest.fixture
def posterior(model):
    return model.posterior(COUNTS[:7])


def test_moments_are_those_of_transform_and_of_the_draws(model, posterior):
    draws = posterior.sample(3000, random_state=0)
    assert (len(posterior), draws.shape, posterior.sample().shape) == (7, (3000, *SHAPE), SHAPE)
    assert_allclose(posterior.mean(), model.transform(COUNTS[:7]))
    assert_allclose(posterior.std() ** 2, posterior.var())
    assert_allclose(draws.mean(axis=0), posterior.mean(), atol=0.15)
    assert_allclose(draws.std(axis=0), posterior.std(), atol=0.15)
    assert_array_equal(posterior.sample(2, 5), posterior.sample(2, 5))


def test_quantiles_invert_the_distribution_function(posterior):
    levels = [0.025, 0.5, 0.975]
    table = posterior.quantile(levels)
    for level, quantiles in zip(levels, table, strict=True):
        assert (posterior.cdf(quantiles) >= level - 1e-7).all()
        assert (posterior.cdf(quantiles - 1e-4) < level).all()
    assert_allclose(posterior.median(), table[1])
    assert_allclose(posterior.quantile(0.5), table[1])
    assert_allclose(posterior.interval(), table[::2], atol=1e-7)
    assert_allclose(posterior.interval(level=0.5), posterior.quantile([0.25, 0.75]))
    with pytest.raises(ValueError, match="q must be a probability"):
        posterior.quantile(95)


def test_sign_rates_are_the_smaller_tail(posterior):
    expected = np.minimum(posterior.cdf(3.5), 1 - posterior.cdf(2.5))
    assert_allclose(posterior.local_false_sign_rate(3, threshold=0.5), expected, atol=1e-12)
    assert posterior.local_false_sign_rate().shape == SHAPE


def test_it_is_stored_under_its_public_name(posterior):
    stored = pickle.dumps(posterior)
    assert b"._posterior" not in stored
    assert_array_equal(pickle.loads(stored).quantile(0.3), posterior.quantile(0.3))


@pytest.mark.parametrize("rule", [JamesSteinShrinkage, PoissonGammaShrinkage])
def test_the_rules_posteriors_are_still_scipys(rule):
    ours = rule().fit(COUNTS[:, :1]).posterior(COUNTS[:7, :1])
    theirs = getattr(stats, ours.dist.name)(*ours.args, **ours.kwds)
    assert isinstance(ours, type(theirs))
    assert_array_equal(ours.interval(confidence=[0.5, 0.9]), theirs.interval([0.5, 0.9]))
    assert_array_equal(ours.cdf(x=np.arange(7)), theirs.cdf(np.arange(7)))
    assert_array_equal(ours.rvs(random_state=0), theirs.rvs(random_state=0))
