"""The weights on a fixed grid as a conic program, for the interior-point core or CVXPY.

With A the likelihood matrix and w the row weights, the primal and the dual programs are

    maximise Σ w_i log (Aπ)_i  over π ≥ 0, Σπ = 1;        maximise Σ w_i log ν_i  over Aᵀν ≤ 1.

At the optimum ν_i = w_i / (Aπ)_i, and π holds the multipliers of the dual's constraints.
"""

from __future__ import annotations

import numpy as np

from ..._backend import Orthant, Program, solve
from .._data.likelihood_matrix import LikelihoodMatrix
from .settings import PriorSolver

# The most variables of a program. Its solvers' time is cubic in them, so more are refused.
_MOST_VARIABLES = 5000


def solve_conic(matrix: LikelihoodMatrix, solver: PriorSolver) -> tuple[np.ndarray, int]:
    """Solve the primal or the dual by "ipm" or "cvxpy". Return weights and iterations."""
    name, dual, options = solver.name, solver.dual, solver.options
    m, n = matrix.values.shape
    if (size := m + n * dual) > _MOST_VARIABLES:
        raise ValueError(
            f"The {'dual' if dual else 'primal'} program has {size:,} variables, too large for "
            f"solver={name!r}, whose limit is {_MOST_VARIABLES:,}. Use solver='auto', or a "
            "smaller grid."
        )
    likelihoods = matrix.values / matrix.values.max(axis=0)
    likelihoods[likelihoods < 1e-30] = 0.0
    program = (_dual_program if dual else _primal_program)(likelihoods, matrix.sample.weights)
    # S is far more sensitive to an error in the weights than the objective is.
    accuracy = max(solver.tol * (1e-7 if name == "cvxpy" else 1e-4), 1e-14)
    if name == "cvxpy" and "tol" not in (options or {}):
        names = "tol_gap_abs", "tol_gap_rel", "tol_feas"
        options = {**dict.fromkeys(names, accuracy), **(options or {})}
    solution = solve(
        program,
        name,
        tol=accuracy,
        max_iter=solver.max_iter,
        options=options,
        callback=solver.on_iteration,
    )
    weights = np.maximum(-solution.y if dual else solution.x, 1e-100)
    if not np.isfinite(weights).all():
        raise RuntimeError(
            f"solver={name!r} ended without a solution ({solution.status.value}). Use "
            "solver='auto', or a smaller grid."
        )
    return weights / weights.sum(), solution.n_iter


def _primal_program(likelihoods: np.ndarray, weights: np.ndarray) -> Program:
    m = len(likelihoods)
    return Program([Orthant(m)], cost=np.ones(m), rows=likelihoods.T, weights=weights)


def _dual_program(likelihoods: np.ndarray, weights: np.ndarray) -> Program:
    """The variables are ν_i / w_i, then one slack for each point."""
    m, n = likelihoods.shape
    return Program(
        [Orthant(n + m)],
        equality_matrix=np.hstack([likelihoods * weights, np.eye(m)]),
        equality_rhs=np.ones(m),
        rows=np.eye(n, n + m),
        weights=weights,
    )
