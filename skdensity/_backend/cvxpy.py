"""The same program, stated in CVXPY and solved by Clarabel.

Each log term is one exponential cone. The lifted coefficients are a variable of their own: with
the rows written in terms of a Gram matrix, Clarabel fails from about a thousand rows on.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.validation import check_real
from .cones import PSD, Cone, svec
from .program import Program, Solution, Status

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "user_limit": Status.ITERATION_LIMIT,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}

# Clarabel is asked for no more than the first accuracy, and the second counts as solved.
_FINEST_TOL, _ACCEPTED_TOL = 1e-10, 1e-8
# Time grows faster than the rows: from half a second at 10,000 to many minutes beyond this.
_MOST_ROWS = 500_000


class _Attempt(NamedTuple):
    """Units for one call of Clarabel, as powers of the number of rows, and its step fraction."""

    objective: float
    variables: float
    step_fraction: float
    paired: bool = False


# Clarabel starts every dual variable near 1, while those of N log terms end near 1/N. From some
# thousands of rows on it may stall on the way. Larger units for x and the objective mend that
# as a rule. So does pairing the terms, which is slower and needs rows of equal weight.
_ATTEMPTS = (
    _Attempt(0.0, 0.0, 0.99),
    _Attempt(0.5, 0.75, 0.99),
    _Attempt(0.0, 0.0, 0.99, paired=True),
    _Attempt(0.25, 0.25, 0.9),
    _Attempt(0.5, 0.0, 0.8),
    _Attempt(0.0, 0.0, 0.8),
)


def solve_cvxpy(
    program: Program, options: Mapping[str, Any], callback: Callable[[], object]
) -> Solution:
    """Solve with Clarabel. `options` may set `tol`, `max_iter` and Clarabel's own settings."""
    settings = dict(options)
    tol = max(check_real(settings.pop("tol", 1e-9), "tol", above=0), _FINEST_TOL)
    settings = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, **settings}
    _check_settings(settings)
    check_cvxpy_size(len(program.rows))
    stalled = []
    for attempt in _ATTEMPTS:
        solution = _Model(program, attempt).solve(settings)
        callback()
        if solution.status is Status.OPTIMAL and _has_wide_gap(solution, settings):
            solution = dataclasses.replace(solution, status=Status.INACCURATE)
        if solution.status is not Status.INACCURATE:
            return solution
        if _error(program, solution) <= max(tol, _ACCEPTED_TOL):
            return dataclasses.replace(solution, status=Status.OPTIMAL)
        stalled.append(solution)
    return min(stalled, key=lambda solution: _error(program, solution))


def check_cvxpy_size(n_rows: int) -> None:
    """Refuse a program with more log terms than Clarabel can finish."""
    if n_rows > _MOST_ROWS:
        raise ValueError(
            f"solver='cvxpy' takes at most {_MOST_ROWS:,} distinct rows, and got {n_rows:,}: it "
            "needs a cone for each. Use solver='auto' or 'ipm', or check on a subsample."
        )


def _has_wide_gap(solution: Solution, settings: Mapping[str, Any]) -> bool:
    """Tell whether the two values are far further apart than Clarabel's tolerances allow.

    Where a log term grows without bound there is no ray to prove it. Clarabel then follows x until
    its residuals, which are relative to x, look small, while the gap stays near 1.
    """
    allowed = max(1e-3, 100 * settings["tol_gap_rel"], 100 * settings["tol_gap_abs"])
    return not solution.gap <= allowed * max(1, abs(solution.primal_value))


def _check_settings(settings: Mapping[str, Any]) -> None:
    """Try each setting on a program of one variable, so that a refusal can name it."""
    import clarabel
    from scipy import sparse

    one = sparse.csc_matrix(np.ones((1, 1)))
    for name, value in settings.items():
        trial = clarabel.DefaultSettings()
        if not hasattr(trial, name):
            raise ValueError(
                f"solver_options must hold Clarabel's settings, and {name!r} is not one. Drop it."
            )
        try:
            if isinstance(value, float | int) and not value >= 0:
                raise ValueError("it must not be negative or NaN")
            if name == "max_step_fraction" and not 0 < value <= 1:
                raise ValueError("it must lie between 0 and 1")
            setattr(trial, name, value)
            trial.verbose = False
            cones = [clarabel.NonnegativeConeT(1)]
            clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), cones, trial)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # Clarabel raises bare exceptions, and Rust's panics.
            raise ValueError(
                f"solver_options must hold Clarabel's settings, and it refuses {name}={value!r}: "
                f"{error}. Correct the value, or drop it."
            ) from error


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


def _plain_logs(arguments: Any, weights: np.ndarray) -> tuple[Any, list[Any]]:
    """Return Σ w_i log(arguments_i), and the exponential cones that define it."""
    import cvxpy as cp

    logs = cp.Variable(len(weights))
    return weights @ logs, [cp.ExpCone(logs, cp.Constant(np.ones(len(weights))), arguments)]


