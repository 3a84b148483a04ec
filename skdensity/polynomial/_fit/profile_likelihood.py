"""The profile likelihood of one model as a function of θ, and its local maximisation.

With L(u, θ) the loss and H its Hessian in the factor u, the profile min_u L has

    gradient  L_θ - L_θu H⁻¹ L_u,        Hessian  L_θθ - L_θu H⁻¹ L_uθ,

and its minimiser moves by -H⁻¹ (L_u + L_uθ dθ). Derivatives in θ are central differences at a
fixed u, so they need no further solves, and hold for every base, shape and kind of observation.
"""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from .._model.nested_models import NestedModels
from .._model.observations import Observations
from .low_rank_newton import FactorDerivatives, ProblemBatch, cold_starts, minimise

# The step of the differences in θ: truncation error grows with it, and rounding error falls.
_DIFFERENCE_STEP = 3e-5
# Of the trust region, in θ. Larger radii need fewer steps, but can jump past the nearest maximum.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.4, 2.0
# Runs this close in θ are merged. A larger distance saves steps, but can merge distinct maxima.
_SAME_POINT = 0.08
# Newton steps on the factor at each trial θ, without and with the unimodal equality, which slows
# them. Fewer are cheaper, but can reject a good trial.
_INNER_ITERATIONS = (2, 6)
# How far below 0 a density in standard units may lie through rounding alone.
_ROUNDED_ZERO = 1e-10


class ProfilePoints(NamedTuple):
    """Values of θ, with the best factor found at each, and its loss per row."""

    theta: np.ndarray
    factors: np.ndarray
    loss: np.ndarray

    def take(self, index: np.ndarray | slice | list[int]) -> ProfilePoints:
        """Return some of the points."""
        return ProfilePoints(self.theta[index], self.factors[index], self.loss[index])

    def joined(self, other: ProfilePoints) -> ProfilePoints:
        """Return these points, and then the others."""
        return ProfilePoints(*map(np.concatenate, zip(self, other, strict=True)))

    def ranked(self, margin: float = np.inf) -> ProfilePoints:
        """Return the feasible points within `margin` of the best, the best first."""
        order = np.argsort(self.loss, kind="stable")
        return self.take(order[self.loss[order] < self.loss.min(initial=np.inf) + margin])

    def dominated(self) -> np.ndarray:
        """Mark the points that have a better one in about the same place."""
        near = np.square(self.theta[:, None] - self.theta).sum(axis=2) < _SAME_POINT**2
        ranks = np.argsort(np.argsort(self.loss, kind="stable"))
        return (near & (ranks < ranks[:, None])).any(axis=1)


