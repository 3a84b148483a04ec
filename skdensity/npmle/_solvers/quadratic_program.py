"""The quadratic programs of Newton steps: maximise g·x - ½ xᵀHx subject to x ≥ lower.

Where H can be factored, the method is an active set with projected searches (Moré and Toraldo,
1991), and elsewhere conjugate gradients. Both gain with every step and stay feasible, so
stopping early still gives a direction of ascent.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

# Added to H's diagonal, relative to it, so that H can be factored. It shortens steps, and does not
# move their limit.
_RIDGE = 1e-13
# Conjugate gradients stop once the residual has shrunk by this factor, or after this many steps.
# Going on for longer gives better Newton steps, at a product with H for each step.
_RESIDUAL_REDUCTION, _MOST_CONJUGATE_STEPS = 0.01, 100
# A band that holds at most this many times the entries of H is factored as a band. It needs no
# ordering for each solve, and costs the square of its width: benchmarks/npmle/shortcuts.py.
_MOST_BAND_FILL = 8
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

    def _search(
        self, x: np.ndarray, residual: np.ndarray, step: np.ndarray, lower: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go to the first bound along `step`, or further along its projection if that is better."""
        length, first = _first_bound(x, step, lower, x + step < lower)
        longer = x[:, None] + step[:, None] * _SEARCH_LENGTHS[length < _SEARCH_LENGTHS]
        trials = np.column_stack([np.maximum(longer, lower[:, None]), first])
        moves = trials - x[:, None]
        changes = self._matrix @ moves
        best = np.argmax(residual @ moves - (moves * changes).sum(axis=0) / 2)
        return trials[:, best], residual - changes[:, best]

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
                x, residual = self._search(x, residual, step, lower)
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
        self._places = np.argsort(reverse_cuthill_mckee(self._matrix, symmetric_mode=True))
        entries = self._matrix.tocoo()
        columns = self._places[entries.col]
        offsets = self._places[entries.row] - columns
        self._band: np.ndarray | None = None
        if (width := offsets.max() + 1) * len(self._places) <= _MOST_BAND_FILL * entries.nnz:
            self._band, below = np.zeros((len(self._places), width)), offsets >= 0
            self._band[columns[below], offsets[below]] = entries.data[below]

    def _solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        if self._band is not None:
            # A variable that is not free gets a row of the identity, and so stays at 0.
            (size, width), places = self._band.shape, self._places[free]
            is_free, padded = np.zeros(size + width - 1), np.zeros(size)
            is_free[places], padded[places] = 1.0, right
            band = self._band * sliding_window_view(is_free, width) * is_free[:size, None]
            band[:, 0] += 1 - is_free[:size]
            _, solution, failed = lapack.dpbsv(band.T, padded, lower=True, overwrite_ab=True)
            if not failed:
                return solution[places]
        part = self._matrix[:, free][free]
        options = {"SymmetricMode": True}
        return splu(part, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve(right)

    def _search(
        self, x: np.ndarray, residual: np.ndarray, step: np.ndarray, lower: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Search in each connected component of H by itself, so that none holds back the others."""
        n_components, labels = self._components
        reaches = np.divide(lower - x, step, out=np.full(len(x), np.inf), where=x + step < lower)
        lengths = np.ones(n_components)
        np.minimum.at(lengths, labels, reaches)
        first = np.where(reaches == lengths[labels], lower, x + lengths[labels] * step)
        trials = np.column_stack([first, x[:, None] + step[:, None] * _SEARCH_LENGTHS])
        moves = np.maximum(trials, lower[:, None], out=trials) - x[:, None]
        changes = self._matrix @ moves
        gains = moves * (residual[:, None] - changes / 2)
        best = np.argmax([np.bincount(labels, gain) for gain in gains.T], axis=0)
        chosen = np.arange(len(x)), best[labels]
        return trials[chosen], residual - changes[chosen]

    @functools.cached_property
    def _components(self) -> tuple[int, np.ndarray]:
        return connected_components(self._matrix, directed=False)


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
        free = ~fixed & ((x > lower) | (residual > 0))
        direction, size, enough = np.zeros(len(x)), np.inf, None
        for _ in range(_MOST_CONJUGATE_STEPS):
            scaled = self._precondition(residual, free)
            size, previous = residual @ scaled, size
            enough = _RESIDUAL_REDUCTION**2 * size if enough is None else enough
            if size <= enough:
                # Variables leave their bound only once the others have settled, and if it matters.
                free, before, size = free | (~fixed & (residual > 0)), free, np.inf
                if (free == before).all() or (
                    residual @ self._precondition(residual, free) <= 4 * enough
                ):
                    break
                continue
            direction = scaled + size / previous * direction
            change = self._times(direction)
            length = size / (direction @ change)
            if (x + length * direction >= lower).all():
                x, residual = x + length * direction, residual - length * change
            else:
                x, residual = self._to_bounds(
                    x, residual, length * direction, length * change, lower
                )
                free, size = free & ((x > lower) | (direction > 0)), np.inf
        return x, float(x @ (gradient + residual) / 2)

    def _to_bounds(
        self,
        x: np.ndarray,
        residual: np.ndarray,
        step: np.ndarray,
        change: np.ndarray,
        lower: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Go to the first bound along `step`, or to its projected end if that is better.

        `change` is H times `step`. Return the point and its residual.
        """
        blocked = x + step < lower
        length, first = _first_bound(x, step, lower, blocked)
        trials = [(first, residual - length * change)]
        if np.count_nonzero(blocked) > 1:
            end = np.maximum(x + step, lower)
            trials.append((end, residual - self._times(end - x)))
        return max(trials, key=lambda trial: (trial[0] - x) @ (residual + trial[1]))


def _first_point(lower: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    return np.where(fixed & np.isfinite(lower), lower, 0.0)


def _first_bound(
    x: np.ndarray, step: np.ndarray, lower: np.ndarray, blocked: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the share of `step` that brings the first variable to its bound, and that point."""
    reaches = (lower - x)[blocked] / step[blocked]
    length, stop = reaches.min(), np.flatnonzero(blocked)[reaches.argmin()]
    point = np.maximum(x + length * step, lower)
    point[stop] = lower[stop]
    return length, point
