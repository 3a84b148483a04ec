"""The profile likelihood of one model as a function of θ, and a climb to its local maxima.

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

from ._factored import Linearisation, Stack, cold_starts, minimise
from ._family import Family
from ._observations import Observations

_DIFFERENCE = 3e-5
_FIRST_RADIUS, _LARGEST_RADIUS = 0.4, 2.0
_SAME_POINT = 0.04
_INNER_ITERATIONS = 8


class Points(NamedTuple):
    """Values of θ, with the best factor found at each, and its loss per row."""

    theta: np.ndarray
    factors: np.ndarray
    loss: np.ndarray

    def take(self, index: np.ndarray | slice | list[int]) -> Points:
        """Return some of the points."""
        return Points(self.theta[index], self.factors[index], self.loss[index])

    def ranked(self, margin: float = np.inf) -> Points:
        """Return the feasible points within `margin` of the best, the best first."""
        order = np.argsort(self.loss, kind="stable")
        return self.take(order[self.loss[order] < self.loss.min(initial=np.inf) + margin])

    def outdone(self, distance: float) -> np.ndarray:
        """Mark the points that have a better one within `distance`."""
        near = np.square(self.theta[:, None] - self.theta).sum(axis=2) < distance**2
        ranks = np.argsort(np.argsort(self.loss, kind="stable"))
        return (near & (ranks < ranks[:, None])).any(axis=1)


class Profile:
    """The negative profile log-likelihood, per row of `data`, of a family at one degree."""

    def __init__(self, family: Family, degree: int, data: Observations) -> None:
        self.family, self.cone, self.data = family, family.cone(degree), data
        self.weights = data.all_counts / data.total

    def stack(self, theta: np.ndarray) -> Stack:
        """State the convex problem at each θ."""
        loc, scale, mode = self.family.place(theta)
        rows, log_scale = self.cone.space.design(self.data, loc[:, None], scale[:, None])
        maps = self.cone.maps(mode, self.family.base.drift(scale * self.family.chart.spread))
        if maps.lift is not None:
            rows = maps.lift.swapaxes(1, 2) @ rows
        return Stack(rows, maps.cost, maps.equality, -log_scale @ self.weights, self.weights)

    def evaluate(
        self,
        theta: np.ndarray,
        starts: np.ndarray | None,
        tol: float,
        max_iter: int,
        ceiling: np.ndarray | float = np.inf,
    ) -> Points:
        """Solve the convex problems, from the best of several `starts` each, or from cold."""
        stack = self.stack(theta)
        starts = cold_starts(self.cone, stack) if starts is None else starts
        found = minimise(self.cone, stack, starts, tol, max_iter, ceiling)
        return Points(theta, found.factors, found.loss)

    def derivatives(self, points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the gradient, the Hessian, and the factor's motion for (1, dθ)."""
        n_points, n_searched = points.theta.shape
        offsets, first, second = _stencil(n_searched)
        stack = self.stack((offsets[:, None] + points.theta).reshape(-1, n_searched))
        here = Linearisation(self.cone, stack.take(slice(n_points)), points.factors)

        def unstack(part: np.ndarray) -> np.ndarray:
            return part.reshape(len(offsets), n_points, *part.shape[1:])

        rows, linear, variables = unstack(stack.rows), unstack(stack.cost), here.variables[:, 0]
        if stack.equality is not None:
            linear = linear + here.multiplier[:, None] * unstack(stack.equality)
        likelihoods = here.variables @ rows
        values = (linear * variables).sum(axis=2) + unstack(stack.offset)
        values -= np.log(likelihoods[:, :, 0]) @ self.weights
        residuals = linear - (rows @ (self.weights / likelihoods).swapaxes(2, 3))[..., 0]
        cross = here.jacobian @ (residuals.transpose(1, 2, 0) @ first)
        if stack.equality is not None:
            excess = (unstack(stack.equality) * variables).sum(axis=2)
            cross = np.concatenate([cross, (excess.T @ first)[:, None]], axis=1)
        motion = -here.solve(np.concatenate([here.residual(), cross], axis=2))
        correction = cross.swapaxes(1, 2) @ motion
        gradient = values.T @ first + correction[:, :, 0]
        hessian = (values.T @ second).reshape(n_points, n_searched, -1) + correction[:, :, 1:]
        return gradient, hessian, motion[:, : self.cone.factor_size]

    def climb(self, starts: Points, tol: float, margin: float, max_steps: int) -> Points:
        """Take trust-region Newton steps from each start, until they promise less than `tol`.

        A climber stops when it meets a better one, or cannot hope to come within `margin` of it.
        """
        points = Points(*(part.copy() for part in starts))
        radius = np.full(len(points.loss), _FIRST_RADIUS)
        active = np.arange(len(points.loss) if points.theta.shape[1] else 0)
        for _ in range(max_steps):
            if not len(active):
                break
            current = points.take(active)
            gradient, hessian, motion = self.derivatives(current)
            step, promise, hope = _trust_step(gradient, hessian, radius[active])
            going = (promise > tol) & (current.loss - hope < points.loss.min() + margin)
            if not going.any():
                break
            active, current, motion = active[going], current.take(going), motion[going]
            step, promise = step[going], promise[going]
            shift = np.nan_to_num(motion[:, :, :1] + motion[:, :, 1:] @ step[:, :, None])
            guesses = current.factors[:, None] + [[1.0], [0.5], [0.0]] * shift.swapaxes(1, 2)
            accuracy = min(1e-3, 0.3 * np.sqrt(tol))  # The loss errs by about the gap squared.
            trial = self.evaluate(
                current.theta + step, guesses, accuracy, _INNER_ITERATIONS, current.loss
            )
            gain, length = current.loss - trial.loss, np.linalg.norm(step, axis=1)
            for part, new in zip(points, trial, strict=True):
                part[active[gain > 0]] = new[gain > 0]
            grown = np.maximum(radius[active], length * np.where(gain > 0.6 * promise, 2.0, 1.0))
            shrunk = length * np.where(gain > 0, 0.6, 0.3)
            radius[active] = np.where(gain > 0.2 * promise, grown, shrunk).clip(0, _LARGEST_RADIUS)
            active = active[~points.outdone(_SAME_POINT)[active]]
        return points.take(~points.outdone(_SAME_POINT))


