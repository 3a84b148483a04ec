"""The quadratic programs of Newton steps: maximise g·x - ½ xᵀHx subject to x ≥ lower.

The method is an active set with projected searches (Moré and Toraldo, 1991). Every iterate is
feasible and better than the last, so stopping early still gives a direction of ascent.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg, splu

# Added to H's diagonal, relative to it. It shortens steps, and does not move their limit.
_RIDGE = 1e-13
_SEARCH_LENGTHS = np.array([1.0, 0.5, 0.2, 0.05])


class Curvature(Protocol):
    """A positive semidefinite matrix H."""

    max_solves: int

    def times(self, x: np.ndarray) -> np.ndarray:
        """Return H x, for a vector or a matrix."""

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve with the rows and columns of H at the positions `free`."""


class Dense:
    """H as an array, solved by Cholesky factors."""

    def __init__(self, matrix: np.ndarray) -> None:
        self._matrix = matrix
        self._ridge = _RIDGE
        self.max_solves = 200 if len(matrix) < 400 else 25

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ x

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        while self._ridge < 1e3:
            part = self._matrix.take(free, axis=0).take(free, axis=1)
            part.flat[:: len(free) + 1] *= 1 + self._ridge
            _, solution, failed = lapack.dposv(part.T, right, lower=True, overwrite_a=True)
            if not failed:
                return solution
            self._ridge *= 100
        return np.zeros(len(free))


class Banded:
    """H as a sparse matrix whose factors stay sparse, as when atoms overlap only a few others."""

    max_solves = 25

    def __init__(self, matrix: sparse.spmatrix) -> None:
        self._matrix = (matrix + sparse.diags(1e3 * _RIDGE * matrix.diagonal())).tocsc()

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ x

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        part = self._matrix[:, free][free]
        options = {"SymmetricMode": True}
        return splu(part, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve(right)


class Factored:
    """H = JᵀJ + B for sparse J and B, solved roughly by conjugate gradients."""

    max_solves = 6

    def __init__(self, jacobian: sparse.spmatrix, extra: sparse.spmatrix) -> None:
        self._jacobian, self._extra = jacobian, extra
        squares = np.bincount(jacobian.indices, jacobian.data**2, jacobian.shape[1])
        self._diagonal = squares + extra.diagonal()

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._jacobian.T @ (self._jacobian @ x) + self._extra @ x

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        scale = self._diagonal[free] ** -0.5
        whole = np.zeros(len(self._diagonal))

        def scaled(x: np.ndarray) -> np.ndarray:
            whole[free] = scale * x
            return scale * self.times(whole)[free]

        operator = LinearOperator((len(free), len(free)), scaled, dtype=np.float64)
        return scale * cg(operator, scale * right, rtol=0.02, maxiter=100)[0]


def maximise_quadratic(
    curvature: Curvature, gradient: np.ndarray, lower: np.ndarray, fixed: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Return the maximiser and the maximum, given `lower` ≤ 0.

    Variables in the mask `fixed` stay at their bound, or at 0 if they have none.
    """
    movable = np.ones(len(gradient), dtype=bool) if fixed is None else ~fixed
    x = np.where(movable | np.isinf(lower), 0.0, lower)
    residual = gradient - curvature.times(x) if x.any() else gradient
    noise = 1e-4 * np.abs(gradient[movable]).max(initial=0.0)
    free = movable & ((x > lower) | (residual > 0))
    settled = -np.inf
    for _ in range(curvature.max_solves):
        step = np.zeros(len(x))
        if (index := np.flatnonzero(free)).size:
            step[index] = curvature.solve(index, residual[index])
        blocked = x + step < lower
        if (outward := blocked & (x == lower)).any():
            free &= ~outward
        elif blocked.any():
            x, residual = _search(curvature, x, residual, step, lower, blocked)
            free &= x > lower
        else:
            x, residual = x + step, residual - curvature.times(step)
            entering = movable & ~free & (residual > noise)
            value = x @ (gradient + residual) / 2
            if not entering.any() or value <= settled + 1e-9 * abs(value):
                break
            free, settled = free | entering, value
    return x, float(x @ (gradient + residual) / 2)


def _search(
    curvature: Curvature,
    x: np.ndarray,
    residual: np.ndarray,
    step: np.ndarray,
    lower: np.ndarray,
    blocked: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Go to the first bound along `step`, or further along its projection if that is better."""
    reaches = (lower - x)[blocked] / step[blocked]
    first = reaches.min()
    lengths = np.append(_SEARCH_LENGTHS[first < _SEARCH_LENGTHS], first)
    trials = np.maximum(x[:, None] + step[:, None] * lengths, lower[:, None])
    stop = np.flatnonzero(blocked)[reaches.argmin()]
    trials[stop] = lower[stop]
    moves = trials - x[:, None]
    changes = curvature.times(moves)
    best = np.argmax(residual @ moves - (moves * changes).sum(axis=0) / 2)
    return trials[:, best], residual - changes[:, best]
