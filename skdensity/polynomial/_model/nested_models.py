"""Nested models: one base and one set of constraints, at every degree.

Parameters are counted as in the paper: the polynomial's coefficients and the estimated parts of β,
less one for each equality. Inequalities, such as a monotone shape, are not counted, and an
estimated mode cancels against the zero slope there.
"""

from __future__ import annotations

import copy
import functools
import math
from dataclasses import replace

import numpy as np

from .bases.base import BaseDensity, BasePlacement
from .cone import DensityCone, density_cone
from .constraints import DensityConstraints
from .observations import Observations
from .roughness import with_penalty
from .suitability import check_inside, check_shape, check_support

# Higher degrees fit finer detail, at a cost in time and in the conditioning of the cone.
MAX_DEGREE = 40
# A base that reaches past the given support is cut off there, if it loses no more than this mass.
# Up to that, its integral, likelihood and certificate hold for the cut density too.
NEGLIGIBLE_MASS = 1e-10
# The sizes of the summaries on which the search looks for maxima (coarse, or medium at high
# degrees) and compares them (fine). Time grows with them, and smaller ones can hide the best
# maximum: benchmarks/density/search.py counts the misses.
_COARSE_POINTS, _MEDIUM_POINTS, _FINE_POINTS = 72, 112, 512
# A start at which the given mode is infeasible is moved by Newton steps in θ. These are the step of
# their finite differences, how far each aims inside the feasible region, and the longest one.
# Longer steps arrive sooner, but further from where the start was meant to be.
_DIFFERENCE_STEP, _FEASIBLE_MARGIN, _LONGEST_MOVE = 1e-6, 0.05, 2.0
# More steps rescue starts from further away, and waste time on those that cannot be rescued.
_MOST_MOVES = 40


class NestedModels:
    """The models of one base and one set of constraints, and the data that they are fitted to.

    A point θ of the search lists the base's coordinates, and then the mode if it is estimated.
    The fitted densities are cut off outside the interval `cut`.
    """

    cut = (-math.inf, math.inf)
    smoothing = 0.0

    def __init__(
        self,
        base: BaseDensity,
        constraints: DensityConstraints,
        warped: Observations,
        highest_degree: float = math.inf,
    ) -> None:
        self.base, self.constraints, self.warped = base, constraints, warped
        self.highest_degree = highest_degree
        self.coordinates = base.coordinates(constraints, warped)
        self.constrains_mode = constraints.shape == "unimodal" and not constraints.symmetric
        self.searches_mode = self.constrains_mode and constraints.mode is None
        self.has_fixed_mode = self.constrains_mode and constraints.mode is not None
        self.n_searched = self.coordinates.n_searched + self.searches_mode
        self.lowest_degree = constraints.vanishing_order * base.n_ends
        self.lowest_is_constant = base.decay == (0, 0) and not constraints.vanishing_order
        self.step = 2 if constraints.symmetric or not base.n_ends else 1

    def degrees(self, limit: int) -> list[int]:
        """List the degrees up to `limit` whose model is feasible and differs from the one below."""
        degrees = range(self.lowest_degree, int(min(limit, self.highest_degree)) + 1, self.step)
        if self.lowest_is_constant and self.constrains_mode:
            # A straight line has no peak, unless it is constant.
            return [degree for degree in degrees if degree != 1]
        return [degree for degree in degrees if degree >= self.least_feasible_degree]

    @functools.cached_property
    def least_feasible_degree(self) -> int:
        """The lowest degree that has a model. Above `MAX_DEGREE` if none has."""
        if self.lowest_is_constant or not self.has_fixed_mode:
            return self.lowest_degree
        # The lowest model has no coefficient to spare for putting its peak in a given place, and
        # a peak close to an end at which the density vanishes takes many.
        centre = np.full((1, self.n_searched), 0.5)
        for degree in range(self.lowest_degree + self.step, MAX_DEGREE + 1, self.step):
            if not self._mode_violation(self.starting_points(centre, degree), degree).any():
                return degree
        return MAX_DEGREE + 1

    def cone(self, degree: int) -> DensityCone:
        """Return the cone of a degree. The lowest model has its shape without a constraint."""
        shape = None if degree == self.lowest_degree else self.constraints.shape
        cone = density_cone(
            self.base, degree, shape, self.constraints.symmetric, self.constraints.vanishing_order
        )
        return with_penalty(cone, self.smoothing)

    def smoothed(self, smoothing: float) -> NestedModels:
        """Return the same models with a roughness penalty."""
        penalised = copy.copy(self)
        penalised.smoothing = smoothing
        return penalised

    def on_rows(self, warped: Observations) -> NestedModels:
        """Return the same models, in the same coordinates θ, for some of the rows."""
        other = copy.copy(self)
        other.warped = warped
        vars(other)["_bulk_width"] = self._bulk_width if self.searches_mode else math.nan
        for summary in ("fine", "medium", "coarse"):
            vars(other).pop(summary, None)
        return other

    def n_parameters(self, degree: int) -> int:
        """Count the free parameters of the model of a degree."""
        free = (degree - self.lowest_degree) // (1 + self.constraints.symmetric)
        return free - (self.has_fixed_mode and free > 0) + self.coordinates.n_estimated

    def summarise(self, warped: Observations) -> Observations:
        """Return warped data, or a close summary of them, in the search's units."""
        standardised = warped.standardised(self.coordinates.centre, self.coordinates.spread)
        return standardised.summary(_FINE_POINTS)

    @functools.cached_property
    def fine(self) -> Observations:
        """The data, as `summarise` returns them."""
        return self.summarise(self.warped)

    @functools.cached_property
    def medium(self) -> Observations:
        """A summary to scan with at high degrees."""
        return self.fine.summary(_MEDIUM_POINTS)

    @functools.cached_property
    def coarse(self) -> Observations:
        """A summary small enough to scan with."""
        return self.fine.summary(_COARSE_POINTS)

    @functools.cached_property
    def _bulk_width(self) -> float:
        return max(float(np.ptp(self.coarse.quantiles([0.1, 0.9]))) / 4, 0.02)

    def starting_points(self, unit: np.ndarray, degree: int) -> np.ndarray:
        """Map points of the unit cube to starts for the search."""
        theta = unit[:, : self.coordinates.n_searched]
        theta = self.coordinates.starting_points(theta, degree) if theta.size else theta
        if self.has_fixed_mode:
            return self._make_mode_feasible(theta, degree)
        if not self.searches_mode:
            return theta
        return np.column_stack([theta, self.coarse.quantiles(unit[:, -1]) / self._bulk_width])

    def _mode_violation(self, theta: np.ndarray, degree: int) -> np.ndarray:
        """Return how far the mode lies beyond those that a density of this degree can have."""
        _, scale, mode = self.parameters_at(theta)
        if (tilt := self.base.tilt(scale * self.coordinates.spread)) is not None:
            mode = mode + tilt
        return mode - mode.clip(*self.cone(degree).mode_range)

    def _make_mode_feasible(self, theta: np.ndarray, degree: int) -> np.ndarray:
        """Move each start, by short Newton steps, until its base allows the given mode."""
        offsets = _DIFFERENCE_STEP * np.eye(self.n_searched)
        for _ in range(_MOST_MOVES if self.n_searched else 0):
            if not (excess := self._mode_violation(theta, degree)).any():
                break
            slopes = [self._mode_violation(theta + offset, degree) - excess for offset in offsets]
            slope = np.column_stack(slopes) / _DIFFERENCE_STEP
            steepness = np.maximum(np.linalg.norm(slope, axis=1), 1e-300)
            length = np.sign(excess) * np.minimum(
                np.abs(excess) / steepness + _FEASIBLE_MARGIN, _LONGEST_MOVE
            )
            theta = theta - (length / steepness)[:, None] * slope
        return theta

    def placement_at(self, theta: np.ndarray) -> BasePlacement:
        """Return β and the support, in the data's units, for one point."""
        found = self.coordinates.placement_at(theta[: self.coordinates.n_searched])
        return found._replace(start=max(found.start, self.cut[0]), end=min(found.end, self.cut[1]))

    def parameters_at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return loc and scale in the search's units, and the mode in standard units."""
        loc, scale = self.coordinates.parameters_at(theta[:, : self.coordinates.n_searched])
        if self.searches_mode:
            return loc, scale, (theta[:, -1] * self._bulk_width - loc) / scale
        if not self.constrains_mode:
            return loc, scale, np.zeros(len(theta))
        mode = self.base.warp(np.array(self.constraints.mode), self.coordinates.support[0] or 0.0)
        mode = (mode - self.coordinates.centre) / self.coordinates.spread
        return loc, scale, (mode - loc) / scale


