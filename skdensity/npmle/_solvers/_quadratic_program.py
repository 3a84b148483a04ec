"""The quadratic programs of Newton steps: maximise g·x - ½ xᵀHx subject to x ≥ lower.

Where H can be factored, the method is an active set with projected searches (Moré and Toraldo,
1991), and elsewhere conjugate gradients. Both gain with every step and stay feasible, so
stopping early still gives a direction of ascent.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

# Added to H's diagonal, relative to it, so that H can be factored. It shortens steps, and does not
# move their limit.
_RIDGE = 1e-13
# Conjugate gradients run in cycles, between which the free variables change. They stop once the
# residual has shrunk by the first factor, or a cycle raises the value by less than the second.
# Going on for longer gives better Newton steps, at one product with H for each step of a cycle.
_CYCLES, _STEPS_A_CYCLE = 14, 8
_RESIDUAL_REDUCTION, _LEAST_CYCLE_GAIN = 0.01, 1.005
# The lengths that a projected search tries. Each costs a product with H, and may save a factoring.
_SEARCH_LENGTHS = np.array([1.0, 0.5, 0.2, 0.05])


class QuadraticModel(Protocol):
    """The function g·x - ½ xᵀHx, for a positive definite matrix H and any gradient g."""

    def maximise(
        self, gradient: np.ndarray, lower: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the maximiser and the maximum, given `lower` ≤ 0.

        Variables in the mask `fixed` stay at their bound, or at 0 if they have none.
        """


class _FactoredQuadratic:
    """H as a matrix whose principal parts can be factored."""

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix

    def _solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def maximise(
        self, gradient: np.ndarray, lower: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, float]:
        x = _first_point(lower, fixed)
        residual = gradient - self._matrix @ x
        noise = 1e-4 * np.abs(gradient[~fixed]).max(initial=0.0)
        free = ~fixed & ((x > lower) | (residual > 0))
        settled = -np.inf
        for _ in range(200 if len(x) < 400 else 40):
            step = np.zeros(len(x))
            if (index := np.flatnonzero(free)).size:
                step[index] = self._solve(index, residual[index])
            blocked = x + step < lower
            if (outward := blocked & (x == lower)).any():
                free &= ~outward
            elif blocked.any():
                x, residual = _projected_search(self._matrix, x, residual, step, lower, blocked)
                free &= x > lower
            else:
                x, residual = x + step, residual - self._matrix @ step
                entering = ~fixed & ~free & (residual > noise)
                value = x @ (gradient + residual) / 2
                if not entering.any() or value <= settled + 1e-9 * abs(value):
                    break
                free, settled = free | entering, value
        return x, float(x @ (gradient + residual) / 2)


class DenseQuadratic(_FactoredQuadratic):
    """H as an array, solved by Cholesky factors."""

    _ridge = _RIDGE

    def _solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        while self._ridge < 1e3:
            part = self._matrix.take(free, axis=0).take(free, axis=1)
            part.flat[:: len(free) + 1] *= 1 + self._ridge
            _, solution, failed = lapack.dposv(part.T, right, lower=True, overwrite_a=True)
            if not failed:
                return solution
            self._ridge *= 100
        return np.zeros(len(free))


class SparseQuadratic(_FactoredQuadratic):
    """H as a sparse matrix whose factors stay sparse, as when atoms overlap only a few others."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        super().__init__((matrix + sparse.diags(1e3 * _RIDGE * matrix.diagonal())).tocsc())

    def _solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        part = self._matrix[:, free][free]
        options = {"SymmetricMode": True}
        return splu(part, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve(right)


class MatrixFreeQuadratic:
    """H as its product with a vector, solved by projected conjugate gradients.

    `precondition(residual, free)` solves a matrix near H for the free variables.
    """

    def __init__(
        self,
        times: Callable[[np.ndarray], np.ndarray],
        precondition: Callable[[np.ndarray, np.ndarray], np.ndarray],
    ) -> None:
        self._times, self._precondition = times, precondition

    def maximise(
        self, gradient: np.ndarray, lower: np.ndarray, fixed: np.ndarray
    ) -> tuple[np.ndarray, float]:
        x = _first_point(lower, fixed)
        residual = gradient - self._times(x) if x.any() else gradient
        value, free = float(x @ (gradient + residual) / 2), np.zeros(len(x), dtype=bool)
        direction, size, enough, blocked = np.zeros(len(x)), np.inf, None, False
        for _ in range(_CYCLES):
            # After a cycle that met a bound, no variable leaves one, so that the rest can settle.
            held = blocked
            wanted = ~fixed & ((x > lower) | ((residual > 0) & (not held)))
            if held or (wanted != free).any():
                free, size = wanted, np.inf
            start, before = (x, residual), value
            for _ in range(_STEPS_A_CYCLE):
                scaled = self._precondition(residual, free)
                size, previous = residual @ scaled, size
                enough = _RESIDUAL_REDUCTION**2 * size if enough is None else enough
                if size <= enough:
                    size = np.inf
                    break
                direction = scaled + size / previous * direction
                change = self._times(direction)
                length = size / (direction @ change)
                x, residual = x + length * direction, residual - length * change
            if blocked := bool((x < lower).any()):
                x, residual = self._backtrack(*start, x - start[0], lower)
            value = float(x @ (gradient + residual) / 2)
            if not (blocked or held) and value <= _LEAST_CYCLE_GAIN * before:
                break
        return x, value

    def _backtrack(
        self, x: np.ndarray, residual: np.ndarray, step: np.ndarray, lower: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the first point along the projection of `step` that gains, and its residual."""
        for length in 0.3 ** np.arange(10):
            trial = np.maximum(x + length * step, lower)
            change = self._times(trial - x)
            if (trial - x) @ (residual - change / 2) > 0:
                return trial, residual - change
        return x, residual


def _first_point(lower: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    return np.where(fixed & np.isfinite(lower), lower, 0.0)


def _projected_search(
    matrix: Any,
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
    changes = matrix @ moves
    best = np.argmax(residual @ moves - (moves * changes).sum(axis=0) / 2)
    return trials[:, best], residual - changes[:, best]
