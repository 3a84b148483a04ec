import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skdensity.shrinkage import JamesSteinShrinkage


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("spread", [0.3, 3.0])
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_equal_errors_give_the_positive_part_rule(rng, spread):
    X = rng.normal(5, spread, size=(30, 3))
    deviations = X - X.mean(axis=0)
    factor = np.maximum(1 - 27 * 0.7**2 / (deviations**2).sum(axis=0), 0)
    shrunk = JamesSteinShrinkage(0.7).fit_transform(X)
    assert_allclose(shrunk, X.mean(axis=0) + factor * deviations)


def test_a_fixed_centre_gives_the_original_rule(rng):
    X = rng.normal(0, 2, size=(12, 1))
    assert_allclose(JamesSteinShrinkage(loc=0).fit_transform(X), (1 - 10 / (X**2).sum()) * X)


def test_batting_averages_are_shrunk_by_the_factor_of_efron_and_morris():
    hits = np.array([18, 17, 16, 15, 14, 14, 13, 12, 11, 11, 10, 10, 10, 10, 10, 9, 8, 7])
    X = np.sqrt(45) * np.arcsin(2 * hits[:, None] / 45 - 1)
    variance = JamesSteinShrinkage().fit(X).prior_variance_[0]
    assert variance / (variance + 1) == pytest.approx(0.209, abs=0.003)


@pytest.mark.parametrize("orders", [1, 8])
def test_unequal_errors_solve_the_moment_equation(rng, orders):
    scale = 10 ** rng.uniform(-orders / 2, orders / 2, size=400)
    x = rng.normal(rng.normal(3, 2, size=400), scale)
    model = JamesSteinShrinkage().fit(x[:, None], scale=scale)
    mean, variance = model.prior_mean_[0], model.prior_variance_[0]
    precision = 1 / (variance + scale**2)
    assert mean == pytest.approx(np.average(x, weights=precision))
    assert precision @ (x - mean) ** 2 == pytest.approx(397)
    assert variance == pytest.approx(4, rel=0.3)
    expected = mean + variance * precision * (x - mean)
    assert_allclose(model.transform(x[:, None], scale=scale)[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("spread", [[3, 2, 2], [3, 0.1, 0.1]])
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_the_joint_prior_is_the_positive_part_rule_of_efron_and_morris(rng, spread):
    noise = np.array([[1, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 1]])
    X = rng.normal(size=(40, 3)) * spread @ [[1, 1, 0], [0, 1, 1], [0, 0, 1]]
    root = linalg.sqrtm(noise)
    white = (X - X.mean(axis=0)) @ linalg.inv(root)
    values, vectors = linalg.eigh(white.T @ white)
    factors = np.maximum(1 - (40 - 3 - 2) / values, 0)
    expected = X.mean(axis=0) + white @ (vectors * factors) @ vectors.T @ root
    shrunk = JamesSteinShrinkage(dependence="joint").fit_transform(X, covariance=noise)
    assert_allclose(shrunk, expected, atol=1e-10)


@pytest.mark.parametrize("dependence", ["independent", "joint"])
def test_posterior_and_score_follow_each_rows_covariance(rng, dependence):
    roots = rng.normal(size=(2000, 2, 2))
    noise = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(2)
    truth = np.array([[4.0, 3.0], [3.0, 4.0]])
    X = (np.linalg.cholesky(truth + noise) @ rng.normal(size=(2000, 2, 1)))[:, :, 0]
    model = JamesSteinShrinkage(dependence=dependence).fit(X, covariance=noise)
    prior = getattr(model, "prior_covariance_", np.diag(model.prior_variance_))
    assert_allclose(prior, truth if dependence == "joint" else 4 * np.eye(2), atol=0.5)

    posterior = model.posterior(X, covariance=noise)
    scores = model.score_samples(X, covariance=noise)
    for i in range(5):
        spread = linalg.inv(linalg.inv(prior) + linalg.inv(noise[i]))
        mean = spread @ (linalg.solve(prior, model.prior_mean_) + linalg.solve(noise[i], X[i]))
        assert_allclose(posterior.mean()[i], mean)
        assert_allclose(posterior.var()[i], np.diag(spread))
        marginal = stats.multivariate_normal(model.prior_mean_, prior + noise[i])
        assert scores[i] == pytest.approx(marginal.logpdf(X[i]))
    assert model.log_likelihood_ == pytest.approx(scores.sum())


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.NarrowPosteriorWarning")
def test_equal_rows_are_shrunk_to_a_point():
    X = np.full((6, 1), 2.5)
    assert_allclose(JamesSteinShrinkage().fit(X).posterior(X).interval(0.9), 2.5)


@pytest.mark.parametrize(
    ("parameters", "n_rows", "message"),
    [
        ({}, 3, "more than 3 rows"),
        ({"dependence": "joint"}, 4, "more than 4 rows"),
        ({"dependence": "full"}, 9, "dependence must be"),
        ({"loc": [0, 1, 2]}, 9, "loc must be"),
        ({"scale": np.ones(9)}, 9, "constructor's scale"),
    ],
)
def test_refusals(rng, parameters, n_rows, message):
    with pytest.raises(ValueError, match=message):
        JamesSteinShrinkage(**parameters).fit(rng.normal(size=(n_rows, 2)))