def cut_models(
    base: BaseDensity, constraints: DensityConstraints, data: Observations
) -> list[NestedModels]:
    """Return the models of an unbounded base on a support that ends far out in its tails.

    With these, stating a true support loses none of the fits that were possible without it.
    """
    start, end = -math.inf if constraints.start is None else constraints.start, constraints.end
    if end is None or end == math.inf:
        return []
    check_inside(start, end, "the given support", constraints, data)
    unbounded = replace(constraints, end=None)
    if not base.has_origin:
        middle = (start + end) / 2 if constraints.symmetric and constraints.is_bounded else None
        unbounded = replace(unbounded, start=None, loc=middle, boundary="free")
    found = nested_models(base, unbounded, data)
    ends = np.array([end] if base.has_origin else [start, end])
    coordinates = found[-1].coordinates
    far = (base.warp(ends, coordinates.support[0] or 0.0) - coordinates.centre) / coordinates.spread
    if base.log_kernel(far.clip(-1e9, 1e9)).max() > math.log(NEGLIGIBLE_MASS):
        return []
    for nested in found:
        nested.cut = start, end
    return found


def nested_models(
    base: BaseDensity, constraints: DensityConstraints, data: Observations
) -> list[NestedModels]:
    """Return the sequences of nested models whose union is all that the constraints allow."""
    check_shape(base, constraints)
    check_support(base, constraints, data)
    warped = base.warp_data(data, constraints)
    main = NestedModels(base, constraints, warped)
    if not main.constrains_mode:
        return [main]
    # A peak on an end of the support need not have slope 0: that density is monotone.
    monotone = {
        shape: end
        for shape, end in zip(("decreasing", "increasing"), main.coordinates.support, strict=True)
        if shape in base.shapes and not constraints.vanishing_order
    }
    if constraints.mode is None:
        return [
            main,
            *(NestedModels(base, replace(constraints, shape=shape), warped) for shape in monotone),
        ]
    for shape, end in monotone.items():
        if end == constraints.mode:
            return [NestedModels(base, replace(constraints, shape=shape), warped)]
    centred = constraints.loc is None or (
        constraints.loc == constraints.mode and "symmetric" in base.shapes
    )
    if not base.n_ends and centred:  # The bare base, moved so that it peaks at the mode.
        return [
            NestedModels(base, replace(constraints, shape=None), warped, highest_degree=0),
            main,
        ]
    return [main]
