import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity._mixtures import CovariancePrior, ExactRows, run_em


@pytest.mark.parametrize("n_copies", [1, 2], ids=["shared rows", "rows for each fold"])
@pytest.mark.parametrize("d", [3, 26], ids=["with products", "without"])
def test_steps_match_the_closed_forms_and_raise_the_objective(d, n_copies):
    rng = np.random.default_rng(0)
    points, shares = rng.normal(size=(n_copies, d, 80)), rng.random((2, 3, 80))
    rows = ExactRows(points, CovariancePrior(4.0, np.tile(np.eye(d), (2, 1, 1)), np.zeros(d), 0.0))
    mixtures = rows.start(shares)
    X, own = points[-1].T, shares[1, 2]
    covariance = (own.sum() * np.cov(X.T, aweights=own, bias=True) + 4 * np.eye(d)) / (
        own.sum() + 4
    )
    assert_allclose(mixtures.covariances[1, 2], covariance, atol=1e-12)
    normal = stats.multivariate_normal(np.average(X, axis=0, weights=own), covariance)
    assert_allclose(rows.evaluate(mixtures)[0][1, 2], normal.logpdf(X))

    weights = shares.sum(axis=1).ravel()
    first, last = (
        rows.step(m, weights) for m in (mixtures, run_em(rows, weights, mixtures).mixture)
    )
    assert weights @ last.log_marginal - last.penalty > weights @ first.log_marginal - first.penalty
