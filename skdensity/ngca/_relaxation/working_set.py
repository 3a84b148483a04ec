"""Problem (11) where G is 0, by an interior-point method on a working set of test functions.

The best X is then diagonal, with weights λ on the simplex, and the problem is

    min t    subject to    s_l = t - u_l'(I - P) u_l ≥ 0,    P ⪰ 0,    I - P ⪰ 0,    tr P = m.

Its multipliers are λ, A, B and ν, with A - B = ν I - Σ λ_l u_l u_l'. One congruence makes the
Nesterov-Todd scalings of both matrix cones diagonal, so a Newton step needs a linear system in λ
alone, not in the d²/2 entries of P. Few weights end up positive, so only the test functions that P
has left furthest out take part.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lu_factor, lu_solve

from .problem import RelaxationBounds

# Half the size of the first working set. A larger set needs fewer enlargements, and each Newton
# step's time grows with the cube of its size.
_HALF_FIRST_SET = 64
# The most Newton steps on one working set. It bounds the time lost where rounding stalls them.
_MAX_STEPS = 60


class _WorkingSetIterate(NamedTuple):
    """The pairs (s, λ), (P, A) and (I - P, B), or a step in them."""

    slacks: np.ndarray
    weights: np.ndarray
    inside: np.ndarray
    inside_dual: np.ndarray
    outside: np.ndarray
    outside_dual: np.ndarray

    @property
    def gap(self) -> float:
        return sum(float(np.vdot(a, b)) for a, b in zip(self[::2], self[1::2], strict=True))

    def plus(self, step: _WorkingSetIterate, length: float) -> _WorkingSetIterate:
        return _WorkingSetIterate(*(a + length * b for a, b in zip(self, step, strict=True)))


class _WorkingSetNewtonSystem:
    """The Newton system at a feasible point."""

    def __init__(self, columns: np.ndarray, point: _WorkingSetIterate) -> None:
        self._columns, self._point = columns, point
        factors = np.linalg.cholesky(np.array(point[2:]))
        # R with R' P R = R⁻¹ A R⁻ᵀ = diag(values), and its like for I - P and B. Then V = R R'.
        left, self._values, right = np.linalg.svd(_transposed(factors[1::2]) @ factors[::2])
        sizes = np.sqrt(self._values)[:, None]
        self._roots = roots = factors[1::2] @ left / sizes
        self._scalings = roots @ _transposed(roots)
        # R and R⁻ᵀ, in the order of the four matrices of a point.
        self._congruences = np.empty_like(factors)
        self._congruences[::2] = roots
        self._congruences[1::2] = factors[::2] @ _transposed(right) / sizes
        self._axes = axes = eigh(self._scalings[0], self._scalings.sum(axis=0))[1]
        shares = ((axes.T @ roots) ** 2).sum(axis=2)
        self._response = 1 / (shares.T @ shares)

        size = columns.shape[1]
        through_trace = self._solve_cones(np.eye(len(columns)))
        system = np.zeros((size + 2, size + 2))
        system[:size, :size] = schur_complement(axes.T @ columns, self._response)
        system[range(size), range(size)] += point.slacks / point.weights
        system[size, :size] = system[:size, size] = -_quadratic(through_trace, columns)
        system[size, size] = np.trace(through_trace)
        system[-1, :size] = system[:size, -1] = 1
        self._factors = lu_factor(system, check_finite=False)

    def _solve_cones(self, matrix: np.ndarray) -> np.ndarray:
        """Return the D with V₁ D V₁ + V₂ D V₂ = `matrix`."""
        return self._axes @ (self._axes.T @ matrix @ self._axes * self._response) @ self._axes.T

    def step(self, mu: float, predictor: _WorkingSetIterate | None = None) -> _WorkingSetIterate:
        """Return the step towards the central point at `mu`, corrected for a `predictor` step."""
        point, columns, values = self._point, self._columns, self._values[:, None]
        target = mu / point.weights - point.slacks
        residuals = (mu / values - values) * np.eye(len(columns))
        if predictor is not None:
            # Mehrotra's correction: the products that the linearisation leaves out.
            target -= predictor.slacks * predictor.weights / point.weights
            scaled = self._scaled(predictor)
            products = scaled[::2] @ scaled[1::2]
            residuals -= (products + _transposed(products)) / (values + _transposed(values))
        residuals = self._roots @ residuals @ _transposed(self._roots)
        free = self._solve_cones(residuals[0] - residuals[1])
        right = np.concatenate([target - _quadratic(free, columns), [np.trace(free), 0]])
        solution = lu_solve(self._factors, right, check_finite=False)
        weights, (shift, level) = solution[:-2], solution[-2:]
        change = (columns * weights) @ columns.T - shift * np.eye(len(columns))
        inside = free + self._solve_cones(change)
        inside = (inside + inside.T) / 2
        outside_dual = residuals[1] + self._scalings[1] @ inside @ self._scalings[1]
        slacks = level + _quadratic(inside, columns)
        return _WorkingSetIterate(
            slacks, weights, inside, outside_dual - change, -inside, outside_dual
        )

    def _scaled(self, step: _WorkingSetIterate) -> np.ndarray:
        return _transposed(self._congruences) @ np.array(step[2:]) @ self._congruences

    def step_length(self, step: _WorkingSetIterate) -> float:
        """Return the length, 1 at most, that goes most of the way to the boundary."""
        sizes = np.sqrt(self._values).repeat(2, axis=0)[:, None]
        scaled = self._scaled(step) / (sizes * _transposed(sizes))
        ratios = np.array(step[:2]) / np.array(self._point[:2])
        return 1 / max(1.0, -min(np.linalg.eigvalsh(scaled).min(), ratios.min()) / 0.97)


def schur_complement(rotated: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return Σ_ij response_ij (r_i r_j)(r_i r_j)' for the rows r of `rotated`.

    The response has a low numerical rank, which saves a factor of about d/20.
    """
    scale = np.sqrt(np.diag(response))
    values, vectors = np.linalg.eigh(response / np.outer(scale, scale))
    matters = np.abs(values) > 1e-15 * np.abs(values).max()
    total = np.zeros((rotated.shape[1],) * 2)
    for value, vector in zip(values[matters], vectors.T[matters], strict=True):
        total += value * ((rotated.T * (scale * vector)) @ rotated) ** 2
    return total


