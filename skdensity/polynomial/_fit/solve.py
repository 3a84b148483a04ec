"""The final solve of the convex problem, on all the data, by the solver that the user chose.

"auto" is the low-rank Newton method. "ipm" and "cvxpy" go to the backend. Whichever runs, the gap
that is reported comes from `certificate.py`.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..._backend import check_cvxpy_size, solve
from ..._core.solver_options import read_solver_options
from .._model.cone import DensityCone
from .._model.roughness import PenalisedCone
from .certificate import DensityCertificate, certify, gap_from_duals
from .low_rank_newton import FactorDerivatives, FactorMinima, ProblemBatch, cold_starts, minimise
from .problem import FixedBaseProblem
from .settings import PolynomialSolverSettings

# The gap per row that counts as converged. Tighter costs iterations, and Clarabel stops earlier.
_DEFAULT_TOL = {"auto": 1e-8, "ipm": 1e-8, "cvxpy": 1e-6}
# Over all passes. It bounds the time spent on a problem that does not converge.
_DEFAULT_MAX_ITER = 3000
# The first summary's size. A larger one makes each Newton step slower, and needs fewer passes over
# all the data.
_SUMMARY_POINTS = 384
# Passes over the data before the summary grows eightfold: more passes against slower steps.
_PASSES = 5
# A pass aims well below `tol`, which rounding may not allow. This bounds the steps so wasted.
_ITERATIONS_PER_PASS = 300
# A penalised solve that takes more is taken to need a higher rank, at which each step is slower.
_ITERATIONS_PER_RANK = 60
# The backend holds a few copies of one row of coefficients for each row: 2 GB each at this limit.
_MAX_CELLS = 250_000_000


class PolynomialFit(NamedTuple):
    """A density's coefficients, and its total log-likelihood and gap in the data's units."""

    coefficients: np.ndarray
    log_likelihood: float
    gap: float
    n_iter: int
    converged: bool


def check_size(n_rows: int, n_coefficients: int, solver: str, most_cells: int = _MAX_CELLS) -> None:
    """Refuse a problem that the backend could not hold in memory, or finish."""
    if solver == "cvxpy":
        check_cvxpy_size(n_rows)
    if solver != "auto" and n_rows * n_coefficients > most_cells:
        raise ValueError(
            f"solver={solver!r} would hold {n_rows:,} distinct rows of {n_coefficients} "
            "coefficients. Use solver='auto', which works in chunks, or a lower degree or "
            "max_degree."
        )


@np.errstate(all="ignore")
def solve_fixed_base(
    problem: FixedBaseProblem,
    solver_settings: PolynomialSolverSettings,
    on_progress: Callable[[], object] = lambda: None,
) -> PolynomialFit:
    """Solve by the route that `solver_settings` names. Each pass over the data is progress."""
    solver, tol, max_iter, options = solver_settings
    if solver == "auto":
        limits = read_solver_options(
            solver, options, tol=tol or _DEFAULT_TOL[solver], max_iter=max_iter or _DEFAULT_MAX_ITER
        )
        tol = limits["tol"]
        variables, certificate, n_iter = _by_newton(problem, tol, limits["max_iter"], on_progress)
    else:
        tol = (options or {}).get("tol", tol) or _DEFAULT_TOL[solver]
        route = _last_round_by_backend if problem.data.is_truncated else _by_backend
        variables, certificate, n_iter = route(problem, solver_settings, tol, on_progress)
    mass = problem.mass(variables)
    per_row, gap = certificate.log_likelihood - float(np.log(mass)), certificate.gap
    return PolynomialFit(
        problem.lift @ variables / mass,
        problem.data.constant + problem.total * per_row,
        problem.total * gap,
        n_iter,
        bool(gap <= tol),
    )


def _by_newton(
    problem: FixedBaseProblem, tol: float, max_iter: int, on_progress: Callable[[], object]
) -> tuple[np.ndarray, DensityCertificate, int]:
    """Solve on a summary, whose gradient is corrected to that of all the data at each pass."""
    n_points, n_iter = _SUMMARY_POINTS, 0
    while True:
        summary = problem.data.summary(n_points)
        batch = uncorrected = problem.batch(summary)
        cone, starts, n_steps = _starts(problem.cone, batch, tol, max_iter - n_iter)
        n_iter += n_steps
        for _ in range(_PASSES):
            budget = min(max_iter - n_iter, _ITERATIONS_PER_PASS)
            cone, found = minimise_widening(cone, batch, starts, 1e-3 * tol, budget)
            n_iter += found.n_iter
            variables = cone.variables(found.factors[0])
            variables /= problem.cost @ variables
            certificate = certify(problem, variables)
            on_progress()
            if certificate.gap <= tol or n_iter >= max_iter or np.isinf(found.loss[0]):
                return variables, certificate, n_iter
            if np.isinf(certificate.gap):
                break
            starts, rows = found.factors[:, None], uncorrected.rows[0]
            error = certificate.gradient - rows @ (uncorrected.weights / (variables @ rows))
            batch = uncorrected._replace(cost=uncorrected.cost - error)
        if summary is problem.data:
            return variables, certificate, n_iter
        n_points *= 8


def _starts(
    cone: DensityCone, batch: ProblemBatch, tol: float, max_iter: int
) -> tuple[DensityCone, np.ndarray, int]:
    """Return the cone at a rank to start with, starting factors, and the iterations they took.

    Among the factors of one polynomial, only the penalty prefers some. From a cold start, a small
    penalty would take very many steps to reach them, so it is lowered in stages.
    """
    stages = [*cone.stiffer_cones(), cone] if isinstance(cone, PenalisedCone) else []
    current = stages[0] if stages else cone
    starts, n_iter = cold_starts(current, batch), 0
    for stage, following in itertools.pairwise(stages):
        budget = min((max_iter - n_iter) // 2, _ITERATIONS_PER_PASS)
        solved, found = minimise_widening(current, batch, starts, 1e-3 * tol, budget)
        n_iter, current = n_iter + found.n_iter, following
        while current.factor_size < solved.factor_size:
            current = current.widened()
        starts = found.factors[:, None] * np.resize(
            stage.scales / following.scales, current.factor_size
        )
    return current, starts, n_iter


def minimise_widening(
    cone: DensityCone, batch: ProblemBatch, starts: np.ndarray, tol: float, max_iter: int
) -> tuple[DensityCone, FactorMinima]:
    """Minimise, and with a roughness penalty double the factor's rank whenever that stalls."""
    n_iter = 0
    while True:
        left = max_iter - n_iter
        budget = min(left, _ITERATIONS_PER_RANK) if cone.can_widen else left
        found = minimise(cone, batch, starts, tol, budget)
        n_iter += found.n_iter
        if budget == left or FactorDerivatives(cone, batch, found.factors).gap[0] <= 100 * tol:
            return cone, found._replace(n_iter=n_iter)
        # Any small new columns that are independent of the old ones leave the saddle point.
        starts = np.hstack([found.factors, 0.1 * np.roll(found.factors, 1)])[:, None]
        cone = cone.widened()


