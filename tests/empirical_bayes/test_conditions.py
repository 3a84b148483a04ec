"""Several columns with a null: patterns of effects, correlated errors, and sharing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity import EmpiricalBayes
from skdensity.empirical_bayes._model.absence import NO_ABSENCE, Predictions
from skdensity.empirical_bayes._model.null_rows import NullRows

from .samples import error, false_share, sparse_effects

R = np.random.default_rng
NOISE = 0.4 + 0.6 * np.eye(5)
SHAPES = np.array([[0, 0, 0, 0, 0], [1, 1, 1, 0, 0], [0, 0, 0, 1, -1]])


@pytest.fixture(scope="module")
def tissues():
    rng = R(0)
    truth = SHAPES[rng.choice(3, 1200, p=[0.7, 0.2, 0.1])] * rng.normal(0, 3, (1200, 1))
    X = truth + rng.multivariate_normal(np.zeros(5), NOISE, 1200)
    X[rng.random(X.shape) < 0.1] = np.nan
    return truth, X, EmpiricalBayes(null=0).fit(X, covariance=NOISE)


def exact_posterior(X, covariances, proportions):
    """Return the log-likelihoods, the means and the chances of the null, one row at a time."""
    results = []
    for x in X:
        seen = ~np.isnan(x)
        totals = (covariances + NOISE)[:, seen][:, :, seen]
        joint = proportions * [stats.multivariate_normal.pdf(x[seen], cov=t) for t in totals]
        means = [
            a[:, seen] @ np.linalg.solve(t, x[seen])
            for a, t in zip(covariances, totals, strict=True)
        ]
        shares, nulls = joint / joint.sum(), np.einsum("kdd->kd", covariances) == 0
        results.append([np.full(5, np.log(joint.sum())), shares @ means, shares @ nulls])
    return np.swapaxes(results, 0, 1)


def test_patterns_come_near_the_oracle_and_keep_the_level(tissues):
    truth, X, model = tissues
    oracle = exact_posterior(
        X[:400], 9.0 * SHAPES[:, :, None] * SHAPES[:, None], np.r_[0.7, 0.2, 0.1]
    )
    means = model.transform(X[:400], covariance=NOISE)
    assert error(means, truth[:400]) < 1.15 * error(oracle[1], truth[:400])
    assert false_share(model, X, truth, covariance=NOISE) < 0.08
    assert_allclose(model.null_proportion_, (truth == 0).mean(axis=0), atol=0.05)
    assert_allclose(model.sharing_[[0, 0, 3, 2], [1, 3, 4, 2]], [1, 0, 0, 1], atol=0.15)


def test_posterior_is_that_of_the_stored_normal_classes(tissues):
    _, X, model = tissues
    prior = model._row_prior()
    assert not prior.blocks[0].absences[:, 0].any()
    logs, means, nulls = exact_posterior(X[:12], prior.blocks[0].covariances, prior.proportions)
    posterior = model.posterior(X[:12], covariance=NOISE)
    assert_allclose(model.score_samples(X[:12], covariance=NOISE), logs[:, 0], atol=1e-8)
    assert_allclose(posterior.mean(), means, atol=1e-8)
    assert_allclose(posterior.local_false_discovery_rate(), nulls, atol=1e-8)
    draws = posterior.sample(3000, random_state=0)
    assert_allclose([draws.mean(axis=0), (draws == 0).mean(axis=0)], [means, nulls], atol=0.12)


def test_a_cell_given_the_others_recovers_the_exact_posterior_without_absences(tissues):
    _, X, model = tissues
    rows = NullRows.of(model._read(X[:20], {"covariance": NOISE}, None), np.zeros(5))
    exact = rows.posterior(np.arange(3), np.linalg.inv(2 + np.eye(3)), np.arange(20))
    absent, present, means, scales = Predictions.of(*exact).posterior(*NO_ABSENCE)
    assert_allclose([absent + 1, present], 1)
    assert_allclose(
        [means, scales**2], [exact.means, np.einsum("nmm->nm", exact.covariances)], 1e-6
    )


def test_effects_that_skip_cells_are_not_claimed_there_with_correlated_errors():
    rng, noise = R(1), 0.4 + 0.6 * np.eye(10)
    truth = sparse_effects(1000, share=0.3) * (rng.random((1000, 10)) < 0.7)
    X = truth + rng.multivariate_normal(np.zeros(10), noise, 1000)
    model = EmpiricalBayes(null=0).fit(X, covariance=noise)
    assert false_share(model, X, truth, covariance=noise) < 0.075


def test_correlated_noise_alone_gives_no_discoveries():
    X = R(2).multivariate_normal(np.zeros(5), NOISE, 1000)
    model = EmpiricalBayes(null=0).fit(X, covariance=NOISE)
    assert not model.discoveries(X, covariance=NOISE).any()


def test_patterns_follow_each_columns_units_and_null(tissues):
    _, X, model = tissues
    units, nulls = np.array([1e-6, 1, 1e4, 3, 1e8]), np.arange(5.0)
    noise, moved = NOISE * np.outer(units, units), (X + nulls) * units
    means = EmpiricalBayes(null=nulls * units).fit_transform(moved, covariance=noise)
    assert_allclose(means / units - nulls, model.transform(X, covariance=NOISE), atol=1e-3)


def test_exact_and_far_cells_keep_their_values():
    X = R(0).normal(sparse_effects(400, share=0.3) * [1, 1, 1])
    model = EmpiricalBayes(null=0).fit(X, scale=1.0)
    rows, scale = (
        [[4, 4, np.nan], [0, 0.5, np.nan], [500, 0, 0]],
        np.array([[0, 1, 1]] * 2 + [[1] * 3]),
    )
    means = model.transform(rows, scale=scale)
    assert_allclose(means, [[4, 4, 4], [0, 0, 0], [500, 0, 0]], atol=0.5)
    assert_allclose(means[:2, 0], [4, 0], rtol=1e-14)


def test_sharing_of_counts():
    rng = R(0)
    raised = rng.random((600, 1)) < 0.3
    counts = rng.poisson(20 * np.where(raised * [1, 1, 0] + ~raised * [0, 0, 1], 3, 1))
    sharing = EmpiricalBayes("poisson", null=1).fit(counts, exposure=20).sharing_
    assert_allclose(sharing[0], [1, 1, 0], atol=0.15)


def test_a_singular_error_covariance_is_refused():
    with pytest.raises(ValueError, match="not positive definite"):
        EmpiricalBayes(null=0).fit(np.eye(2), covariance=np.ones((2, 2)))
