"""Families of nested models: one base and one shape, over a ladder of degrees.

Parameters are counted as in the paper: the polynomial's coefficients and the estimated parts of β,
less one for each equality. Inequalities, such as a monotone shape, are not counted, and an
estimated mode cancels against the zero slope there.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from ._bases import Base, Placement
from ._cone import Cone, cone
from ._observations import Observations
from ._request import Request, UnsuitableError

MAX_DEGREE = 40
# The sizes of the summaries on which the search looks for maxima, and then compares them.
_COARSE_POINTS, _MEDIUM_POINTS, _FINE_POINTS = 72, 112, 512
# In units of θ. A start that rules out the mode moves until it is a little past allowing it.
_NUDGE, _PAST, _LONGEST_MOVE = 1e-6, 0.05, 2.0
_MOST_MOVES = 40


class Family:
    """The models of one request, and the data as their search sees them.

    A point θ of the search lists the chart's coordinates, and then the mode if it is estimated.
    """

    def __init__(
        self, base: Base, request: Request, warped: Observations, highest: float = math.inf
    ) -> None:
        self.base, self.request, self.warped, self.highest = base, request, warped, highest
        self.chart = base.chart(request, warped)
        self.has_peak = request.shape == "unimodal" and not request.symmetric
        self.searches_mode = self.has_peak and request.mode is None
        self.holds_peak = self.has_peak and request.mode is not None
        self.n_searched = self.chart.n_searched + self.searches_mode
        self.lowest = request.order * base.n_ends
        self.level = base.decay == (0, 0) and not request.order  # Of the lowest model.
        self.step = 2 if request.symmetric or not base.n_ends else 1

    def degrees(self, limit: int) -> list[int]:
        """List the degrees up to `limit` at which the family has a model of its own."""
        ladder = range(self.lowest, int(min(limit, self.highest)) + 1, self.step)
        if self.level and self.has_peak:  # A straight line has no peak, unless it is level.
            return [degree for degree in ladder if degree != 1]
        return [degree for degree in ladder if degree >= self.least]

    @functools.cached_property
    def least(self) -> int:
        """The lowest degree that has a model. Above `MAX_DEGREE` if none has."""
        if self.level or not self.holds_peak:
            return self.lowest
        # The lowest model has no coefficient to spare for putting its peak in a given place, and
        # a peak close to an end at which the density vanishes takes many.
        centre = np.full((1, self.n_searched), 0.5)
        for degree in range(self.lowest + self.step, MAX_DEGREE + 1, self.step):
            if not self._overshoot(self.scatter(centre, degree), degree).any():
                return degree
        return MAX_DEGREE + 1

    def cone(self, degree: int) -> Cone:
        """Return the certificate of a degree. The lowest model has its shape without one."""
        shape = None if degree == self.lowest else self.request.shape
        return cone(self.base, degree, shape, self.request.symmetric, self.request.order)

    def n_parameters(self, degree: int) -> int:
        """Count the free parameters of the model of a degree."""
        free = (degree - self.lowest) // (1 + self.request.symmetric)
        return free - (self.holds_peak and free > 0) + self.chart.n_estimated

    @functools.cached_property
    def fine(self) -> Observations:
        """The data, or a close summary of them, in the chart's units."""
        return self.warped.standardised(self.chart.center, self.chart.spread).summary(_FINE_POINTS)

    @functools.cached_property
    def medium(self) -> Observations:
        """A summary to scan with at high degrees."""
        return self.fine.summary(_MEDIUM_POINTS)

    @functools.cached_property
    def coarse(self) -> Observations:
        """A summary small enough to scan with."""
        return self.fine.summary(_COARSE_POINTS)

    @functools.cached_property
    def _quantiles(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Ranks, the data's quantiles at them, and a width of the bulk of the data."""
        points, weights = self.coarse.landmarks()
        order = np.argsort(points)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        low, high = np.interp([0.1, 0.9], ranks, points[order])
        return ranks, points[order], max((high - low) / 4, 0.02)

    def scatter(self, unit: np.ndarray, degree: int) -> np.ndarray:
        """Map points of the unit cube to starts for the search."""
        theta = unit[:, : self.chart.n_searched]
        theta = self.chart.scatter(theta, degree) if theta.size else theta
        if self.holds_peak:
            return self._admit_mode(theta, degree)
        if not self.searches_mode:
            return theta
        ranks, quantiles, width = self._quantiles
        return np.column_stack([theta, np.interp(unit[:, -1], ranks, quantiles) / width])

    def _overshoot(self, theta: np.ndarray, degree: int) -> np.ndarray:
        """Return how far the mode lies beyond those that a density of this degree can have."""
        _, scale, mode = self.place(theta)
        if (drift := self.base.drift(scale * self.chart.spread)) is not None:
            mode = mode + drift
        return mode - mode.clip(*self.cone(degree).mode_range)

    def _admit_mode(self, theta: np.ndarray, degree: int) -> np.ndarray:
        """Move each start, by short Newton steps, until its base allows the given mode."""
        nudges = _NUDGE * np.eye(self.n_searched)
        for _ in range(_MOST_MOVES if self.n_searched else 0):
            if not (excess := self._overshoot(theta, degree)).any():
                break
            slopes = [self._overshoot(theta + nudge, degree) - excess for nudge in nudges]
            slope = np.column_stack(slopes) / _NUDGE
            steepness = np.maximum(np.linalg.norm(slope, axis=1), 1e-300)
            length = np.sign(excess) * np.minimum(np.abs(excess) / steepness + _PAST, _LONGEST_MOVE)
            theta = theta - (length / steepness)[:, None] * slope
        return theta

    def settle(self, theta: np.ndarray) -> Placement:
        """Return β and the support, in the data's units, for one point."""
        return self.chart.settle(theta[: self.chart.n_searched])

    def place(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return loc and scale in the chart's units, and the mode in standard units."""
        loc, scale = self.chart.place(theta[:, : self.chart.n_searched])
        if self.searches_mode:
            return loc, scale, (theta[:, -1] * self._quantiles[2] - loc) / scale
        if not self.has_peak:
            return loc, scale, np.zeros(len(theta))
        mode = self.base.warp(np.array(self.request.mode), self.chart.support[0] or 0.0)
        return loc, scale, ((mode - self.chart.center) / self.chart.spread - loc) / scale


def families(base: Base, request: Request, data: Observations) -> list[Family]:
    """Return the families whose union is what `request` asks of `base`."""
    _check_shape(base, request)
    _check_support(base, request, data)
    warped = base.warp_data(data, request)
    main = Family(base, request, warped)
    if not main.has_peak:
        return [main]
    # A peak on an end of the support need not be level: that density is monotone.
    monotone = {
        shape: end
        for shape, end in zip(("decreasing", "increasing"), main.chart.support, strict=True)
        if shape in base.shapes and not request.order
    }
    if request.mode is None:
        return [main, *(Family(base, replace(request, shape=shape), warped) for shape in monotone)]
    for shape, end in monotone.items():
        if end == request.mode:
            return [Family(base, replace(request, shape=shape), warped)]
    centred = request.loc is None or (request.loc == request.mode and "symmetric" in base.shapes)
    if not base.n_ends and centred:  # The bare base, moved so that it peaks at the mode.
        return [Family(base, replace(request, shape=None), warped, highest=0), main]
    return [main]


def _check_shape(base: Base, request: Request) -> None:
    for shape in (request.shape, "symmetric" if request.symmetric else None):
        if shape is None or shape in base.shapes:
            continue
        reason = (
            "its support has one end, and a symmetric support has two or none"
            if shape == "symmetric"
            else f"it falls to 0 on the {'left' if shape == 'decreasing' else 'right'}"
        )
        others = "'uniform' or 'exponential'" if shape == "decreasing" else "'uniform'"
        raise UnsuitableError(
            f"A density with the {base.name} base cannot be {shape}, because {reason}. Use "
            f"base={others}, or drop that constraint."
        )


def _check_support(base: Base, request: Request, data: Observations) -> None:
    start, end = base.support(request)
    start, end = -math.inf if start is None else start, math.inf if end is None else end
    where = f"the support ({start:.15g}, {end:.15g}) of the {base.name} base"
    if start >= end:
        raise UnsuitableError(f"Nothing lies inside {where}. Check loc, scale and support.")
    extremes = [float(value) for value in (*data.values[:1], *data.values[-1:])]
    outside = [value for value in extremes if not start <= value <= end]
    outside += data.bounds[(data.bounds[:, 1] <= start) | (data.bounds[:, 0] >= end)][:1].tolist()
    if outside:
        negative = start == 0 and np.max(outside[0]) < 0
        raise UnsuitableError(
            f"{'Negative values in data: ' if negative else 'The value '}{outside[0]} is outside "
            f"{where}. Widen `support`, choose another base, or drop such rows."
        )
    if request.mode is not None and not start <= request.mode <= end:
        raise UnsuitableError(f"mode={request.mode} is outside {where}. Move one or the other.")
    touching = {start, end} & {*extremes, request.mode}
    if request.order and touching:
        point = touching.pop()
        raise UnsuitableError(
            f"boundary={request.boundary!r} makes the density 0 at the ends of {where}, but "
            f"{'the mode' if point == request.mode else 'a value'} lies on the end {point}. Widen "
            "`support`, use boundary='free', or give rounded values as intervals with `upper`."
        )
