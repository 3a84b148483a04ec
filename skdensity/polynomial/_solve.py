"""The convex problem at the chosen β, solved on all the data, with a certificate.

Let c be the variables of a density, so that cost·c = 1, and let w sum to 1. For any v > 0 and y,
Jensen's inequality bounds the mean log-likelihood of every density in the cone by

    Σ w_i log(w_i / v_i) + log λ,    if the form of  λ cost + y equality - Σ v_i a_i  is PSD.

The gap is this bound less the mean log-likelihood of the returned density. One pass over the data
computes it, whichever route found that density, with v_i = w_i / (a_i·c) or the route's own duals.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from .._backend import PSD, Program, solve, svec
from .._core.validation import check_int, check_real
from ._cone import Cone, Maps
from ._factored import Stack, cold_starts, minimise
from ._observations import Observations

SOLVERS = ("auto", "ipm", "cvxpy")
_DEFAULT_TOL = {"auto": 1e-8, "ipm": 1e-8, "cvxpy": 1e-6}
_DEFAULT_MAX_ITER = 3000
_SUMMARY_POINTS = 384
_PASSES = 5  # For each size of summary.
_ITERATIONS_PER_PASS = 300  # A pass aims well below `tol`, which rounding may not allow.


class Controls(NamedTuple):
    """How to solve. `tol` bounds the gap per row."""

    solver: str
    tol: float | None
    max_iter: int | None
    options: Mapping[str, Any] | None


class Fit(NamedTuple):
    """A density's coefficients, and its total log-likelihood and gap in the data's units."""

    coefficients: np.ndarray
    log_likelihood: float
    gap: float
    n_iter: int
    converged: bool


class _Audit(NamedTuple):
    log_likelihood: float  # Per row, in standard units.
    gap: float
    pull: np.ndarray  # Σ w_i a_i / (a_i·c): the gradient of the log-likelihood.


class Problem:
    """Maximum likelihood over a cone, for observations in the base's standard units."""

    def __init__(self, cone: Cone, maps: Maps, data: Observations) -> None:
        self.cone, self.maps, self.data, self.total = cone, maps, data, data.total
        self.lift = np.eye(cone.n_variables) if maps.lift is None else maps.lift[0]
        self.cost = maps.cost[0]
        self.equality = None if maps.equality is None else maps.equality[0]

    @np.errstate(all="ignore")
    def solve(self, controls: Controls) -> Fit:
        """Solve by the route that `controls` names."""
        limits = {"tol": controls.tol, "max_iter": controls.max_iter, **(controls.options or {})}
        tol = limits["tol"] or _DEFAULT_TOL[controls.solver]
        if controls.solver == "auto":
            _check_newton_options(controls.options or {})
            variables, audit, n_iter = self._by_newton(tol, limits["max_iter"] or _DEFAULT_MAX_ITER)
        else:
            variables, audit, n_iter = self._by_backend(controls, tol)
        log_likelihood = self.data.constant + self.total * audit.log_likelihood
        gap = self.total * audit.gap
        return Fit(self.lift @ variables, log_likelihood, gap, n_iter, bool(audit.gap <= tol))

    def _stack(self, data: Observations) -> Stack:
        rows = self.lift.T @ self.cone.space.design(data)[0]
        weights = data.all_counts / data.total
        return Stack(rows[None], self.maps.cost, self.maps.equality, np.zeros(1), weights)

    def _by_newton(self, tol: float, max_iter: int) -> tuple[np.ndarray, _Audit, int]:
        """Solve on a summary, whose gradient is corrected to that of all the data at each pass."""
        n_points, n_iter, starts = _SUMMARY_POINTS, 0, None
        while True:
            summary = self.data.summary(n_points)
            stack = plain = self._stack(summary)
            for _ in range(_PASSES):
                starts = cold_starts(self.cone, stack) if starts is None else starts
                budget = min(max_iter - n_iter, _ITERATIONS_PER_PASS)
                found = minimise(self.cone, stack, starts, 1e-3 * tol, budget)
                n_iter += found.n_iter
                variables = self.cone.variables(found.factors[0])
                variables /= self.cost @ variables
                audit = self.audit(variables)
                if audit.gap <= tol or n_iter >= max_iter or np.isinf(found.loss[0]):
                    return variables, audit, n_iter
                if np.isinf(audit.gap):
                    break
                starts, rows = found.factors[:, None], plain.rows[0]
                error = audit.pull - rows @ (plain.weights / (variables @ rows))
                stack = plain._replace(cost=plain.cost - error)
            if summary is self.data:
                return variables, audit, n_iter
            n_points, starts = 8 * n_points, None

    def program(self) -> tuple[Program, np.ndarray]:
        """State the problem for the backend, with rows of unit length. Return their lengths too."""
        stack = self._stack(self.data)
        lengths = np.abs(stack.rows[0]).max(axis=0)
        to_variables = np.hstack([svec(self.cone.forms[:, at, at]) for at in self.cone.blocks])
        equalities = None if self.equality is None else self.equality[None] @ to_variables
        program = Program(
            [PSD(at.stop - at.start) for at in self.cone.blocks],
            cost=self.cost @ to_variables,
            equality_matrix=equalities,
            rows=(stack.rows[0] / lengths).T,
            weights=stack.weights,
            lift=to_variables,
        )
        return program, lengths

    def _by_backend(self, controls: Controls, tol: float) -> tuple[np.ndarray, _Audit, int]:
        program, lengths = self.program()
        solution = solve(
            program,
            controls.solver,
            tol=1e-2 * tol,
            max_iter=controls.max_iter,
            options=controls.options,
        )
        if np.isfinite(solution.x).all():
            variables = self._feasible(program.split(solution.x))
            audit = self.audit(variables)
            if np.isfinite(audit.log_likelihood):
                duals = solution.v / lengths
                bound = program.weights @ np.log(program.weights / duals)
                bound += self._log_bound(solution.v @ program.rows)
                achieved = program.weights @ np.log(lengths * (program.rows @ variables))
                gap = max(float(np.fmin(audit.gap, bound - achieved)), 0.0)
                return variables, audit._replace(gap=gap), solution.n_iter
        # The route has no density to offer. Any one will do to report that, with its true gap.
        stack = self._stack(self.data.summary(_SUMMARY_POINTS))
        start = minimise(self.cone, stack, cold_starts(self.cone, stack), 0.0, max_iter=0)
        variables = self.cone.variables(start.factors[0])
        return variables, self.audit(variables), solution.n_iter

    def _feasible(self, blocks: list[np.ndarray]) -> np.ndarray:
        """Return the variables of the density that a solver's blocks describe to its tolerance."""
        values, vectors = np.linalg.eigh(scipy.linalg.block_diag(*blocks))
        roots = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        factors = np.hstack([roots, np.zeros_like(roots)])
        if self.equality is not None:
            for _ in range(3):
                pushed = factors @ self.cone.matrix(self.equality)
                factors -= 0.5 * np.vdot(pushed, factors) / np.vdot(pushed, pushed) * pushed
        variables = self.cone.variables(factors).sum(axis=0)
        return variables / (self.cost @ variables)

    def audit(self, variables: np.ndarray) -> _Audit:
        """Compute a density's likelihood and gap on all the data, a chunk at a time."""
        coefficients = self.lift @ variables
        pull, log_likelihood = np.zeros(len(coefficients)), 0.0
        for chunk in self.data.chunks(len(coefficients)):
            rows, log_scale = self.cone.space.design(chunk)
            likelihoods, weights = coefficients @ rows, chunk.all_counts / self.total
            log_likelihood += float(weights @ (np.log(likelihoods) + log_scale))
            pull += rows @ (weights / likelihoods)
        pull = pull @ self.lift
        if not (np.isfinite(log_likelihood) and np.isfinite(pull).all()):
            return _Audit(-math.inf, math.inf, pull)
        return _Audit(log_likelihood, max(self._log_bound(pull), 0.0), pull)

    def _log_bound(self, pull: np.ndarray) -> float:
        """Return log λ for a λ that the module's docstring allows, with pull = Σ v_i a_i."""
        half = slice(self.cone.factor_size // 2)
        mass, target = (self.cone.matrix(linear)[half, half] for linear in (self.cost, pull))
        if not np.isfinite(target).all():
            return math.inf
        if self.equality is not None:
            # On the cone the equality adds nothing. Use it to make the mass definite, and the
            # slack as nearly so as it can be.
            equality = self.cone.matrix(self.equality)[half, half]
            slack = _most_definite(mass - target, equality)
            mass = _most_definite(mass, equality)
            target = mass - slack
        try:
            return float(np.log(scipy.linalg.eigvalsh(target, mass)[-1]))
        except np.linalg.LinAlgError:
            return math.inf


def _most_definite(matrix: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return the point of the line matrix + y direction with the largest smallest eigenvalue."""

    def slope(y: float) -> float:
        vector = np.linalg.eigh(matrix + y * direction)[1][:, 0]
        return float(vector @ direction @ vector)

    for width in 10.0 ** np.arange(12):
        if slope(-width) > 0 > slope(width):
            y = scipy.optimize.brentq(slope, -width, width, xtol=1e-15, maxiter=200, disp=False)
            return matrix + y * direction
    return matrix


def _check_newton_options(options: Mapping[str, Any]) -> None:
    if unknown := sorted(set(options) - {"tol", "max_iter"}):
        raise ValueError(
            f"solver='auto' takes 'tol' and 'max_iter' in solver_options, got {unknown}. Choose "
            "the solver that those options belong to."
        )
    check_real(options.get("tol", 1.0), "solver_options['tol']", above=0)
    check_int(options.get("max_iter", 1), "solver_options['max_iter']", 1)
