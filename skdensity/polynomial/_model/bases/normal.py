"""The normal base, on the whole line, with Hermite polynomials.

At a stationary point of the profile likelihood the fit has the data's mean and variance. In
standard units its mean m and deviation s obey m² + s² ≤ r², with r the largest node of the Gauss
rule that is exact for z² p(z). So every maximum lies in a half disc, and that is what is scanned.
"""

from __future__ import annotations

import functools
import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from ..constraints import DensityConstraints, UnsuitableError
from ..observations import Observations
from .base import SCALE_STEPS, BaseCoordinates, BaseDensity, BasePlacement, mean_and_deviation

_gauss_rule = functools.cache(special.roots_hermitenorm)


class NormalBase(BaseDensity):
    """K(z) = exp(-z²/2) / √(2π)."""

    name = "normal"
    bounds = (-math.inf, math.inf)
    decay = (0.0, 1.0)
    argument_scale = math.sqrt(2)
    shapes: ClassVar[tuple[str, ...]] = ("unimodal", "symmetric")

    def recurrence(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(size), np.sqrt(np.arange(1.0, size + 1))

    def gauss_rule(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return _gauss_rule(size)

    def log_kernel(self, z: np.ndarray) -> np.ndarray:
        return -0.5 * (z * z + math.log(2 * math.pi))

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        # Mirrored into the left tail, where log_ndtr keeps its relative accuracy.
        near = special.log_ndtr(np.minimum(upper, -lower))
        far = special.log_ndtr(np.minimum(lower, -upper))
        return near + np.log(-np.expm1(far - near))

    def integration_limit(self, z: np.ndarray, degree: int) -> np.ndarray:
        turning = np.maximum(z, math.sqrt(2 * degree + 1))
        return np.sqrt(turning**2 + 90 + 160 * degree / (turning**2 + 10))

    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        k = np.arange(len(coefficients))
        norms = np.sqrt(2.0**k * special.factorial(k))
        return np.polynomial.Hermite(coefficients / norms, domain=[loc - scale, loc + scale])

    def support(self, constraints: DensityConstraints) -> tuple[float, float]:
        if constraints.start not in (None, -math.inf) or constraints.end not in (None, math.inf):
            raise UnsuitableError(
                "The normal base lives on the whole line, so it takes no finite support. Use "
                "base='uniform' for two finite ends, or 'exponential' or 'lognormal' for one."
            )
        if constraints.vanishing_order:
            raise UnsuitableError(
                f"boundary={constraints.boundary!r} acts on finite ends, and the normal base has "
                "none. Use base='uniform' or base='exponential', or leave boundary='free'."
            )
        return self.bounds

    def coordinates(self, constraints: DensityConstraints, data: Observations) -> BaseCoordinates:
        return _NormalCoordinates(self, constraints, data)


class _NormalCoordinates(BaseCoordinates):
    """θ holds the data's mean in standard units, and the log of their deviation."""

    def __init__(
        self, base: NormalBase, constraints: DensityConstraints, data: Observations
    ) -> None:
        self.base, self.loc, self.scale = base, constraints.loc, constraints.scale
        self.support = self.ends = start, _ = base.support(constraints)
        self.mode_is_fixed = constraints.base_mode is not None
        fixed_centre = self.loc
        if self.mode_is_fixed:
            fixed_centre = float(base.warp(np.array(constraints.base_mode), start))
            if self.loc is not None and self.loc != fixed_centre:
                raise UnsuitableError(
                    f"A symmetric density has its mode at its centre, but loc={self.loc} and "
                    f"mode={constraints.mode}. Give only one of them."
                )
        self.centre, self.spread = mean_and_deviation(data, fixed_centre)
        self.free_loc, self.free_scale = fixed_centre is None, self.scale is None
        self.n_searched = self.n_estimated = self.free_loc + self.free_scale

    def parameters_at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.scale is None:
            scale = np.exp(-theta[:, -1] / SCALE_STEPS)
        else:
            scale = np.full(len(theta), self.scale / self.spread)
        if self.free_loc:
            return -theta[:, 0] * scale, scale
        tilt = self.base.tilt(scale * self.spread) if self.mode_is_fixed else None
        return (np.zeros(len(theta)) if tilt is None else tilt * scale), scale

    def starting_points(self, unit: np.ndarray, degree: int) -> np.ndarray:
        radius = float(self.base.gauss_rule(degree // 2 + 2)[0][-1])
        if self.scale is None:
            # The narrowest density of this degree, and the widest.
            low, high = math.sqrt(0.5 / (degree / 2 + 0.5)), radius
            deviation = (low**0.5 + (high**0.5 - low**0.5) * unit[:, -1] ** 1.25) ** 2
        else:
            deviation = np.full(len(unit), min(self.spread / self.scale, radius / 2))
        columns = []
        if self.free_loc:
            largest_mean = np.sqrt(np.maximum(radius**2 - deviation**2, 0.0))
            columns.append(largest_mean * (2 * unit[:, 0] - 1))
        if self.free_scale:
            columns.append(SCALE_STEPS * np.log(deviation))
        return np.column_stack(columns) if columns else unit

    def placement_at(self, theta: np.ndarray) -> BasePlacement:
        loc, scale = (float(part[0]) * self.spread for part in self.parameters_at(theta[None]))
        return BasePlacement(self.centre + loc, self.scale or scale, *self.ends)