def _by_backend(
    problem: FixedBaseProblem,
    solver_settings: PolynomialSolverSettings,
    tol: float,
    on_progress: Callable[[], object],
) -> tuple[np.ndarray, DensityCertificate, int]:
    check_size(len(problem.data), problem.cone.basis.size, solver_settings.solver)
    program, lengths = problem.program()
    solution = solve(
        program,
        solver_settings.solver,
        tol=1e-2 * tol,
        max_iter=solver_settings.max_iter,
        options=solver_settings.options,
        callback=on_progress,
    )
    if np.isfinite(solution.x).all():
        variables = _feasible(problem, program.split(solution.x))
        certificate = certify(problem, variables)
        if np.isfinite(certificate.log_likelihood):
            gap = gap_from_duals(problem, variables, certificate, program, lengths, solution.v)
            return variables, certificate._replace(gap=gap), solution.n_iter
    # The solver returned no usable density. Report a cold start instead, with its true gap.
    batch = problem.batch(problem.data.summary(_SUMMARY_POINTS))
    start = minimise(problem.cone, batch, cold_starts(problem.cone, batch), 0.0, max_iter=0)
    variables = problem.cone.variables(start.factors[0])
    return variables, certify(problem, variables), solution.n_iter


def _last_round_by_backend(
    problem: FixedBaseProblem,
    solver_settings: PolynomialSolverSettings,
    tol: float,
    on_progress: Callable[[], object],
) -> tuple[np.ndarray, DensityCertificate, int]:
    """Solve afresh the convex problem that touches a truncated one at its maximum.

    To find that point is a search, as for the base, and so is the same for every solver.
    """
    contact, searched, _ = _by_newton(problem, _DEFAULT_TOL["auto"], _DEFAULT_MAX_ITER, on_progress)
    if not np.isfinite(searched.gap):
        return contact, searched, 0
    tangent = problem.tangent_at(contact)
    variables, convex, n_iter = _by_backend(tangent, solver_settings, tol / 2, on_progress)
    variables = variables / (problem.cost @ variables)
    gap = max(convex.gap * tangent.total / problem.total, searched.gap)
    return variables, certify(problem, variables)._replace(gap=gap), n_iter


def _feasible(problem: FixedBaseProblem, blocks: list[np.ndarray]) -> np.ndarray:
    """Return the variables of the density that a solver's blocks describe to its tolerance."""
    values, vectors = np.linalg.eigh(scipy.linalg.block_diag(*blocks))
    roots = (vectors * np.sqrt(np.maximum(values, 0.0))).T
    factors = np.hstack([roots, np.zeros_like(roots)])
    if problem.equality is not None:
        for _ in range(3):
            normal = factors @ problem.cone.matrix(problem.equality)
            factors -= 0.5 * np.vdot(normal, factors) / np.vdot(normal, normal) * normal
    variables = problem.cone.variables(factors).sum(axis=0)
    return variables / (problem.cost @ variables)
