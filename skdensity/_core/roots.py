"""Roots of many monotone functions at once, by Newton's method inside a bracket.

Each evaluation replaces one end of its function's bracket. A Newton step that would leave the
bracket gives way to bisection, so the iteration converges from any start.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def bracketed_newton(
    newton_step: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    bracket: tuple[np.ndarray | float, np.ndarray | float],
    *,
    value_tol: float = 0.0,
    step_tol: float = 0.0,
    contraction: float | None = None,
    max_iter: int = 200,
) -> np.ndarray:
    """Return a root of each function, or its last iterate after `max_iter` evaluations.

    Parameters
    ----------
    newton_step : callable
        `newton_step(points, index)` evaluates function `index[i]` at `points[i]`. It returns the
        values, and the points to which Newton's method would move, in any parametrisation.
    start : ndarray of shape (n_functions,)
        The first points, inside the bracket.
    bracket : pair of floats or of ndarrays of shape (n_functions,)
        Finite points at which each function is negative, and positive. Either may be the larger.
    value_tol, step_tol : float
        A root is final once its value is nearer to 0 than `value_tol`, or it moves by no more
        than `step_tol`.
    contraction : float or None
        If given, a Newton step longer than this share of the move before it gives way to
        bisection too. That guards against slow progress where a function is nearly flat.
    max_iter : int
        The most evaluations of any one function.
    """
    roots, index = start.copy(), np.arange(len(start))
    negative, positive = (np.broadcast_to(end, start.shape) for end in bracket)
    last_move = np.abs(positive - negative)
    for _ in range(max_iter):
        if not len(index):
            break
        points = roots[index]
        values, proposed = newton_step(points, index)
        negative = np.where(values <= 0, points, negative)
        positive = np.where(values > 0, points, positive)
        accepted = np.sign(proposed - positive) * np.sign(negative - proposed) >= 0
        if contraction is not None:
            accepted &= np.abs(proposed - points) <= contraction * last_move
        solved = np.abs(values) < value_tol
        moved = np.where(accepted, proposed, np.where(solved, points, 0.5 * (negative + positive)))
        roots[index], last_move = moved, np.abs(moved - points)
        going = ~(solved | (last_move <= step_tol))
        index, last_move = index[going], last_move[going]
        negative, positive = negative[going], positive[going]
    return roots
