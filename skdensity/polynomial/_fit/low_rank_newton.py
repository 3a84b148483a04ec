"""Newton's method on the factor, for a whole batch of likelihood problems at once.

Each problem minimises log(cost·c) - Σ w_i log(a_i·c) over the variables c of a cone, perhaps with
equality·c = 0. Written in the factor u, c = c(u), it has no inequalities and few unknowns, and
starts warm from a neighbouring problem. It is no longer convex, but the convex problem still
tests a solution: with cost·c = 1, let S be the matrix of the form

    (cost + y equality - Σ w_i a_i / (a_i·c)) · c(u).

The gradient is 2 S u, and u is optimal exactly when S is positive semidefinite as well. The most
negative eigenvalue of S estimates the duality gap. It is also the damping that makes the Hessian
positive definite, so steps run away from saddle points, and converge quadratically as it vanishes.

The windows of truncated rows have negative weights. The problem in c is then not convex either, and
S tests the convex problem that has their terms replaced by tangents.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._model.cone import DensityCone

# The multiples of a Newton step that the line search tries, all at once. More of them save
# iterations, and make each one slower.
_STEP_LENGTHS = np.array([1.0, 2.0, 0.45, 0.15, 0.02])[:, None]
# The damping over the least that makes the Hessian definite. More is safer, and slower.
_DAMPING = 1.1
# Rotating u₁ into u₂ changes nothing, so the Hessian is singular without some damping. More would
# slow the last steps.
_LEAST_DAMPING = 1e-10
# Changes of the loss below this are taken for rounding.
_ROUNDING = 1e-14
# One cold start for each: how fast its Gram matrix's diagonal falls with the degree. More starts
# suit more kinds of data, and each costs an evaluation.
_INTERIOR_DECAYS = (0.6, 0.85, 1.0)


class ProblemBatch(NamedTuple):
    """Problems over one cone. The first axis of each part but `weights` runs over them."""

    rows: np.ndarray  # (problems, variables, observations)
    cost: np.ndarray
    equality: np.ndarray | None
    offset: np.ndarray  # Added to the objective.
    weights: np.ndarray

    def take(self, index: np.ndarray | slice) -> ProblemBatch:
        """Return some of the problems."""
        equality = None if self.equality is None else self.equality[index]
        return ProblemBatch(
            self.rows[index], self.cost[index], equality, self.offset[index], self.weights
        )

    def loss(self, variables: np.ndarray) -> np.ndarray:
        """Return the objective for several points of each problem, infinite where undefined."""
        mass = (variables @ self.cost[:, :, None])[:, :, 0]
        loss = np.log(mass) - np.log(variables @ self.rows) @ self.weights + self.offset[:, None]
        return np.where(np.isfinite(loss), loss, np.inf)


class FactorDerivatives:
    """The derivatives of a batch of problems at feasible factors of unit mass."""

    def __init__(self, cone: DensityCone, batch: ProblemBatch, factors: np.ndarray) -> None:
        self.batch = batch
        self.jacobian = cone.jacobian(factors)
        self.variables = 0.5 * (factors[:, None] @ self.jacobian)
        self.likelihoods = self.variables @ batch.rows
        residual = (
            batch.cost - (batch.rows @ (batch.weights / self.likelihoods).swapaxes(1, 2))[..., 0]
        )
        self.gradient = self.jacobian @ residual[..., None]
        self.multiplier = np.zeros(len(factors))
        if batch.equality is not None:
            self.normal = self.jacobian @ batch.equality[..., None]
            self.multiplier = -_dot(self.gradient, self.normal) / _dot(self.normal, self.normal)
            self.gradient += self.multiplier[:, None, None] * self.normal
            residual += self.multiplier[:, None] * batch.equality
        self.slack = cone.matrix(np.where(np.abs(residual) < 1e300, residual, 0.0))
        self.gap = np.maximum(-cone.smallest_eigenvalue(self.slack), 0.0)

    def solve(self, right: np.ndarray, shift: np.ndarray | float = 0.0) -> np.ndarray:
        """Solve with the damped Hessian. With an equality, `right` has one more row, for it."""
        slopes = self.jacobian @ self.batch.rows
        slopes *= np.sqrt(np.abs(weights := self.batch.weights)) / self.likelihoods
        signed = slopes if weights.min() >= 0 else slopes * np.sign(weights)
        hessian = signed @ slopes.swapaxes(1, 2)
        hessian += 2 * self.slack
        diagonal = np.einsum("bii->bi", hessian)
        diagonal *= 1 + _ROUNDING
        diagonal += (2 * _DAMPING * self.gap + _LEAST_DAMPING + shift)[:, None]
        if self.batch.equality is not None:
            corner = np.full((len(hessian), 1, 1), -1e-30)
            hessian = np.block([[hessian, self.normal], [self.normal.swapaxes(1, 2), corner]])
        try:
            return np.linalg.solve(hessian, right)
        except np.linalg.LinAlgError:  # One singular matrix must not stop the others.
            return np.linalg.pinv(np.nan_to_num(hessian), hermitian=True) @ right

    def residual(self) -> np.ndarray:
        """Return the gradient, as a right side for `solve`."""
        if self.batch.equality is None:
            return self.gradient
        return np.concatenate([self.gradient, np.zeros((len(self.gradient), 1, 1))], axis=1)


class FactorMinima(NamedTuple):
    """Where `minimise` stopped."""

    factors: np.ndarray
    loss: np.ndarray
    n_iter: int


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left.swapaxes(1, 2) @ right)[:, 0, 0]


def _project_on_equality(form: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Move several factors of each problem along E u onto uᵀEu = 0. NaN if that line misses."""
    normal = factors @ form
    excess, slope = (normal * factors).sum(axis=2), np.square(normal).sum(axis=2)
    curvature = ((normal @ form) * normal).sum(axis=2)
    step = excess / (slope + np.sqrt(slope**2 - excess * curvature))
    return factors - step[..., None] * normal


