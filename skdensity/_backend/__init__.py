"""One kind of convex program, and two independent ways to solve it.

    minimise  c·x - Σ w_i log(a_i·x)   subject to  E x = b,  x in PSD blocks and orthants

The backend knows no statistics. Neither route falls back on the other.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from .cones import PSD, Cone, Orthant, smat, svec
from .cvxpy import check_cvxpy_size, solve_cvxpy
from .ipm import solve_ipm
from .program import Program, Solution, Status

__all__ = [
    "PSD",
    "Cone",
    "Orthant",
    "Program",
    "Solution",
    "Status",
    "check_cvxpy_size",
    "smat",
    "solve",
    "svec",
]

_ROUTES = {"ipm": solve_ipm, "cvxpy": solve_cvxpy}


def solve(
    program: Program,
    solver: str = "ipm",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    options: Mapping[str, Any] | None = None,
    callback: Callable[[], object] | None = None,
) -> Solution:
    """Solve `program` by the interior-point core ("ipm") or by Clarabel ("cvxpy").

    `tol` bounds the residuals and the gap, which is relative once the objective exceeds 1.
    `options` go to the route, and win over `tol` and `max_iter`. `callback` is called with no
    arguments after each iteration of the core, and after each call of Clarabel.
    """
    if solver not in _ROUTES:
        raise ValueError(f"solver must be 'ipm' or 'cvxpy', got {solver!r}.")
    limits = {"tol": tol, "max_iter": max_iter}
    settings = {name: value for name, value in limits.items() if value is not None}
    return _ROUTES[solver](program, {**settings, **(options or {})}, callback or (lambda: None))
