"""The convex program for the weights π of fixed components, with pseudo-rows:

    maximise Σ_i w_i log Σ_k π_k L_ik + Σ_k a_k log π_k.

The second sum counts a_k rows that only component k explains, so this is the NPMLE's own program.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from ..._likelihoods import Precomputed
from ...npmle._mixing_solver import PriorSolver, fit_weights

# For the programs that only choose the components. A gap of 1e-6 per row changes no choice.
SEARCH_SOLVER = PriorSolver.named("auto", 1e-6)
# Pseudo-rows this few stay out of the program, which they would slow by half, and their component
# gets its share afterwards. That costs the objective as little, which is added to the gap.
_TOKEN = 1e-8


class WeightsCertificate(NamedTuple):
    """How far a program's objective may be below its maximum, and how the solver ended."""

    gap: float
    converged: bool
    n_iter: int


class SolvedWeights(NamedTuple):
    """`objective` includes the pseudo-rows."""

    weights: np.ndarray
    objective: float
    certificate: WeightsCertificate


def solve_weights(
    log_likelihoods: Callable[[slice], np.ndarray],
    row_weights: np.ndarray,
    pseudo_rows: np.ndarray,
    solver: PriorSolver = SEARCH_SOLVER,
) -> SolvedWeights:
    """Solve the program. `log_likelihoods(span)` returns log L for some rows, as (k, rows)."""
    n, k, pushed = len(row_weights), len(pseudo_rows), np.flatnonzero(pseudo_rows > _TOKEN)
    matrix, offset = np.zeros((k, n + len(pushed))), 0.0
    for span in row_chunks(n, k):
        logs = log_likelihoods(span)
        if np.isneginf(top := logs.max(axis=0)).any():
            raise ValueError(
                "Some rows are impossible under every prior that the settings allow, as an exact "
                "measurement outside `bounds` is. Widen the bounds, or drop those rows."
            )
        matrix[:, span] = np.exp(np.maximum(logs - top, -300.0))
        offset += float(row_weights[span] @ top)
    matrix[pushed, n + np.arange(len(pushed))] = 1.0
    weights = np.concatenate([row_weights, pseudo_rows[pushed]])
    fit = fit_weights(Precomputed.from_matrix(matrix.T), weights, solver)
    # At the optimum a component has at least its pseudo-rows' share, even if a solver stops short.
    masses = np.maximum(fit.weights, 0.5 * pseudo_rows / weights.sum())
    gap = fit.gap + weights.sum() * max(masses.sum() - fit.weights.sum(), 0.0)
    certificate = WeightsCertificate(float(gap), fit.converged, fit.n_iter)
    return SolvedWeights(masses / masses.sum(), fit.log_likelihood + offset, certificate)