def _transposed(stack: np.ndarray) -> np.ndarray:
    return stack.swapaxes(1, 2)


def _quadratic(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return (columns * (matrix @ columns)).sum(axis=0)


def _follow_path(columns: np.ndarray, bounds: RelaxationBounds, n_steps: int) -> _WorkingSetIterate:
    """Solve the problem on `columns`, of length 1 at most, and count the steps in `bounds`."""
    order, size = columns.shape
    identity, share = np.eye(order), bounds.trace / order
    point = _WorkingSetIterate(
        slacks=1.5 - (1 - share) * (columns**2).sum(axis=0),
        weights=np.full(size, 1 / size),
        inside=share * identity,
        inside_dual=1.2 * identity - columns @ columns.T / size,
        outside=(1 - share) * identity,
        outside_dual=0.1 * identity,
    )
    for _ in range(n_steps):
        if point.gap < max(bounds.tol / 2 * _quadratic(point.outside, columns).max(), 1e-14):
            break
        bounds.n_iter += 1
        try:
            newton = _WorkingSetNewtonSystem(columns, point)
        except np.linalg.LinAlgError:
            break  # Rounding has reached the boundary. The bounds still hold for this point.
        predictor = newton.step(0.0)
        mu = max((1 - newton.step_length(predictor)) ** 2, 0.02) * point.gap / (size + 2 * order)
        step = newton.step(mu, predictor)
        point = point.plus(step, newton.step_length(step))
    return point


def solve_by_working_set(
    bounds: RelaxationBounds, max_iter: int, callback: Callable[[], object]
) -> None:
    """Narrow `bounds`, for a problem whose G is 0."""
    gradients = bounds.problem.gradients
    residuals = (gradients**2).sum(axis=0)
    gradients = gradients / np.sqrt(residuals.max())
    chosen = np.zeros(len(residuals), bool)
    half_first_set = max(_HALF_FIRST_SET, 2 * int(bounds.trace))
    while bounds.n_iter < max_iter and not bounds.converged and not chosen.all():
        furthest = np.argsort(np.where(chosen, np.inf, -residuals), kind="stable")
        chosen[furthest[: max(2 * half_first_set - chosen.sum(), chosen.sum() // 2)]] = True
        span, columns = np.linalg.qr(gradients[:, chosen])
        point = _follow_path(columns, bounds, min(max_iter - bounds.n_iter, _MAX_STEPS))
        weights = np.zeros(len(chosen))
        weights[chosen] = point.weights
        projector = span @ point.inside @ span.T
        bounds.offer_weights(weights)
        bounds.offer_projector(projector)
        residuals = _quadratic(np.eye(len(projector)) - projector, gradients)
        callback()
