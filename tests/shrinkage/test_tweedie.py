import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity

from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def squared_error(estimates, truth):
    return np.mean((estimates - truth) ** 2)


@pytest.mark.parametrize("n_columns", [1, 2, 4])
def test_the_default_comes_close_to_the_bayes_rule_with_unequal_errors(rng, n_columns):
    atoms = np.outer([0, 3], np.ones(n_columns)) / np.sqrt(n_columns)
    means = atoms[(rng.random(800) < 0.3).astype(int)]
    scale = rng.uniform(0.5, 2, size=means.shape)
    X = rng.normal(means, scale)
    logs = stats.norm.logpdf(X[:, None], atoms, scale[:, None]).sum(axis=2) + np.log([0.7, 0.3])
    bayes = squared_error(softmax(logs, axis=1) @ atoms, means)
    assert squared_error(TweedieShrinkage().fit_transform(X, scale=scale), means) < 1.1 * bayes


def test_the_default_comes_close_to_the_bayes_rule_with_unequal_exposures(rng):
    atoms = np.array([[0.5, 1.0], [3.0, 4.0]])
    rates, exposure = atoms[rng.integers(2, size=1500)], rng.uniform(0.1, 2, size=(1500, 1))
    X = rng.poisson(rates * exposure)
    logs = stats.poisson.logpmf(X[:, None], atoms * exposure[:, None]).sum(axis=2)
    bayes = squared_error(softmax(logs, axis=1) @ atoms, rates)
    shrunk = TweedieShrinkage("poisson").fit_transform(X, exposure=exposure)
    assert squared_error(shrunk, rates) < 1.1 * bayes


def test_the_default_is_tweedies_formula_on_its_own_marginal(rng):
    X = rng.normal(size=(200, 2)) + 4 * rng.integers(2, size=(200, 1))
    noise = rng.uniform(0.5, 1, size=(200, 1, 1)) * [[1, 0.4], [0.4, 1]]
    model = TweedieShrinkage().fit(X, covariance=noise)
    assert model.n_components_ == 2
    gradient = np.column_stack(
        [
            model.score_samples(X + step, covariance=noise)
            - model.score_samples(X - step, covariance=noise)
            for step in 1e-5 * np.eye(2)
        ]
    )
    expected = X + np.einsum("njk,nk->nj", noise, gradient / 2e-5)
    assert_allclose(model.transform(X, covariance=noise), expected, atol=1e-7)


def test_the_default_is_robbinss_formula_on_its_own_marginal(rng):
    exposure = rng.uniform(0.5, 2, size=(300, 1))
    X = rng.poisson(exposure * rng.choice([0.5, 9], size=(300, 1)))
    model = TweedieShrinkage("poisson").fit(X, exposure=exposure)
    rise = model.score_samples(X + 1, exposure=exposure) - model.score_samples(X, exposure=exposure)
    expected = (X + 1) * np.exp(rise)[:, None] / exposure
    assert_allclose(model.transform(X, exposure=exposure), expected)
    everything = np.arange(300)[:, None]
    assert np.exp(model.score_samples(everything, exposure=1.5)).sum() == pytest.approx(1)


@pytest.mark.parametrize("n_columns", [1, 2])
def test_a_far_row_stays_where_it_is_and_the_rest_are_still_shrunk(rng, n_columns):
    X = np.vstack([rng.normal(size=(200, n_columns)), np.full(n_columns, 1e4)])
    shrunk = TweedieShrinkage().fit_transform(X)
    assert_allclose(shrunk[-1], 1e4, atol=1)
    assert squared_error(shrunk[:-1], 0) < 0.1


def test_the_fitted_model_does_not_grow_with_the_rows(rng):
    model = TweedieShrinkage().fit(rng.normal(size=(5000, 1)), scale=rng.uniform(0.5, 1, 5000))
    assert len(pickle.dumps(model)) < 2000


@pytest.mark.parametrize("as_function", [False, True])
def test_a_known_normal_marginal_gives_the_conjugate_rule(rng, as_function):
    prior, noise = np.array([[2, 1], [1, 3]]), np.array([[1, -0.5], [-0.5, 1]])
    marginal = stats.multivariate_normal([0, 0], prior + noise)
    model = TweedieShrinkage(marginal=marginal.logpdf if as_function else marginal)
    X = rng.normal(size=(20, 2))
    expected = X @ np.linalg.solve(prior + noise, prior)
    assert_allclose(model.fit_transform(X, covariance=noise), expected, atol=1e-9)
    assert_allclose(model.transform(X[:1], covariance=noise), expected[:1], atol=1e-9)


