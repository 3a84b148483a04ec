"""The likelihoods of all rows on a fixed grid, and the solvers that work on that matrix.

With A the matrix and w the row weights, the primal and the dual programs are

    maximise Σ w_i log (Aπ)_i  over π ≥ 0, Σπ = 1;        maximise Σ w_i log ν_i  over Aᵀν ≤ 1.

At the optimum ν_i = w_i / (Aπ)_i, and π holds the multipliers of the dual's constraints.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from .._backend import Orthant, Program, solve
from .._likelihoods import Precomputed
from ._gradient import Mixture
from ._sample import Kernels, Sample
from ._start import check_possible, cover

_MOST_CELLS = 2**28  # 2 GiB.
_MOST_CONIC = 5000  # Variables of a conic program, whose solvers are cubic in them.
_SMALLEST_LOG = -300.0


def check_table_size(n_rows: int, n_points: int) -> None:
    """Refuse a grid before it, or its matrix, is allocated."""
    if (cells := max(n_rows, 32) * n_points) > _MOST_CELLS:
        # A power of the points per dimension can be too large for a float.
        points, size = Decimal(n_points), Decimal(cells) / 2**27
        raise ValueError(
            f"The grid is too large for memory: {points:.3g} points by {n_rows:,} rows would take "
            f"{size:.3g} GiB, and the limit is {_MOST_CELLS // 2**27} GiB. Use fewer points, or "
            "grid='auto', which needs no grid."
        )


class Table:
    """`matrix` has one row for each point, and `log_scale` is what was divided out of a column."""

    def __init__(self, sample: Sample, points: np.ndarray) -> None:
        self.sample, self.points = sample, points
        rows = sample.rows
        if isinstance(rows, Precomputed):
            self.matrix, self.log_scale = rows.matrix, -np.log(rows.peak)
            if np.abs(self.log_scale).max() > 100:
                self.matrix, self.log_scale = rows.matrix / rows.peak, np.zeros(len(sample))
            self.best, self.log_best = rows.best, np.zeros(len(sample))
        else:
            check_table_size(len(sample), len(points))
            self._tabulate()
            self.log_best = self.log_scale
            check_possible(self.log_best)

    def _tabulate(self) -> None:
        n, kernels = len(self.sample), Kernels(self.sample, self.points)
        self.matrix, self.log_scale = np.empty((len(self.points), n)), np.empty(n)
        self.best = np.empty(n, dtype=np.intp)
        for block in self.sample.blocks(len(self.points)):
            logs = kernels.logs(block)
            self.best[block.span] = logs.argmax(axis=0)
            self.log_scale[block.span] = top = np.maximum(logs.max(axis=0), -1e300)
            logs -= top
            np.exp(np.maximum(logs, _SMALLEST_LOG, out=logs), out=self.matrix[:, block.span])

    def start(self) -> Mixture:
        return cover(self.sample, self.points, self.best, self.log_best, slack=4.0, fewest=16)

    def support(self, log_fit: np.ndarray) -> np.ndarray:
        """Return S at every point."""
        return self.matrix @ (
            self.sample.weights * np.exp(np.minimum(self.log_scale - log_fit, 500))
        )

    def support_for(self, weights: np.ndarray) -> np.ndarray:
        """Return S at every point, for a mixture given as one weight per point."""
        fit = np.maximum(weights @ self.matrix, 1e-200)
        return self.matrix @ (self.sample.weights / fit) * weights.sum()

    def solve_em(
        self, weights: np.ndarray, tol: float, max_iter: int, tick: Callable[[], object]
    ) -> tuple[np.ndarray, int]:
        """Multiply each weight by S at its point, over and over. Return them, and how often."""
        for n_iter in range(1, max_iter + 1):
            support = self.support_for(weights)
            tick()
            if support.max() <= 1 + tol:
                return weights, n_iter
            weights = np.maximum(weights * support, 1e-100)
        return weights, max_iter

    def solve_conic(
        self,
        route: str,
        dual: bool,
        tol: float,
        max_iter: int | None,
        options: Mapping[str, Any] | None,
        tick: Callable[[], object],
    ) -> tuple[np.ndarray, int]:
        """Solve the primal or the dual by a route of the backend. Return weights and iterations."""
        m, n = self.matrix.shape
        if (size := m + n * dual) > _MOST_CONIC:
            raise ValueError(
                f"The {'dual' if dual else 'primal'} program has {size:,} variables, too large for "
                f"solver={route!r}, whose limit is {_MOST_CONIC:,}. Use solver='auto', or a "
                "smaller grid."
            )
        likelihoods = self.matrix / self.matrix.max(axis=0)
        likelihoods[likelihoods < 1e-30] = 0.0
        program = (_dual_program if dual else _primal_program)(likelihoods, self.sample.weights)
        # S is far more sensitive to an error in the weights than the objective is.
        accuracy = max(tol * (1e-7 if route == "cvxpy" else 1e-4), 1e-14)
        if route == "cvxpy" and "tol" not in (options or {}):
            names = "tol_gap_abs", "tol_gap_rel", "tol_feas"
            options = {**dict.fromkeys(names, accuracy), **(options or {})}
        solution = solve(
            program, route, tol=accuracy, max_iter=max_iter, options=options, callback=tick
        )
        weights = np.maximum(-solution.y if dual else solution.x, 1e-100)
        if not np.isfinite(weights).all():
            raise RuntimeError(
                f"solver={route!r} ended without a solution ({solution.status.value}). Use "
                "solver='auto', or a smaller grid."
            )
        return weights / weights.sum(), solution.n_iter

    def prune(self, weights: np.ndarray, tol: float) -> np.ndarray:
        """Zero as many of the traces that these solvers leave as the certificate can bear."""
        support = self.support_for(weights)
        allowed = max(1 + tol / 2, support.max())
        for threshold in (1.0, 1e-3, 1e-6, 1e-9, 1e-12):
            pruned = np.where(weights > threshold * (1 - support), weights, 0.0)
            if pruned.any() and self.support_for(pruned).max() <= allowed + 1e-3 * tol:
                return pruned / pruned.sum()
        return weights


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