def _rescale_to_equality(form: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Reach uᵀEu = 0 from any distance, by scaling the parts of u on which E has either sign."""
    values, vectors = np.linalg.eigh(np.nan_to_num(form, posinf=0.0, neginf=0.0))
    parts = factors @ vectors
    above, below = (parts**2 @ np.maximum(sign * values, 0.0)[..., None] for sign in (1, -1))
    scaled = parts * np.where(values[:, None] > 0, below / above, above / below) ** 0.25
    return scaled @ vectors.swapaxes(1, 2)


def _best_of(
    cone: DensityCone, batch: ProblemBatch, candidates: np.ndarray, may_be_far: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return each problem's best candidate, feasible and of unit mass, and its loss."""
    if batch.equality is not None:
        form = cone.matrix(batch.equality)
        restored = _project_on_equality(form, candidates)
        if may_be_far and (missed := np.isnan(restored).any(axis=(1, 2))).any():
            restored[missed] = _rescale_to_equality(form[missed], candidates[missed])
        candidates = restored
    variables = cone.variables(candidates)
    losses = batch.loss(variables)
    losses[:, 0] -= _ROUNDING  # Prefer the full step where the losses differ only by rounding.
    best = np.arange(len(losses)), losses.argmin(axis=1)
    mass = (variables[best] * batch.cost).sum(axis=1, keepdims=True)
    return candidates[best] / np.sqrt(mass), losses[best]


def cold_starts(cone: DensityCone, batch: ProblemBatch) -> np.ndarray:
    """Return the same few factors for each problem: densities without zeros, narrow to wide."""
    return np.broadcast_to(
        _interior_factors(cone), (len(batch.cost), *_interior_factors(cone).shape)
    )


@functools.lru_cache(maxsize=256)
def _interior_factors(cone: DensityCone) -> np.ndarray:
    """Factorise the polynomials of a few diagonal blocks, by the Gauss-Newton method."""
    degrees = np.concatenate([np.arange(at.stop - at.start) for at in cone.blocks])
    roots = np.array(_INTERIOR_DECAYS)[:, None] ** degrees
    targets = roots**2 @ np.einsum("kii->ik", cone.forms)[: len(degrees)]
    complex_factors = np.exp(0.5j * np.pi * degrees**2 / (degrees.max() + 1.3)) * roots
    factors = np.hstack([complex_factors.real, complex_factors.imag])
    for _ in range(25):
        jacobian, error = cone.jacobian(factors), cone.variables(factors) - targets
        damping = 0.1 * np.linalg.norm(error, axis=1)[:, None, None] + 1e-12
        normal = jacobian.swapaxes(1, 2) @ jacobian + damping * np.eye(cone.n_variables)
        factors = factors - (jacobian @ np.linalg.solve(normal, error[..., None]))[..., 0]
    return factors


def minimise(
    cone: DensityCone,
    batch: ProblemBatch,
    starts: np.ndarray,
    tol: float,
    max_iter: int,
    ceiling: np.ndarray | float = np.inf,
) -> FactorMinima:
    """Solve each problem from the best of its `starts`, until its gap is below `tol`.

    A problem is given up as soon as its dual bound shows that its loss stays above `ceiling`.
    Call this with floating-point warnings off: an infeasible problem ends with an infinite loss.
    """
    factors, loss = _best_of(cone, batch, starts, may_be_far=True)
    ceiling = np.full(loss.shape, ceiling)
    active = np.arange(len(loss))
    going = np.isfinite(loss)
    shift = np.zeros(len(loss))
    n_iter = 0
    while n_iter < max_iter and going.any():
        if not going.all():
            active, batch = active[going], batch.take(going)
        n_iter += 1
        point = FactorDerivatives(cone, batch, factors[active])
        going = (point.gap > tol) & (loss[active] - np.log1p(point.gap) < ceiling[active])
        if not going.any():
            break
        step = point.solve(point.residual(), shift[active])[:, : cone.factor_size].swapaxes(1, 2)
        moved, lower = _best_of(cone, batch, factors[active, None] - _STEP_LENGTHS * step)
        better = lower <= loss[active] + _ROUNDING
        factors[active[better]], loss[active[better]] = moved[better], lower[better]
        shift[active] = np.where(better, 0.1 * shift[active], 10 * shift[active] + point.gap + 1e-3)
        going &= shift[active] < 1e8
    return FactorMinima(factors, loss, n_iter)
