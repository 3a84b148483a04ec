"""The uniform base, on an interval, with Legendre polynomials: the pure polynomial model.

Cutting a density down to the data's range and scaling it up again raises its likelihood and keeps
its shape. So an estimated end lies on the extreme observation, unless the density must vanish
there, or be symmetric, or hold a row that is censored on that side. Only then is it searched.
An interval counts with its whole length, unless an end is so far out that it stands for infinity.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from ..constraints import DensityConstraints, UnsuitableError
from ..observations import Observations
from .base import BaseCoordinates, BaseDensity, BasePlacement

# The margins between the data and a searched end that the scan covers, as fractions of the data's
# range. A wider interval spreads the same starts more thinly.
_SCANNED_MARGINS = (0.002, 1.0)
# Censored rows can push an end outwards without limit. This stops it, at a small loss of fit.
_LARGEST_MARGIN = 20.0
# The length in θ from no margin to a margin of one range. Larger is finer, and takes more steps.
_ROOT_STEPS = 6.0


class UniformBase(BaseDensity):
    """K(z) = 1 on [0, 1]. As in `scipy.stats`, the support is [loc, loc + scale]."""

    name = "uniform"
    bounds = (0.0, 1.0)
    decay = (0.0, 0.0)
    argument_scale = 1.0
    shapes = ("unimodal", "decreasing", "increasing", "symmetric")
    has_upper_end = True

    def recurrence(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        k = np.arange(1.0, size + 1)
        return np.full(size, 0.5), 0.5 * k / np.sqrt(4 * k * k - 1)

    def gauss_rule(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return special.roots_sh_legendre(size)

    def log_kernel(self, z: np.ndarray) -> np.ndarray:
        return np.zeros_like(z)

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.log(upper - lower)

    def integration_limit(self, z: np.ndarray, degree: int) -> np.ndarray:
        return np.ones_like(z)

    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        norms = np.sqrt(2 * np.arange(len(coefficients)) + 1)
        return np.polynomial.Legendre(coefficients * norms, domain=[loc, loc + scale])

    def is_candidate(self, constraints: DensityConstraints) -> bool:
        # An estimated end fits the training rows well, and gives the next extreme row density 0.
        return constraints.end not in (None, math.inf) or constraints.shape == "increasing"

    def support(self, constraints: DensityConstraints) -> tuple[float | None, float | None]:
        if constraints.start == -math.inf or constraints.end == math.inf:
            raise UnsuitableError(
                "The uniform base needs finite ends. Give numbers in `support`, or None for an end "
                "to estimate, or use base='exponential' or 'normal'."
            )
        start, end = _agree(constraints.start, constraints.loc), constraints.end
        if (centre := constraints.base_mode) is not None and constraints.symmetric:
            if constraints.scale is not None:
                start = _agree(start, centre - constraints.scale / 2)
            if start is not None:
                end = _agree(end, 2 * centre - start, abs(centre - start))
            elif end is not None:
                start = 2 * centre - end
        if constraints.scale is not None:
            if start is not None:
                end = _agree(end, start + constraints.scale, constraints.scale)
            elif end is not None:
                start = end - constraints.scale
            else:
                raise UnsuitableError(
                    "For the uniform base, scale is the width of the support, and needs loc or "
                    "one end beside it. It is simplest to give support=(a, b)."
                )
        return start, end

    def coordinates(self, constraints: DensityConstraints, data: Observations) -> BaseCoordinates:
        return _UniformCoordinates(self, constraints, data)


def _agree(given: float | None, implied: float | None, width: float = 0.0) -> float | None:
    if given is None or implied is None:
        return implied if given is None else given
    if abs(given - implied) > 1e-9 * width:
        raise UnsuitableError(
            f"The uniform base's support has an end at {given}, but loc, scale or the mode of a "
            f"symmetric density put it at {implied}. Give `support` alone."
        )
    return given


class _UniformCoordinates(BaseCoordinates):
    """θ holds, for each searched end, a root of its distance from the data."""

    def __init__(
        self, base: BaseDensity, constraints: DensityConstraints, data: Observations
    ) -> None:
        given = base.support(constraints)
        points = data.locations()[0]
        mode = [] if constraints.mode is None else [constraints.mode]
        low, high = min([float(points.min()), *mode]), max([float(points.max()), *mode])
        unknown = np.array([end is None for end in given])
        censored = data.open_ends().any(axis=0)
        searched = unknown & (censored | (constraints.vanishing_order > 0))
        if constraints.symmetric and constraints.mode is not None and unknown.any():
            half = max(high - constraints.mode, constraints.mode - low)
            low, high = min(low, constraints.mode - half), max(high, constraints.mode + half)
            self.end_directions = np.ones((int(searched.any()), 2))
            self.n_estimated = 1
        else:
            self.end_directions = np.eye(2)[unknown if constraints.symmetric else searched]
            self.n_estimated = int(unknown.sum())
        self.n_searched = len(self.end_directions)
        self.ends = (low if given[0] is None else given[0], high if given[1] is None else given[1])
        if self.ends[0] >= self.ends[1]:
            raise UnsuitableError("The data leave the support no width. Give both of its ends.")
        moving = self.end_directions.sum(axis=0)
        self.support = (None if moving[0] else self.ends[0], None if moving[1] else self.ends[1])
        self.centre, self.spread = self.ends[0], self.ends[1] - self.ends[0]
        self.vanishing = constraints.vanishing_order > 0

    def _margins(self, theta: np.ndarray) -> np.ndarray:
        # Where the density vanishes, the likelihood falls as the log of a small margin.
        roots = np.logaddexp(0.0, theta) if self.vanishing else theta
        return np.minimum((roots / _ROOT_STEPS) ** 2, _LARGEST_MARGIN) @ self.end_directions

    def parameters_at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._margins(theta)
        return -margins[:, 0], 1 + margins.sum(axis=1)

    def starting_points(self, unit: np.ndarray, degree: int) -> np.ndarray:
        low, high = _ROOT_STEPS * np.sqrt(_SCANNED_MARGINS)
        roots = low + (high - low) * unit**2
        return np.log(np.expm1(roots)) if self.vanishing else roots

    def placement_at(self, theta: np.ndarray) -> BasePlacement:
        below, above = (self._margins(theta[None])[0] * self.spread).tolist()
        start, end = self.ends[0] - below, self.ends[1] + above
        return BasePlacement(start, end - start, start, end)