def _paired_logs(arguments: Any, weights: np.ndarray) -> tuple[Any, list[Any]]:
    """Return the same sum with few exponential cones.

    Two terms of equal weight become one, of twice the weight, in their geometric mean. That is a
    second-order cone, and it repeats until all weights differ.
    """
    import cvxpy as cp

    terms = cp.Variable(len(weights))
    total: Any = 0
    constraints = [terms == arguments]
    while True:
        order = np.argsort(weights, kind="stable")
        ranked = weights[order]
        opens_pair = (np.arange(len(ranked)) - np.searchsorted(ranked, ranked)) % 2 == 0
        first = np.flatnonzero(opens_pair[:-1] & (ranked[:-1] == ranked[1:]))
        single = np.delete(order, np.concatenate([first, first + 1]))
        if len(single):
            total += weights[single] @ cp.log(terms[single])
        if not len(first):
            return total, constraints
        left, right = terms[order[first]], terms[order[first + 1]]
        terms, weights = cp.Variable(len(first)), 2 * ranked[first]
        constraints.append(cp.SOC(left + right, cp.vstack([left - right, 2 * terms]), axis=0))


class _Model:
    """The program as a CVXPY problem, in the units of one attempt."""

    def __init__(self, program: Program, attempt: _Attempt) -> None:
        import cvxpy as cp

        self.program, self.paired = program, attempt.paired
        n_rows = len(program.rows)
        self.gain = max(n_rows, 1) ** attempt.objective
        self.stretch = max(n_rows, 1) ** attempt.variables
        # Clarabel's own equilibration would undo the change of units.
        self.settings = {
            "max_step_fraction": attempt.step_fraction,
            "equilibrate_enable": self.stretch == 1,
        }
        parts, self.cones = zip(*(_block(cone) for cone in program.cones if cone.size), strict=True)
        self.x = cp.hstack(parts)
        objective = (program.cost / self.stretch) @ self.x
        constraints = list(self.cones)
        self.equalities: Any = None
        self.logs: Any = None
        if len(program.equality_rhs):
            rhs = self.stretch * program.equality_rhs
            self.equalities = program.equality_matrix @ self.x == rhs
            constraints.append(self.equalities)
        if n_rows:
            coefficients: Any = self.x
            if program.lift is not None:
                coefficients = cp.Variable(len(program.lift))
                constraints.append(coefficients == program.lift @ self.x)
            self.row_sizes = np.ones(n_rows) if self.stretch == 1 else _row_sizes(program)
            rows = program.rows / (self.stretch * self.row_sizes[:, None])
            state = _paired_logs if self.paired else _plain_logs
            total, definitions = state(rows @ coefficients, program.weights)
            self.logs = definitions[0]
            constraints += definitions
            objective -= total
        self.problem = cp.Problem(cp.Minimize(self.gain * objective), constraints)

    def solve(self, settings: Mapping[str, Any]) -> Solution:
        """Call Clarabel once."""
        import cvxpy as cp

        # These are the steps of `Problem.solve`, less its warning of an inaccurate solution. The
        # status carries that, and filtering a warning would change the filters of other threads.
        settings = {**self.settings, **settings}
        data, chain, inverse = self.problem.get_problem_data(cp.CLARABEL, solver_opts={})
        verbose = settings.pop("verbose", False)
        try:
            raw = chain.solve_via_data(self.problem, data, False, verbose, settings)
        except BaseException as error:
            # Clarabel's numerical failures are panics in Rust, whose class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            return Solution.without_point(self.program, Status.INACCURATE, 0)
        result = chain.invert(raw, inverse)
        status = _STATUSES.get(result.status, Status.INACCURATE)
        n_iter = int(result.attr.get("num_iters") or 0)
        if not result.primal_vars:
            return Solution.without_point(self.program, status, n_iter)
        with np.errstate(all="ignore"):
            self.problem.unpack(result)
        return self._read(status, n_iter)

    def _read(self, status: Status, n_iter: int) -> Solution:
        x = np.asarray(self.x.value) / self.stretch
        unit = self.stretch / self.gain
        y = v = np.zeros(0)
        if self.equalities is not None:
            y = -unit * np.atleast_1d(self.equalities.dual_value)
        if self.logs is not None:
            multipliers = self.logs.dual_value if self.paired else self.logs.dual_value[2]
            v = np.ravel(multipliers) / (self.gain * self.row_sizes)
        duals = [unit * np.atleast_1d(cone.dual_value) for cone in self.cones]
        z = np.concatenate([svec(dual) if dual.ndim == 2 else dual for dual in duals])
        primal, dual = self.program.primal_value(x), self.program.dual_value(y, v)
        if status is Status.OPTIMAL and not math.isfinite(primal):
            status = Status.INACCURATE
        return Solution(x, y, z, v, primal, dual, status, n_iter)


def _row_sizes(program: Program) -> np.ndarray:
    """Return the arguments of the logs at a central x, or ones if some are not positive."""
    centre = np.concatenate([cone.identity() / max(cone.degree, 1) for cone in program.cones])
    sizes = program.log_arguments(centre)
    return sizes if sizes.min() > 0 else np.ones_like(sizes)
