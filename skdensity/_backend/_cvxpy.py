"""The same program, stated in CVXPY and solved by Clarabel.

Each log term is one exponential cone. The lifted coefficients are a variable of their own: with
the rows written in terms of a Gram matrix, Clarabel fails from about a thousand rows on.
"""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._validation import check_real
from ._cones import PSD, Cone, svec
from ._program import Program, Solution, Status

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "user_limit": Status.ITERATION_LIMIT,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}

# Clarabel is asked for no more than the first accuracy, and the second counts as solved.
_FINEST_TOL, _ACCEPTED_TOL = 1e-10, 1e-8

# With thousands of exponential cones Clarabel sometimes stalls, and rarely on two settings alike.
# Each attempt is its step fraction, and the power of N that multiplies the objective.
_ATTEMPTS = ((0.99, 0.0), (0.8, 0.5), (0.8, 0.0), (0.6, 0.25))


def solve_cvxpy(
    program: Program, options: Mapping[str, Any], callback: Callable[[], object]
) -> Solution:
    """Solve with Clarabel. `options` may set `tol`, `max_iter` and Clarabel's own settings."""
    settings = dict(options)
    tol = max(check_real(settings.pop("tol", 1e-9), "tol", above=0), _FINEST_TOL)
    settings = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, **settings}
    model = _Model(program)
    stalled = []
    for step_fraction, power in _ATTEMPTS:
        scale = max(len(program.rows), 1) ** power
        solution = model.solve(scale, {"max_step_fraction": step_fraction, **settings})
        callback()
        if solution.status is not Status.INACCURATE:
            return solution
        if _error(program, solution) <= max(tol, _ACCEPTED_TOL):
            return dataclasses.replace(solution, status=Status.OPTIMAL)
        stalled.append(solution)
    return min(stalled, key=lambda solution: _error(program, solution))


def _error(program: Program, solution: Solution) -> float:
    """Return the largest relative violation of the conditions for an optimum."""
    if math.isinf(solution.gap):
        return math.inf
    pull = program.combine_rows(solution.v)
    dual = program.cost - pull - solution.y @ program.equality_matrix - solution.z
    equality = program.equality_matrix @ solution.x - program.equality_rhs
    return max(
        program.cone_violation(solution.x) / max(1, np.abs(solution.x).max()),
        program.cone_violation(solution.z) / max(1, np.abs(solution.z).max()),
        np.abs(equality).max(initial=0) / np.abs(program.equality_rhs).max(initial=1),
        np.abs(dual).max() / max(1, np.abs(program.cost).max(), np.abs(pull).max()),
        solution.gap / max(1, abs(solution.primal_value)),
    )


def _block(cone: Cone) -> tuple[Any, Any]:
    """Return a block of x as an expression, and the constraint that holds it in its cone."""
    import cvxpy as cp

    if isinstance(cone, PSD) and cone.order > 1:
        matrix = cp.Variable((cone.order, cone.order), symmetric=True)
        upper = matrix[np.triu_indices(cone.order)]
        return cp.multiply(svec(np.ones(matrix.shape)), upper), matrix >> 0
    vector = cp.Variable(cone.size)
    return vector, vector >= 0


class _Model:
    """The program's objective and constraints as CVXPY objects."""

    def __init__(self, program: Program) -> None:
        import cvxpy as cp

        self.program = program
        parts, self.cones = zip(*(_block(cone) for cone in program.cones if cone.size), strict=True)
        self.x = cp.hstack(parts)
        self.objective = program.cost @ self.x
        self.constraints = list(self.cones)
        self.equalities: Any = None
        self.logs: Any = None
        if len(program.equality_rhs):
            self.equalities = program.equality_matrix @ self.x == program.equality_rhs
            self.constraints.append(self.equalities)
        if n_rows := len(program.rows):
            coefficients: Any = self.x
            if program.lift is not None:
                coefficients = cp.Variable(len(program.lift))
                self.constraints.append(coefficients == program.lift @ self.x)
            logs = cp.Variable(n_rows)
            self.logs = cp.ExpCone(logs, cp.Constant(np.ones(n_rows)), program.rows @ coefficients)
            self.constraints.append(self.logs)
            self.objective -= program.weights @ logs

    def solve(self, scale: float, settings: Mapping[str, Any]) -> Solution:
        """Call Clarabel once, on the objective times `scale`."""
        import cvxpy as cp

        problem = cp.Problem(cp.Minimize(scale * self.objective), self.constraints)
        try:
            with warnings.catch_warnings():
                # The status carries this, and the estimators word their own warning.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=cp.CLARABEL, **settings)
        except cp.SolverError:
            return Solution.without_point(self.program, Status.INACCURATE, 0)
        except TypeError as error:
            raise ValueError(f"solver_options must hold Clarabel's settings. {error}") from error
        status = _STATUSES.get(problem.status, Status.INACCURATE)
        n_iter = int(problem.solver_stats.num_iters or 0)
        if self.x.value is None:
            return Solution.without_point(self.program, status, n_iter)
        return self._read(scale, status, n_iter)

    def _read(self, scale: float, status: Status, n_iter: int) -> Solution:
        x = np.asarray(self.x.value)
        y = v = np.zeros(0)
        if self.equalities is not None:
            y = -np.atleast_1d(self.equalities.dual_value) / scale
        if self.logs is not None:
            v = np.atleast_1d(self.logs.dual_value[2]) / scale
        duals = [np.atleast_1d(cone.dual_value) / scale for cone in self.cones]
        z = np.concatenate([svec(dual) if dual.ndim == 2 else dual for dual in duals])
        primal, dual = self.program.primal_value(x), self.program.dual_value(y, v)
        if status is Status.OPTIMAL and not math.isfinite(primal):
            status = Status.INACCURATE
        return Solution(x, y, z, v, primal, dual, status, n_iter)
