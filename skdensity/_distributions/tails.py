"""Helpers for tail probabilities held as logarithms: sums, inversion, and work in chunks."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._core.roots import bracketed_newton
from .._core.runtime import row_chunks

_Function = Callable[[np.ndarray], np.ndarray]


@np.errstate(all="ignore")
def in_chunks(function: Callable[..., np.ndarray], width: int, *vectors: np.ndarray) -> np.ndarray:
    """Apply a function of vectors that builds about `width` numbers for each entry."""
    result = np.empty(len(vectors[0]))
    for rows in row_chunks(len(result), width):
        result[rows] = function(*(vector[rows] for vector in vectors))
    return result


def log_sum(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return log Σ weights exp(logs) over the last axis, for positive weights."""
    top = np.maximum(logs.max(axis=-1), -1e300)
    return top + np.log(np.exp(logs - top[..., None]) @ weights)


def by_tail(
    invert: Callable[[np.ndarray, bool], np.ndarray], q: np.ndarray, right: bool
) -> np.ndarray:
    """Return `invert(log p, side)` for the smaller tail p, given one tail's probabilities `q`."""
    points, on_right, smaller = np.empty(len(q)), (q > 0.5) != right, np.minimum(q, 1 - q)
    for side in (False, True):
        points[on_right == side] = invert(np.log(smaller[on_right == side]), side)
    return points


def table_bracket(
    grid: np.ndarray, tails: np.ndarray, target: np.ndarray, right: bool
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return a start and a bracket for `invert_tail`, from the log tails on an ascending grid."""
    grid, tails = (grid[::-1], tails[::-1]) if right else (grid, tails)
    cell = np.searchsorted(np.maximum.accumulate(tails), target).clip(1, len(grid) - 1)
    outer, inner = grid[cell - 1], grid[cell]
    share = np.nan_to_num((tails[cell] - target) / (tails[cell] - tails[cell - 1])).clip(0, 1)
    return inner + share * (outer - inner), (outer, inner)


def invert_tail(
    log_tail: _Function,
    log_density: _Function,
    target: np.ndarray,
    start: np.ndarray,
    bracket: tuple[np.ndarray, np.ndarray],
    end: float,
    right: bool,
) -> np.ndarray:
    """Solve log_tail(z) = target, for a tail that runs from z to `end`.

    The bracket is (outer, inner): points at which the tail is too small, and too large.
    """
    z = np.where(np.isneginf(target), end, start)
    outer, inner = bracket
    unsolved = np.isfinite(target) & (outer != inner)
    target = target[unsolved]

    def newton_step(points: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = log_tail(points)
        error = tail - target[index]
        step = (error if right else -error) * np.exp(tail - log_density(points))
        if not math.isfinite(end):
            return error, points + step
        # Towards a finite end a tail is a power of the distance, so step in its logarithm.
        distance = points - end
        return error, end + distance * np.exp(step / distance)

    # The last step, from within `value_tol`, squares the error and so leaves only rounding.
    z[unsolved] = bracketed_newton(
        newton_step, z[unsolved], (outer[unsolved], inner[unsolved]), value_tol=1e-9
    )
    return z
