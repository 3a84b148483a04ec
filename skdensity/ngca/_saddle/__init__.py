"""The saddle-point problem of sparse NGCA, and the routes that solve it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.validation import check_int, check_real
from ._conic import solve_as_program
from ._extrapolation import solve_by_extrapolation
from ._problem import Bracket, Relaxation
from ._splitting import solve_by_splitting
from ._working_set import solve_by_working_set

__all__ = ["SOLVERS", "Bracket", "Relaxation", "Solver"]

SOLVERS = ("auto", "dual_extrapolation", "ipm", "cvxpy")
_MAX_TRACE_STEPS = 40
_SECOND_ORDER_TOL = 1e-4


class _Method(NamedTuple):
    """An in-house method, with the gap that suits it and a limit on its iterations."""

    run: Callable[[Bracket, int, Callable[[], object]], None]
    tol: float
    max_iter: int


_WORKING_SET = _Method(solve_by_working_set, _SECOND_ORDER_TOL, 1000)
_SPLITTING = _Method(solve_by_splitting, 2e-3, 10_000)
_EXTRAPOLATION = _Method(solve_by_extrapolation, 1e-2, 50_000)


class Solver(NamedTuple):
    """A route and its settings. `tol` bounds the gap relative to the value."""

    name: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    options: Mapping[str, Any] | None = None
    callback: Callable[[], object] = lambda: None

    def solve(self, problem: Relaxation, trace: float) -> Bracket:
        """Solve problem (11) with tr P ≤ `trace`."""
        if self.name in ("ipm", "cvxpy"):
            bracket = Bracket(problem, trace, self.tol or _SECOND_ORDER_TOL)
            if not _solved_by_inspection(bracket):
                solve_as_program(bracket, self.name, self.max_iter, self.options, self.callback)
            return bracket
        method = _WORKING_SET if problem.constraints is None else _SPLITTING
        method = self._with_settings(method if self.name == "auto" else _EXTRAPOLATION)
        bracket = Bracket(problem, trace, method.tol)
        if not _solved_by_inspection(bracket):
            method.run(bracket, method.max_iter, self.callback)
        return bracket

    def _with_settings(self, method: _Method) -> _Method:
        options = dict(self.options or {})
        tol = options.pop("tol", self.tol or method.tol)
        max_iter = options.pop("max_iter", self.max_iter or method.max_iter)
        if options:
            raise ValueError(
                f"solver={self.name!r} takes the solver_options 'tol' and 'max_iter', "
                f"got {', '.join(map(repr, options))}."
            )
        return method._replace(
            tol=check_real(tol, "solver_options['tol']", above=0),
            max_iter=check_int(max_iter, "solver_options['max_iter']", 1),
        )

    def minimise_trace(self, problem: Relaxation, residual: float) -> Bracket:
        """Solve problem (15): find the least tr P at which the value of (11) is `residual`².

        The value is convex in the trace, and each solve gives a bound below it for all traces.
        Stepping to where that bound meets the target is Newton's method, from the left, so the
        trace returned is never above the least one.
        """
        trace, n_iter = 0.0, 0
        for _ in range(_MAX_TRACE_STEPS):
            bracket = self.solve(problem, max(trace, 1e-3))
            bracket.n_iter = n_iter = n_iter + bracket.n_iter
            if bracket.lower <= residual**2 * (1 + bracket.tol):
                break
            values = np.maximum(np.linalg.eigvalsh(bracket.moment), 0)
            tails = np.concatenate([[0], np.cumsum(values)])
            trace = float(np.interp(residual**2, tails, np.arange(len(values), -1, -1)))
        return bracket


def _solved_by_inspection(bracket: Bracket) -> bool:
    """Settle the case in which P can cover every U c, so that the value is 0."""
    problem, count = bracket.problem, int(bracket.trace)
    if problem.lengths[count:].max(initial=0) > 1e-8 * problem.lengths.max():
        return False
    axes = problem.axes[:, :count]
    multiplier = None if problem.constraints is None else np.zeros((len(problem.basis),) * 2)
    bracket.offer_projector(axes @ axes.T, multiplier)
    bracket.n_iter = 1
    return True
