import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity._mixtures import NoisyRows, NormalMixture, fit_by_splitting, invert, run_em


def covariances(rng, n, d):
    factors = rng.normal(size=(n, d, 2 * d))
    return factors @ factors.transpose(0, 2, 1) / (2 * d)


@pytest.mark.parametrize(("d", "n"), [(1, 4), (5, 30), (5, 1), (20, 3)])
def test_inverses_match_lapack_in_any_units(d, n):
    rng = np.random.default_rng(0)
    matrices, units = covariances(rng, n, d), 10 ** rng.uniform(-60, 60, d)
    inverses, log_det = invert((matrices * np.outer(units, units)).T)
    assert_allclose(inverses.T * np.outer(units, units), np.linalg.inv(matrices), atol=1e-10)
    assert_allclose(log_det, np.linalg.slogdet(matrices)[1] + 2 * np.log(units).sum())


@pytest.mark.parametrize("shape", [(1, 3), (12, 3), (1, 3, 3), (12, 3, 3)])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_marginals_and_posteriors_match_the_textbook_formulas(shape, missing):
    rng = np.random.default_rng(1)
    mixture = NormalMixture(np.array([0.3, 0.7]), rng.normal(size=(2, 3)), covariances(rng, 2, 3))
    noise = rng.uniform(0.1, 2, shape) if len(shape) == 2 else covariances(rng, shape[0], 3)
    X = rng.normal(size=(12, 3))
    X[:, 1:][rng.random((12, 2)) < missing] = np.nan
    rows = NoisyRows(X, noise)
    logs, (means, spreads) = rows.log_marginals(mixture), rows.posterior(mixture, full=True)
    for k, i in np.ndindex(2, 12):
        seen, m, A, S = ~np.isnan(X[i]), *(a[k] for a in mixture[1:]), noise[i % len(noise)]
        T = (A + (S if S.ndim == 2 else np.diag(S)))[np.ix_(seen, seen)]
        gain = A[:, seen] @ np.linalg.inv(T)
        assert_allclose(logs[k, i], stats.multivariate_normal(m[seen], T).logpdf(X[i, seen]))
        assert_allclose(means[k, i], m + gain @ (X[i] - m)[seen])
        assert_allclose(spreads[k, i], A - gain @ A[seen], atol=1e-12)
    assert_allclose(rows.posterior(mixture)[1], np.einsum("kndd->knd", spreads))


@pytest.mark.parametrize("shared", [False, True])
def test_em_ends_at_a_maximum_with_missing_and_exact_cells(shared):
    rng = np.random.default_rng(2)
    truth = rng.multivariate_normal(np.zeros(3), 1 + np.eye(3), 500)
    truth[:200, 0] += 8
    variances = rng.choice([0, 0.3, 3], size=truth.shape)
    X = np.where(rng.random(truth.shape) < 0.2, np.nan, rng.normal(truth, np.sqrt(variances)))
    X[0] = np.nan
    rows, weights = NoisyRows(X, variances, shared), rng.uniform(0.5, 1.5, 500)
    fit = fit_by_splitting(rows, weights, 3)
    fit = run_em(rows, weights, fit.mixture, tol=1e-11)
    assert fit.converged
    assert_allclose(np.sort(fit.mixture.means[:, 0]), [0, 8], atol=0.4)
    assert (fit.mixture.covariances[0] == fit.mixture.covariances[1]).all() == shared
    assert_allclose(rows.posterior_mean(fit.mixture)[0], fit.mixture[0] @ fit.mixture.means)
    for _ in range(10):
        shift, change = 1e-3 * rng.normal(size=(2, 3)), 1e-3 * rng.normal(size=(3, 3))
        moved = NormalMixture(
            fit.mixture[0], fit.mixture[1] + shift, fit.mixture[2] + change + change.T
        )
        assert weights @ rows.step(moved, weights).log_marginal < fit.log_likelihood