@functools.cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return offsets, the first of them 0, and the weights of first and second derivatives."""
    axes = np.eye(size)
    corners = [axes[i] + axes[j] for i, j in itertools.combinations(range(size), 2)]
    offsets = np.vstack([np.zeros(size), axes, -axes, *corners])
    # The quadratic through the values: its linear and its quadratic terms.
    squares = 0.5 * (offsets[:, :, None] * offsets[:, None]).reshape(len(offsets), -1)
    fit = np.linalg.pinv(np.column_stack([np.ones(len(offsets)), offsets, squares])).T.round(12)
    first, second = fit[:, 1 : size + 1], fit[:, size + 1 :]
    return _DIFFERENCE * offsets, first / _DIFFERENCE, second / _DIFFERENCE**2


def _trust_step(
    gradient: np.ndarray, hessian: np.ndarray, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a step within `radius`, the decrease it promises, and a generous bound on the rest."""
    sound = np.isfinite(gradient).all(axis=1) & np.isfinite(hessian).all(axis=(1, 2))
    curvature, axes = np.linalg.eigh(np.where(sound[:, None, None], hessian, 0.0))
    slope = (np.where(sound[:, None], gradient, 0.0)[:, None] @ axes)[:, 0]

    def within(limit: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        # Along an axis that curves downwards the step goes to the limit, even from a saddle point.
        lengths = np.where(curvature > -1e-5, np.abs(slope) / np.maximum(curvature, 1e-9), np.inf)
        lengths = np.minimum(lengths, limit)
        decrease = np.abs(slope) * lengths - 0.5 * curvature * lengths**2
        return np.where(slope > 0, -lengths, lengths), decrease.sum(axis=1)

    step, promise = within(radius[:, None])
    return (axes @ step[:, :, None])[:, :, 0], promise, 3 * within(1.0)[1]
