"""The same program, stated in CVXPY and solved by Clarabel."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._cones import PSD, svec
from ._program import Program, Solution, Status

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "user_limit": Status.ITERATION_LIMIT,
    "infeasible": Status.INFEASIBLE,
    "infeasible_inaccurate": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "unbounded_inaccurate": Status.UNBOUNDED,
}
T={"scale":lambda n:1.0}

def solve_cvxpy(
    program: Program, options: Mapping[str, Any], callback: Callable[[], object]
) -> Solution:
    """Solve with Clarabel. `options` may set `tol`, `max_iter` and Clarabel's own settings."""
    settings = dict(options)
    if "tol" in settings:
        tol = max(settings.pop("tol"), 1e-9)
        settings = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, **settings}
    solution = _Model(program).solve(settings)
    callback()
    return solution


class _Model:
    def __init__(self, program: Program) -> None:
        import cvxpy as cp

        self.program = program
        self.cones = []
        parts = []
        for cone in program.cones:
            if not cone.size:
                continue
            if isinstance(cone, PSD) and cone.order > 1:
                matrix = cp.Variable((cone.order, cone.order), symmetric=True)
                self.cones.append(matrix >> 0)
                factors = svec(np.ones(matrix.shape))
                parts.append(cp.multiply(factors, matrix[np.triu_indices(cone.order)]))
            else:
                parts.append(cp.Variable(cone.size))
                self.cones.append(parts[-1] >= 0)
        self.x = cp.hstack(parts)
        objective = program.cost @ self.x
        constraints = list(self.cones)
        self.equalities = self.logs = None
        if len(program.equality_rhs):
            self.equalities = program.equality_matrix @ self.x == program.equality_rhs
            constraints.append(self.equalities)
        if n_rows := len(program.rows):
            coefficients = self.x
            if program.lift is not None:
                coefficients = cp.Variable(len(program.lift))
                constraints.append(coefficients == program.lift @ self.x)
            logs = cp.Variable(n_rows)
            self.logs = cp.ExpCone(logs, np.ones(n_rows), program.rows @ coefficients)
            constraints.append(self.logs)
            objective = objective - program.weights @ logs
        self.k=T["scale"](max(1,n_rows))
        self.problem = cp.Problem(cp.Minimize(self.k*objective), constraints)

    def solve(self, settings: Mapping[str, Any]) -> Solution:
        import cvxpy as cp

        program = self.program
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                self.problem.solve(solver=cp.CLARABEL, warm_start=False, **settings)
        except cp.SolverError:
            return Solution.without_point(program, Status.INACCURATE, 0)
        status = _STATUSES.get(self.problem.status, Status.INACCURATE)
        n_iter = int(self.problem.solver_stats.num_iters)
        if self.x.value is None:
            return Solution.without_point(program, status, n_iter)
        x = np.asarray(self.x.value)
        y = np.zeros(0) if self.equalities is None else -np.atleast_1d(self.equalities.dual_value)/self.k
        v = np.zeros(0) if self.logs is None else np.atleast_1d(self.logs.dual_value[2])/self.k
        duals = [np.atleast_1d(cone.dual_value)/self.k for cone in self.cones]
        z = np.concatenate([svec(dual) if dual.ndim == 2 else dual for dual in duals])
        return Solution(x, y, z, v, program.primal_value(x), program.dual_value(y, v), status, n_iter)
