"""`fit_prior` and `fit_weights`, called as other estimators call them."""

import numpy as np
import pytest
from scipy import stats

from skdensity._likelihoods import Precomputed
from skdensity._likelihoods.normal import Normal
from skdensity.npmle._solvers.prior import DEFAULT_TOL, PriorSolver, fit_prior, fit_weights

X = np.random.default_rng(0).normal(np.repeat([0.0, 4.0], 20))[:, None]
WEIGHTS = np.arange(40.0) % 3


@pytest.mark.parametrize("name", DEFAULT_TOL)
def test_weights_on_columns_come_with_their_gap(name):
    matrix = stats.norm.pdf(X, np.linspace(-1, 5, 7))
    prior = fit_weights(Precomputed.from_matrix(matrix), WEIGHTS, PriorSolver.named(name, 1e-5))
    marginal = matrix @ prior.weights
    assert prior.converged
    assert prior.log_likelihood == pytest.approx(WEIGHTS @ np.log(marginal))
    gradient = WEIGHTS @ (matrix / marginal[:, None] - 1)
    assert prior.gap == pytest.approx(gradient.max(), abs=1e-9)


def test_a_prior_without_a_grid_keeps_to_its_bounds():
    weights = WEIGHTS.copy()
    prior = fit_prior(Normal(X.T, np.ones((1, 1))), weights, PriorSolver.named(), bounds=(1, None))
    marginal = stats.norm.pdf(X, prior.atoms.T) @ prior.weights
    gradient = WEIGHTS @ (stats.norm.pdf(X, np.linspace(1, 8, 2000)) / marginal[:, None] - 1)
    assert prior.atoms.min() == 1
    assert prior.log_likelihood == pytest.approx(WEIGHTS @ np.log(marginal))
    assert gradient.max() - 1e-10 <= prior.gap <= 1e-8 * prior.total_weight
    assert (weights == WEIGHTS).all()
