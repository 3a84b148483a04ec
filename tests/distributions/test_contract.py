"""What every fitted distribution promises, with a density, with point masses, or with both."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skdensity import AutoDensity, EmpiricalBayes, KieferWolfowitzNPMLE, PolyBaseDensity

RNG = np.random.default_rng(0)
AMOUNTS = RNG.gamma(3, 2, (150, 1))
COUNTS = RNG.poisson(AMOUNTS).astype(float)
EFFECTS = RNG.normal(AMOUNTS * (RNG.random((150, 1)) < 0.5))
FITS = {
    "polynomial": lambda: PolyBaseDensity(4).fit(AMOUNTS).distribution(),
    "adaptive": lambda: (
        PolyBaseDensity(base="adaptive", support=(0, 40)).fit(AMOUNTS).distribution()
    ),
    "atoms": lambda: KieferWolfowitzNPMLE("poisson").fit(COUNTS).prior(),
    "smooth prior": lambda: EmpiricalBayes("poisson").fit(COUNTS).prior(),
    "null on the bound": lambda: EmpiricalBayes(null=0, bounds=(0, None)).fit(EFFECTS).prior(),
    "continuous column": lambda: AutoDensity().fit(AMOUNTS).distribution(),
    "discrete column": lambda: AutoDensity().fit(COUNTS).distribution(),
    "mixed column": lambda: AutoDensity().fit(AMOUNTS.clip(4)).distribution(),
}
LEVELS = np.array([1e-6, 0.01, 0.3, 0.5, 0.77, 0.999])


@functools.cache
def fitted(name):
    return FITS[name]()


@pytest.fixture(params=FITS)
def law(request):
    return fitted(request.param)


def test_it_is_one_of_scipys_frozen_distributions(law):
    assert isinstance(law, type(stats.norm()) | type(stats.poisson(1)))
    assert_allclose(law.dist.cdf(5.5), law.cdf(5.5))


@pytest.mark.parametrize(
    "method", ["pdf", "logpdf", "pmf", "logpmf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"]
)
def test_results_have_the_shape_of_the_argument(law, method):
    x, call = np.array([[0.2, np.nan], [0.5, 0.9]]), getattr(law, method)
    assert_array_equal(np.isnan(call(x)), np.isnan(x))
    assert isinstance(call(0.5), float)
    assert_allclose(call(0.5), call(x)[1, 0], rtol=1e-12)
    assert call([]).shape == (0,)


def test_the_ends(law):
    assert_array_equal(law.ppf([0, 1]), law.support())
    assert_array_equal(law.isf([1, 0]), law.support())
    assert np.isnan(law.ppf([-0.1, 1.1])).all()
    assert_array_equal(law.cdf([-np.inf, np.inf]), [0, 1])
    assert_array_equal(law.sf([-np.inf, np.inf]), [1, 0])
    assert_array_equal(law.pdf([-np.inf, np.inf]) + law.pmf([-np.inf, np.inf]), 0)


def test_quantiles_invert_the_tails(law):
    x = law.ppf(LEVELS)
    assert (law.cdf(x) >= LEVELS * (1 - 1e-6)).all()
    assert (law.cdf(x) - law.pmf(x) <= LEVELS * (1 + 1e-6)).all()
    assert_allclose(law.cdf(x) + law.sf(x), 1, rtol=1e-9)
    assert_allclose(law.isf(1 - LEVELS), x, rtol=1e-5)
    assert_allclose(law.interval(0.98), law.ppf([0.01, 0.99]))


def test_density_and_masses_add_up_to_the_distribution_function(law):
    low, high = law.ppf([0.6, 0.95])
    values = np.unique(law.ppf(np.linspace(0.6, 0.95, 200)))[1:]
    x = np.linspace(low, high, 2001)
    total = integrate.simpson(law.pdf(x), x=x) + law.pmf(values).sum()
    assert_allclose(total, law.cdf(high) - law.cdf(low), rtol=1e-5)


def test_draws_and_moments_agree(law):
    draws = law.rvs((2, 2000), random_state=0)
    assert_array_equal(draws, law.rvs((2, 2000), random_state=0))
    assert isinstance(law.rvs(random_state=np.random.default_rng(0)), float)
    assert abs(draws.mean() - law.mean()) < 4 * law.std() / 4000**0.5
    assert_allclose(draws.std(), law.std(), rtol=0.08)
    assert_allclose(law.stats(), [law.moment(1), law.moment(2) - law.mean() ** 2], rtol=1e-9)


def test_expect_takes_scipys_options(law):
    low, high = law.ppf([0.3, 0.7])
    share = law.cdf(high) - law.cdf(low) + law.pmf(low)
    assert_allclose(law.expect(lambda _: 1.0, lb=low, ub=high, epsabs=1e-6), share, rtol=1e-5)
    assert_allclose(law.expect(epsabs=1e-6, limit=20), law.mean(), rtol=1e-5)
    with pytest.raises(TypeError, match="accuracy"):
        law.expect(accuracy=1)


def test_a_pickle_keeps_the_answers(law):
    assert_array_equal(pickle.loads(pickle.dumps(law)).ppf(LEVELS), law.ppf(LEVELS))