class ProfileLikelihood:
    """The negative profile log-likelihood, per row of `data`, of the model of one degree."""

    def __init__(self, nested: NestedModels, degree: int, data: Observations) -> None:
        self.nested, self.cone, self.data = nested, nested.cone(degree), data.as_terms()
        self.weights = self.data.all_counts / data.total

    def batch(self, theta: np.ndarray) -> ProblemBatch:
        """State the convex problem at each θ."""
        return self._batch_and_lift(theta)[0]

    def _batch_and_lift(self, theta: np.ndarray) -> tuple[ProblemBatch, np.ndarray | None]:
        loc, scale, mode = self.nested.parameters_at(theta)
        rows, log_scale = self.cone.basis.design(self.data, loc[:, None], scale[:, None])
        maps = self.cone.maps(mode, self.nested.base.tilt(scale * self.nested.coordinates.spread))
        if maps.lift is not None:
            rows = maps.lift.swapaxes(1, 2) @ rows
        offset = -log_scale @ self.weights
        return ProblemBatch(rows, maps.cost, maps.equality, offset, self.weights), maps.lift

    def evaluate(
        self,
        theta: np.ndarray,
        starts: np.ndarray | None,
        tol: float,
        max_iter: int,
        ceiling: np.ndarray | float = np.inf,
    ) -> ProfilePoints:
        """Solve the convex problems, from the best of several `starts` each, or from cold."""
        batch, lift = self._batch_and_lift(theta)
        starts = cold_starts(self.cone, batch) if starts is None else starts
        found = minimise(self.cone, batch, starts, tol, max_iter, ceiling)
        if lift is None:
            return ProfilePoints(theta, found.factors, found.loss)
        # With a shape, p ≥ 0 only follows from its slope. Under a steep tilt rounding can break
        # that link, and negative mass away from the data would then pass for a higher likelihood.
        coefficients = (lift @ self.cone.variables(found.factors)[:, :, None])[:, :, 0]
        lowest = (coefficients @ self.cone.basis.heights_at_nodes).min(axis=1)
        return ProfilePoints(
            theta, found.factors, np.where(lowest > -_ROUNDED_ZERO, found.loss, np.inf)
        )

    def derivatives(self, points: ProfilePoints) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the gradient, the Hessian, and the map from (1, dθ) to the factor's change."""
        n_points, n_searched = points.theta.shape
        offsets, first, second = _stencil(n_searched)
        batch = self.batch((offsets[:, None] + points.theta).reshape(-1, n_searched))
        here = FactorDerivatives(self.cone, batch.take(slice(n_points)), points.factors)

        def by_offset(part: np.ndarray) -> np.ndarray:
            return part.reshape(len(offsets), n_points, *part.shape[1:])

        rows, linear, variables = by_offset(batch.rows), by_offset(batch.cost), here.variables[:, 0]
        if batch.equality is not None:
            linear = linear + here.multiplier[:, None] * by_offset(batch.equality)
        likelihoods = here.variables @ rows
        values = (linear * variables).sum(axis=2) + by_offset(batch.offset)
        values -= np.log(likelihoods[:, :, 0]) @ self.weights
        residuals = linear - (rows @ (self.weights / likelihoods).swapaxes(2, 3))[..., 0]
        cross = here.jacobian @ (residuals.transpose(1, 2, 0) @ first)
        if batch.equality is not None:
            excess = (by_offset(batch.equality) * variables).sum(axis=2)
            cross = np.concatenate([cross, (excess.T @ first)[:, None]], axis=1)
        sensitivity = -here.solve(np.concatenate([here.residual(), cross], axis=2))
        correction = cross.swapaxes(1, 2) @ sensitivity
        gradient = values.T @ first + correction[:, :, 0]
        hessian = (values.T @ second).reshape(n_points, n_searched, -1) + correction[:, :, 1:]
        return gradient, hessian, sensitivity[:, : self.cone.factor_size]

    def maximise(
        self,
        starts: ProfilePoints,
        tol: float,
        margin: float,
        max_steps: int,
        ceiling: float = np.inf,
    ) -> ProfilePoints:
        """Take trust-region Newton steps from each start, until they predict a gain below `tol`.

        A run also stops when it comes close to a better one, or when even a generous estimate of
        its remaining gain leaves it more than `margin` above the best loss, or above `ceiling`.
        """
        points = ProfilePoints(*(part.copy() for part in starts))
        radius = np.full(len(points.loss), _FIRST_RADIUS)
        active = np.arange(len(points.loss) if points.theta.shape[1] else 0)
        for _ in range(max_steps):
            if not len(active):
                break
            current = points.take(active)
            gradient, hessian, sensitivity = self.derivatives(current)
            step, predicted, gain_bound = _trust_step(gradient, hessian, radius[active])
            best = min(points.loss.min(), ceiling)
            going = (predicted > tol) & (current.loss - gain_bound < best + margin)
            if not going.any():
                break
            active, current, sensitivity = active[going], current.take(going), sensitivity[going]
            step, predicted = step[going], predicted[going]
            shift = sensitivity[:, :, :1] + sensitivity[:, :, 1:] @ step[:, :, None]
            shift[~np.isfinite(shift)] = 0.0
            guesses = current.factors[:, None] + [[1.0], [0.5], [0.0]] * shift.swapaxes(1, 2)
            accuracy = min(1e-3, 0.3 * np.sqrt(tol))  # The loss errs by about the gap squared.
            n_inner = _INNER_ITERATIONS[self.cone.has_equality]
            trial = self.evaluate(current.theta + step, guesses, accuracy, n_inner, current.loss)
            gain, length = current.loss - trial.loss, np.linalg.norm(step, axis=1)
            for part, new in zip(points, trial, strict=True):
                part[active[gain > 0]] = new[gain > 0]
            grown = np.maximum(radius[active], length * np.where(gain > 0.6 * predicted, 2.0, 1.0))
            shrunk = length * np.where(gain > 0, 0.6, 0.3)
            radius[active] = np.where(gain > 0.2 * predicted, grown, shrunk).clip(
                0, _LARGEST_RADIUS
            )
            active = active[~points.dominated()[active]]
        return points.take(~points.dominated())


@functools.cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return offsets, the first of them 0, and the weights of first and second derivatives."""
    axes = np.eye(size)
    corners = [axes[i] + axes[j] for i, j in itertools.combinations(range(size), 2)]
    # Opposite corners cancel the third derivatives, which are huge near the limit of a mode.
    forward = np.vstack([axes, *corners])
    offsets = np.vstack([np.zeros(size), forward, -forward])
    # The quadratic through the values: its linear and its quadratic terms.
    squares = 0.5 * (offsets[:, :, None] * offsets[:, None]).reshape(len(offsets), -1)
    fit = np.linalg.pinv(np.column_stack([np.ones(len(offsets)), offsets, squares])).T.round(12)
    first, second = fit[:, 1 : size + 1], fit[:, size + 1 :]
    return _DIFFERENCE_STEP * offsets, first / _DIFFERENCE_STEP, second / _DIFFERENCE_STEP**2


def _trust_step(
    gradient: np.ndarray, hessian: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a step within `radius`, its predicted gain, and a generous bound on all the gain."""
    finite = np.isfinite(gradient).all(axis=1) & np.isfinite(hessian).all(axis=(1, 2))
    curvature, axes = np.linalg.eigh(np.where(finite[:, None, None], hessian, 0.0))
    slope = (np.where(finite[:, None], gradient, 0.0)[:, None] @ axes)[:, 0]

    def within(limit: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        # Along an axis that curves downwards the step goes to the limit, even from a saddle point.
        lengths = np.where(curvature > -1e-5, np.abs(slope) / np.maximum(curvature, 1e-9), np.inf)
        lengths = np.minimum(lengths, limit)
        decrease = np.abs(slope) * lengths - 0.5 * curvature * lengths**2
        return np.where(slope > 0, -lengths, lengths), decrease.sum(axis=1)

    step, predicted = within(radius[:, None])
    return (axes @ step[:, :, None])[:, :, 0], predicted, 3 * within(1.0)[1]