def test_univariate_distributions_serve_as_marginals(rng):
    X = rng.poisson(3, size=(20, 2))
    halved = TweedieShrinkage(marginal=stats.norm(0, 2**0.5)).fit_transform(X)
    assert_allclose(halved, X / 2, atol=1e-9)
    conjugate = TweedieShrinkage("poisson", marginal=stats.nbinom(2, 0.25)).fit_transform(X)
    assert_allclose(conjugate, 0.75 * (X + 2))


def test_an_estimator_is_cloned_and_fitted_with_the_weights(rng):
    X, weights = rng.normal(size=(40, 1)), rng.integers(3, size=40)
    marginal = KernelDensity(bandwidth=0.8)
    shrunk = TweedieShrinkage(marginal=marginal).fit_transform(X, None, weights)
    kernel = weights * stats.norm.pdf(X, X.T, 0.8)
    gradient = (kernel @ X / kernel.sum(axis=1, keepdims=True) - X) / 0.8**2
    assert_allclose(shrunk, X + gradient, atol=1e-7)
    assert not hasattr(marginal, "tree_")


def test_a_frozen_estimator_is_not_refitted(rng):
    frame = pd.DataFrame({"z": rng.normal(0, 3, size=50)})
    fitted = GaussianMixture().fit(frame)
    shrunk = TweedieShrinkage(marginal=FrozenEstimator(fitted)).fit_transform(frame[:3])
    X = frame[:3].to_numpy()
    assert_allclose(shrunk, X - (X - fitted.means_) / fitted.covariances_[0], atol=1e-8)


@pytest.mark.parametrize(
    ("family", "marginal", "keyword"),
    [("normal", JamesSteinShrinkage(), "scale"), ("poisson", PoissonGammaShrinkage(), "exposure")],
)
def test_a_marginal_that_takes_the_noise_is_given_it(rng, family, marginal, keyword):
    X, noise = rng.negative_binomial(2, 0.3, size=(60, 2)), {keyword: rng.uniform(0.5, 2, 60)}
    shrunk = TweedieShrinkage(family, marginal=marginal).fit_transform(X, **noise)
    assert_allclose(shrunk, marginal.fit_transform(X, **noise), atol=1e-8)


def test_the_empirical_marginal_gives_robbinss_insurance_table():
    # The claims of 9,461 drivers, as in Efron and Hastie (2016), table 6.1.
    claims, drivers = np.arange(8)[:, None], [7840, 1317, 239, 42, 14, 4, 4, 1]
    model = TweedieShrinkage("poisson", marginal="empirical").fit(claims, sample_weight=drivers)
    assert_allclose(
        model.transform(claims)[:, 0], [0.168, 0.363, 0.527, 1.333, 1.429, 6, 1.75, 0], atol=1e-3
    )
    assert model.transform([[20]]) == 20


def test_one_density_is_refused_for_rows_of_different_noise(rng):
    X = rng.poisson(3, size=(20, 1))
    model = TweedieShrinkage(marginal=KernelDensity())
    with pytest.raises(ValueError, match="same scale"):
        model.fit(X, scale=rng.uniform(1, 2, 20))
    with pytest.raises(ValueError, match="same scale"):
        model.fit(X, scale=1).transform(X, scale=2)
    with pytest.raises(ValueError, match="same exposure"):
        TweedieShrinkage("poisson", marginal="empirical").fit(X, exposure=rng.uniform(1, 2, 20))


@pytest.mark.parametrize(
    ("parameters", "keywords", "message"),
    [
        ({"family": "t"}, {}, "family must be"),
        ({"max_components": 0}, {}, "max_components must be"),
        ({"marginal": "kde"}, {}, "marginal must be"),
        ({"marginal": KernelDensity}, {}, "marginal must be"),
        ({"marginal": "empirical"}, {}, "tabulates counts"),
        ({"marginal": stats.uniform()}, {}, "positive at every row"),
        ({"marginal": lambda X: 0.0}, {}, "one log density for each row"),
        ({"marginal": GaussianMixture()}, {"sample_weight": [1, 2, 3]}, "takes no sample_weight"),
        ({}, {"exposure": 2}, "does not use the keyword `exposure`"),
        ({"family": "poisson"}, {"scale": 2}, "does not use the keyword `scale`"),
    ],
)
def test_refusals(parameters, keywords, message):
    with pytest.raises(ValueError, match=message):
        TweedieShrinkage(**parameters).fit_transform([[1], [2], [4]], **keywords)
