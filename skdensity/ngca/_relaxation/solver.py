"""The choice of a method for problem (11), and problem (15) as a sequence of such solves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.solver_options import read_solver_options
from .conic_program import solve_as_program
from .douglas_rachford import solve_by_splitting
from .dual_extrapolation import solve_by_extrapolation
from .problem import Relaxation, RelaxationBounds
from .working_set import solve_by_working_set

SOLVERS = ("auto", "dual_extrapolation", "ipm", "cvxpy")
# A limit on the Newton steps of problem (15), each a whole solve. It bounds the time if they stall.
_MAX_TRACE_STEPS = 40
# The default relative gap of interior-point methods, for which a further digit costs few steps.
_SECOND_ORDER_TOL = 1e-4


class _RelaxationMethod(NamedTuple):
    """An in-house method, with the gap that suits it and a limit on its iterations."""

    run: Callable[[RelaxationBounds, int, Callable[[], object]], None]
    tol: float
    max_iter: int


# First-order methods need many more steps for each digit, so their default gaps are wider and their
# limits higher. `benchmarks/ngca/speed.py` measures the time and the gap of the splitting.
_WORKING_SET = _RelaxationMethod(solve_by_working_set, _SECOND_ORDER_TOL, 1000)
_SPLITTING = _RelaxationMethod(solve_by_splitting, 2e-3, 10_000)
_EXTRAPOLATION = _RelaxationMethod(solve_by_extrapolation, 1e-2, 50_000)


class RelaxationSolver(NamedTuple):
    """A route and its settings. `tol` bounds the gap relative to the value."""

    name: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    options: Mapping[str, Any] | None = None
    callback: Callable[[], object] = lambda: None

    def solve(self, problem: Relaxation, trace: float) -> RelaxationBounds:
        """Solve problem (11) with tr P ≤ `trace`."""
        if self.name in ("ipm", "cvxpy"):
            bounds = RelaxationBounds(problem, trace, self.tol or _SECOND_ORDER_TOL)
            if not _solved_by_inspection(bounds):
                solve_as_program(bounds, self.name, self.max_iter, self.options, self.callback)
            return bounds
        method = _WORKING_SET if problem.constraints is None else _SPLITTING
        method = self._with_settings(method if self.name == "auto" else _EXTRAPOLATION)
        bounds = RelaxationBounds(problem, trace, method.tol)
        if not _solved_by_inspection(bounds):
            method.run(bounds, method.max_iter, self.callback)
        return bounds

    def _with_settings(self, method: _RelaxationMethod) -> _RelaxationMethod:
        options = read_solver_options(
            self.name,
            self.options,
            tol=self.tol or method.tol,
            max_iter=self.max_iter or method.max_iter,
        )
        return method._replace(tol=options["tol"], max_iter=options["max_iter"])

    def minimise_trace(self, problem: Relaxation, residual: float) -> RelaxationBounds:
        """Solve problem (15): find the least tr P at which the value of (11) is `residual`².

        The value is convex in the trace, and each solve gives a bound below it for all traces.
        Stepping to where that bound meets the target is Newton's method, from the left, so the
        trace returned is never above the least one. If the steps run out, it is too low.
        """
        trace, n_iter = 0.0, 0
        for _ in range(_MAX_TRACE_STEPS):
            bounds = self.solve(problem, max(trace, 1e-3))
            bounds.n_iter = n_iter = n_iter + bounds.n_iter
            bounds.missed_residual = bounds.lower > residual**2 * (1 + bounds.tol)
            if not bounds.missed_residual:
                break
            values = np.maximum(np.linalg.eigvalsh(bounds.moment), 0)
            tails = np.concatenate([[0], np.cumsum(values)])
            trace = float(np.interp(residual**2, tails, np.arange(len(values), -1, -1)))
        return bounds


def _solved_by_inspection(bounds: RelaxationBounds) -> bool:
    """Settle the case in which P can cover every U c, so that the value is 0."""
    problem, count = bounds.problem, int(bounds.trace)
    if problem.lengths[count:].max(initial=0) > 1e-8 * problem.lengths.max():
        return False
    axes = problem.axes[:, :count]
    multiplier = None if problem.constraints is None else np.zeros((len(problem.basis),) * 2)
    bounds.offer_projector(axes @ axes.T, multiplier)
    bounds.n_iter = 1
    return True
