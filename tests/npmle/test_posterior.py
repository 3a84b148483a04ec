"""Posteriors against Bayes's rule, SciPy's discrete distributions and Tweedie's formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

from skdensity.npmle import KieferWolfowitzNPMLE

from .oracle import Case, rich_case


@pytest.fixture(scope="module")
def fitted():
    rng = np.random.default_rng(0)
    case = Case("normal", 1.7 * rng.normal(size=(150, 2)), scale=rng.uniform(0.7, 1.4, (150, 2)))
    model = case.fit()
    return model, model.posterior(case.X[:9], scale=case.keywords["scale"][:9])


@pytest.mark.parametrize("family", ["normal", "t", "poisson", "binomial", "correlated"])
def test_weights_follow_bayes_rule(family):
    case = rich_case(family, 2)
    model = case.fit()
    expected = softmax(case.logpdf(model.atoms_) + np.log(model.weights_), axis=1)
    assert_allclose(model.posterior(case.X, **case.keywords).weights, expected, atol=1e-10)
    assert_allclose(model.transform(case.X, **case.keywords), expected @ model.atoms_, atol=1e-9)


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.NarrowPosteriorWarning")
def test_summaries_match_scipy(fitted):
    model, posterior = fitted
    lower, upper = posterior.interval(0.8)
    for row, column in np.ndindex(9, 2):
        law = stats.rv_discrete(values=(model.atoms_[:, column], posterior.weights[row]))
        pairs = [
            (posterior.mean(), law.mean()),
            (posterior.var(), law.var()),
            (posterior.std(), law.std()),
            (posterior.median(), law.ppf(0.5)),
            (posterior.quantile([0.2, 0.7])[1], law.ppf(0.7)),
            (lower, law.ppf(0.1)),
            (upper, law.ppf(0.9)),
            (posterior.cdf(0.3), law.cdf(0.3)),
            (posterior.cdf([0.3, -1]), law.cdf([0.3, -1][column])),
            (posterior.cdf(np.arange(9) / 9), law.cdf(row / 9)),
            (posterior.local_false_sign_rate(), min(law.cdf(0), law.sf(0))),
        ]
        assert_allclose(
            [ours[row, column] for ours, _ in pairs], [value for _, value in pairs], atol=1e-12
        )


def test_draws_follow_the_weights(fitted):
    model, posterior = fitted
    assert posterior.sample(random_state=0).shape == (9, 2)
    draws = posterior.sample(5000, random_state=0)
    shares = (draws[:, :, None] == model.atoms_).all(axis=3).mean(axis=0)
    assert_allclose(shares, posterior.weights, atol=0.03)


def test_an_atom_at_zero_counts_against_both_signs():
    posterior = Case("normal", [0.0, 2.0]).fit(grid=[0, 2]).posterior([[1.0], [9.0]])
    assert_allclose(posterior.local_false_sign_rate()[:, 0], posterior.weights[:, 0])
    assert_array_equal(posterior.quantile([0, 1])[:, 0, 0], [0, 2])


@pytest.mark.parametrize(
    ("method", "value"), [("quantile", 1.5), ("interval", 95), ("cdf", [1, 2, 3]), ("sample", 0)]
)
def test_refusals(fitted, method, value):
    with pytest.raises(ValueError, match=r"must be|does not match"):
        getattr(fitted[1], method)(value)


def test_later_changes_to_the_data_do_not_reach_it(fitted):
    X, scale = np.zeros((3, 2)), np.array([1.0, 2.0, 3.0])
    posterior = fitted[0].posterior(X, scale=scale)
    expected = posterior.mean()
    X += 5
    scale *= 2
    assert_array_equal(posterior.mean(), expected)


def test_chunks_of_rows_agree(fitted):
    X = np.random.default_rng(1).normal(size=(9000, 2))
    whole, last = (fitted[0].posterior(rows, scale=1) for rows in (X, X[-5:]))
    assert_allclose(whole.cdf(X)[-5:], last.cdf(X[-5:]))


def test_the_mean_is_tweedies_formula():
    """E(θ | x) = x + Σ ∇ log f(x), with f the fitted marginal."""
    covariance = np.array([[1.0, 0.6, 0.0], [0.6, 2.0, -0.5], [0.0, -0.5, 0.7]])
    X = 2 * np.random.default_rng(2).normal(size=(80, 3))
    model = Case("normal", X, covariance=covariance).fit()
    slopes = [
        model.score_samples(X + step, covariance=covariance)
        - model.score_samples(X - step, covariance=covariance)
        for step in 1e-5 * np.eye(3)
    ]
    expected = X + np.transpose(slopes) / 2e-5 @ covariance
    assert_allclose(model.transform(X, covariance=covariance), expected, atol=1e-6)


def test_the_mean_of_a_rate_is_robbinss_formula():
    model = Case("poisson", np.random.default_rng(3).negative_binomial(2, 0.4, 200)).fit()
    x = np.arange(12.0)[:, None]
    ratio = np.exp(model.score_samples(x + 1) - model.score_samples(x))
    assert_allclose(model.transform(x), (x + 1) * ratio[:, None])


def test_thresholds_are_not_guessed_when_rows_and_dimensions_are_as_many():
    X = [[0.0, 1.0], [3.0, 2.0]]
    posterior = KieferWolfowitzNPMLE().fit(X).posterior(X)
    with pytest.raises(ValueError, match="each row or for each dimension"):
        posterior.cdf([-9, 9])
    assert_allclose(posterior.cdf([[-9, 9]]), [[0, 1], [0, 1]])
    assert_allclose(posterior.cdf([[-9], [9]]), [[0, 0], [1, 1]])
