"""The interior-point core: Mehrotra's predictor-corrector, from an infeasible start.

With slacks s for the arguments of the logs, it applies Newton's method to

    E x = b,    A x = s,    Aᵀv + Eᵀy + z = c,    x∘z = μ e,    s_i v_i = max(w_i, μ ν / N)

while μ falls to 0; ν is the degree of the cone and N the number of rows. The last equation
treats a log term as an inequality for as long as its weight is negligible beside the gap.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.solver_options import read_solver_options
from .._core.validation import check_real
from .cones import Pair
from .newton import Equalities, NewtonSystem, curvature_root
from .program import Program, Solution, Status
from .rays import feasibility_program, proves_infeasible, proves_unbounded

_DEFAULTS = {"tol": 1e-9, "max_iter": 200, "step_fraction": 0.99}
# Iterations without progress before giving up. Fewer save time, but end slow solves too.
_PATIENCE = 15


@dataclass
class _Point:
    """An iterate. `pairs` holds x and z, cone by cone."""

    pairs: list[Pair]
    y: np.ndarray
    s: np.ndarray
    v: np.ndarray

    def __post_init__(self) -> None:
        self.x = np.concatenate([pair.x for pair in self.pairs])
        self.z = np.concatenate([pair.z for pair in self.pairs])
        self.scaled = np.concatenate([pair.scaled for pair in self.pairs])


class _Residuals(NamedTuple):
    equality: np.ndarray
    slack: np.ndarray
    dual: np.ndarray
    primal_value: float
    dual_value: float
    error: float  # The largest of the relative residuals and the gap.
    distance: float  # Their absolute sum, which falls steadily while the method works.


class _Step(NamedTuple):
    """A direction. `x` and `z` are in scaled variables."""

    x: np.ndarray
    z: np.ndarray
    y: np.ndarray
    s: np.ndarray
    v: np.ndarray


def solve_ipm(
    program: Program,
    options: Mapping[str, Any],
    callback: Callable[[], object],
    diagnose: bool = True,
) -> Solution:
    """Run the method. `options` may set `tol`, `max_iter` and `step_fraction`.

    With `diagnose`, a failure is examined for proof that the program has no optimum.
    """
    tol, max_iter, step_fraction = _read_options(options)
    equalities = Equalities(program.equality_matrix, program.equality_rhs)
    zero_row = not program.rows.any(axis=1).all()
    zero_lift = len(program.rows) and program.lift is not None and not program.lift.any()
    if zero_row or zero_lift or not equalities.consistent:
        return Solution.without_point(program, Status.INFEASIBLE, 0)
    method = _Method(program, equalities, step_fraction)
    point = method.start()
    best_point, best = point, method.residuals(point)
    residuals, closest, stalled = best, best.distance, 0
    status, n_iter = Status.INACCURATE, 0
    while best.error > tol and stalled < _PATIENCE:
        if n_iter == max_iter:
            status = Status.ITERATION_LIMIT
            break
        try:
            with _strict_arithmetic():
                point = method.advance(point, residuals)
                residuals = method.residuals(point)
        except (np.linalg.LinAlgError, FloatingPointError):
            break
        n_iter += 1
        callback()
        if residuals.error <= best.error:
            best_point, best = point, residuals
        stalled = 0 if residuals.distance < 0.99 * closest else stalled + 1
        closest = min(closest, residuals.distance)
    if best.error > tol and diagnose and (verdict := method.diagnose(point, residuals)):
        return Solution.without_point(program, verdict, n_iter)
    return Solution(
        x=best_point.x,
        y=equalities.original_multipliers(best_point.y),
        z=best_point.z,
        v=best_point.v,
        primal_value=best.primal_value,
        dual_value=best.dual_value,
        status=Status.OPTIMAL if best.error <= tol else status,
        n_iter=n_iter,
    )


def _read_options(options: Mapping[str, Any]) -> tuple[float, int, float]:
    settings = read_solver_options("ipm", options, **_DEFAULTS)
    step_fraction = check_real(settings["step_fraction"], "step_fraction", above=0, below=1)
    return settings["tol"], settings["max_iter"], step_fraction


def _strict_arithmetic() -> np.errstate:
    return np.errstate(over="raise", divide="raise", invalid="raise")


def _norm(vector: np.ndarray) -> float:
    return math.sqrt(vector @ vector)


class _Method:
    """The parts of an iteration, for one program."""

    def __init__(self, program: Program, equalities: Equalities, step_fraction: float) -> None:
        self.program, self.equalities, self.step_fraction = program, equalities, step_fraction
        used = [index for index, cone in enumerate(program.cones) if cone.size]
        self.cones = [program.cones[index] for index in used]
        self.blocks = [program.blocks[index] for index in used]
        self.degree = sum(cone.degree for cone in self.cones)
        self.signed = bool(program.rows.min(initial=0) < 0)

    def start(self) -> _Point:
        """Start at multiples of the identity, sized by the equalities or else by the cost."""
        program = self.program
        identity = np.concatenate([cone.identity() for cone in self.cones])
        mass = float(program.weights.sum())
        price = float(np.abs(program.cost) @ identity)
        primal = _norm(self.equalities.shortest_solution) / math.sqrt(self.degree)
        if primal == 0:
            primal = mass / price if mass and price else 1.0
        # A start that is too large costs an iteration, and one that is too small many.
        primal *= 3
        arguments = program.log_arguments(primal * identity)
        caution = 1
        if arguments.min(initial=math.inf) <= 0:
            # Outside the domain of the logs, use the largest arguments that such an x can give.
            stretch = 1 if program.lift is None else np.linalg.norm(program.lift, 2)
            arguments = np.linalg.norm(program.rows, axis=1) * stretch * primal * _norm(identity)
            caution = 3
        pull = _norm(program.cost) + _norm(program.combine_rows(program.weights / arguments))
        dual = caution * pull / math.sqrt(self.degree) or 1.0
        v = self._log_products(primal * dual) / arguments
        pairs = [cone.pair(primal, dual) for cone in self.cones]
        return _Point(pairs, np.zeros(len(self.equalities.rhs)), arguments, v)

    def residuals(self, point: _Point) -> _Residuals:
        program, equalities = self.program, self.equalities
        arguments = program.log_arguments(point.x)
        pull = program.combine_rows(point.v)
        equality = equalities.rhs - equalities.matrix @ point.x
        slack = arguments - point.s
        dual = program.cost - pull - point.y @ equalities.matrix - point.z
        primal_value = program.primal_value(point.x, arguments)
        dual_value = program.dual_value(equalities.original_multipliers(point.y), point.v)
        # The mismatch of the log terms counts to first order, though the gap feels only its
        # square: callers certify a fit from x alone, with v = w / Ax.
        mismatch = float(np.abs(arguments * point.v - program.weights).sum())
        complementarity = float(point.scaled @ point.scaled) + mismatch
        gap = max(complementarity, abs(primal_value - dual_value))
        error = max(
            _norm(equality) / max(1, _norm(equalities.rhs)),
            _norm(dual) / max(1, _norm(program.cost), _norm(pull)),
            gap / max(1, min(abs(primal_value), abs(dual_value))),
        )
        distance = complementarity + _norm(equality) + _norm(dual)
        return _Residuals(equality, slack, dual, primal_value, dual_value, error, distance)

    def diagnose(self, point: _Point, residuals: _Residuals) -> Status | None:
        """Look for a proof that there is no optimum.

        A blocked iterate or its Newton step is often one. If not, a second program seeks it.
        """
        rays = [(point.x, point.y, point.v)]
        with contextlib.suppress(np.linalg.LinAlgError, FloatingPointError), _strict_arithmetic():
            step = self._predictor(self._factorise(point), point, residuals)
            rays.append((self._unscale(point, step.x), step.y, np.maximum(step.v, 0)))
        size = max(1, _norm(self.equalities.shortest_solution))
        for x, y, v in rays:
            if proves_infeasible(self.program, self.equalities.original_multipliers(y), v, size):
                return Status.INFEASIBLE
            if proves_unbounded(self.program, x):
                return Status.UNBOUNDED
        if _norm(residuals.equality) > 1e-8 * size:
            relaxed = feasibility_program(self.cones, self.equalities.matrix, self.equalities.rhs)
            y = solve_ipm(relaxed, {"tol": 1e-11}, lambda: None, diagnose=False).y
            y = self.equalities.original_multipliers(y)
            if proves_infeasible(self.program, y, np.zeros_like(point.v), size):
                return Status.INFEASIBLE
        return None

    def advance(self, point: _Point, residuals: _Residuals) -> _Point:
        """Predict how far μ can fall, then step to that target with a second-order correction."""
        system = self._factorise(point)
        affine = self._predictor(system, point, residuals)
        reach = min(1.0, self._boundary(point, affine))
        mu = point.scaled @ point.scaled / self.degree
        predicted = (point.scaled + reach * affine.x) @ (point.scaled + reach * affine.z)
        ratio = min(1.0, max(predicted / self.degree / mu, 0.0))
        target = mu * ratio ** max(1, 3 * reach**2)
        step = self._direction(system, point, residuals, *self._targets(point, target, affine))
        limit = self._boundary(point, step)
        if limit < max(reach / 2, 0.1):
            # Far from the central path the correction can do harm, so move towards the path.
            still = _Step(*map(np.zeros_like, affine))
            targets = self._targets(point, max(target, mu / 2), still)
            step = self._direction(system, point, residuals, *targets)
            limit = self._boundary(point, step)
        fraction = self.step_fraction * (0.7 + 0.3 * min(1.0, limit))
        length = min(1.0, fraction * limit)
        pairs = [
            pair.moved(length * step.x[block], length * step.z[block])
            for pair, block in self._each(point)
        ]
        return _Point(
            pairs, point.y + length * step.y, point.s + length * step.s, point.v + length * step.v
        )

    def _predictor(self, system: NewtonSystem, point: _Point, residuals: _Residuals) -> _Step:
        mismatch = self.program.weights - point.s * point.v
        return self._direction(system, point, residuals, -point.scaled, mismatch)

    def _targets(self, point: _Point, mu: float, affine: _Step) -> tuple[np.ndarray, np.ndarray]:
        """Return the right-hand sides that aim at the central point of `mu`."""
        centring = [
            pair.centring(mu, affine.x[block], affine.z[block]) for pair, block in self._each(point)
        ]
        products = self._log_products(mu)
        corrected = np.maximum(products - affine.s * affine.v, products / 4)
        return np.concatenate(centring), corrected - point.s * point.v

    def _log_products(self, mu: float) -> np.ndarray:
        """Return s∘v on the central path."""
        weights = self.program.weights
        return np.maximum(weights, mu * self.degree / max(len(weights), 1))

    def _each(self, point: _Point) -> Iterable[tuple[Pair, slice]]:
        return zip(point.pairs, self.blocks, strict=True)

    def _scale(self, point: _Point, functionals: np.ndarray) -> np.ndarray:
        parts = [pair.scale(functionals[..., block]) for pair, block in self._each(point)]
        return np.concatenate(parts, axis=-1)

    def _unscale(self, point: _Point, step: np.ndarray) -> np.ndarray:
        return np.concatenate([pair.unscale(step[block]) for pair, block in self._each(point)])

    def _factorise(self, point: _Point) -> NewtonSystem:
        root = curvature_root(self.program.rows, point.v / point.s, self.signed)
        if self.program.lift is not None:
            root = root @ self.program.lift
        stacked = np.concatenate([self.equalities.matrix, root])
        return NewtonSystem(self._scale(point, stacked), len(self.equalities.rhs))

    def _direction(
        self,
        system: NewtonSystem,
        point: _Point,
        residuals: _Residuals,
        centring: np.ndarray,
        log_centring: np.ndarray,
    ) -> _Step:
        """Remove the residuals, with dx + dz = `centring` and v ds + s dv = `log_centring`."""
        pull = self.program.combine_rows((log_centring - point.v * residuals.slack) / point.s)
        dx, dy = system.solve(
            centring + self._scale(point, pull - residuals.dual), residuals.equality
        )
        ds = self.program.log_arguments(self._unscale(point, dx)) + residuals.slack
        return _Step(dx, centring - dx, dy, ds, (log_centring - point.v * ds) / point.s)

    def _boundary(self, point: _Point, step: _Step) -> float:
        """Return the step length at which the first variable reaches the edge of its cone."""
        rates = [-(step.s / point.s).min(initial=0), -(step.v / point.v).min(initial=0)]
        for pair, block in self._each(point):
            rates += [pair.decrease_rate(step.x[block]), pair.decrease_rate(step.z[block])]
        return 1 / max(*rates, 1e-3)
