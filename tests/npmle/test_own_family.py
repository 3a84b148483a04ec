"""Families that users write."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity.npmle import KieferWolfowitzNPMLE

from .oracle import random_case


class Gamma:
    """The family of the guide."""

    bounds = (0, None)

    def __init__(self, shape):
        self.shape = shape

    def logpdf(self, X, theta):
        return stats.gamma.logpdf(X, self.shape, scale=theta / self.shape).sum(axis=-1)

    def estimate(self, X):
        return X

    def sample(self, theta, rng):
        return rng.gamma(self.shape, theta / self.shape)


class Counts:
    bounds = (0, None)
    keywords = ("exposure",)

    def logpdf(self, X, theta, exposure):
        return stats.poisson.logpmf(X, theta * exposure).sum(axis=-1)

    def estimate(self, X, exposure):
        return X / exposure


class MeanAndVariance:
    """Each row holds repeated measurements, and there are fewer parameters than columns."""

    bounds = ([-np.inf, 0], None)

    def logpdf(self, X, theta):
        return stats.norm.logpdf(X, theta[..., :1], np.sqrt(theta[..., 1:])).sum(axis=-1)

    def estimate(self, X):
        return np.c_[X.mean(axis=1), X.var(axis=1)]


def highest_gradient(family, model, X, points):
    density = np.exp(family.logpdf(X, model.atoms_[:, None])).T @ model.weights_
    assert model.log_likelihood_ == pytest.approx(np.log(density).sum())
    return (np.exp(family.logpdf(X, points[:, None])) @ (1 / density)).max() - len(X)


@pytest.mark.parametrize(("n_rows", "spread"), [(200, 0.7), (200, 4.0), (4000, 0.7)])
def test_gamma(n_rows, spread):
    rng = np.random.default_rng(0)
    X = Gamma(3).sample(1e-6 * rng.lognormal(0, spread, (n_rows, 1)), rng)
    model = KieferWolfowitzNPMLE(Gamma(3)).fit(X)
    points = np.geomspace(X.min(), X.max(), 1000)[:, None]
    assert highest_gradient(Gamma(3), model, X, points) - 1e-8 <= model.dual_gap_ < 1e-4
    assert stats.ks_2samp(model.sample(500, random_state=0)[:, 0], X[:, 0]).pvalue > 0.01


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_copy_of_a_built_in_family_agrees_with_it(d, seed):
    case = random_case("poisson", d, seed, most_rows=100)
    model, built_in = KieferWolfowitzNPMLE(Counts()).fit(case.X, **case.keywords), case.fit()
    assert model.log_likelihood_ == pytest.approx(built_in.log_likelihood_, abs=1e-5)
    assert_allclose(
        model.transform(case.X, **case.keywords),
        built_in.transform(case.X, **case.keywords),
        rtol=1e-3,
        atol=1e-3,
    )


def test_parameters_need_not_match_columns():
    rng = np.random.default_rng(1)
    X = rng.normal(rng.choice([0, 3], (60, 1)), rng.choice([0.5, 2], (60, 1)), (60, 5))
    model = KieferWolfowitzNPMLE(MeanAndVariance()).fit(X)
    axes = np.linspace(-3, 6, 90), np.geomspace(0.01, 20, 90)
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    assert highest_gradient(MeanAndVariance(), model, X, points) <= model.dual_gap_ + 1e-8
    assert model.transform(X).shape == (60, len(model.get_feature_names_out())) == (60, 2)


class Unsummed(Gamma):
    def logpdf(self, X, theta):
        return stats.gamma.logpdf(X, self.shape, scale=theta)


@pytest.mark.parametrize(
    ("family", "X", "keywords", "message"),
    [
        (Gamma(2), [[1.0], [-1.0]], {}, "not finite for row 1"),
        (Gamma(2), [[1.0]], {"scale": 1}, "does not use"),
        (Gamma, [[1.0]], {}, "an instance"),
        (Unsummed(2), [[1.0]], {}, "sum over the last axis"),
    ],
)
def test_refusals(family, X, keywords, message):
    with pytest.raises(ValueError, match=message):
        KieferWolfowitzNPMLE(family).fit(X, **keywords)


class Laplace:
    def logpdf(self, X, theta):
        return stats.laplace.logpdf(X, theta).sum(axis=-1)

    def estimate(self, X):
        return X


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_is_true_for_a_likelihood_with_a_corner(seed):
    rng = np.random.default_rng(seed)
    X = rng.laplace(rng.choice([0.0, 4.0], (120, 1)))
    model = KieferWolfowitzNPMLE(Laplace()).fit(X)
    # The gradient function is convex between the rows, so it peaks at one of them.
    assert highest_gradient(Laplace(), model, X, X) - 1e-9 <= model.dual_gap_ < 1e-5
