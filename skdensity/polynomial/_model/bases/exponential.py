"""The exponential base, on the half-line above an origin, with Laguerre polynomials.

At a stationary point of the profile likelihood the fit has the data's mean. In standard units that
mean lies between the outer nodes of the Gauss rule that is exact for z p(z), which bounds the scan.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from ..constraints import DensityConstraints, UnsuitableError
from ..observations import Observations
from .base import SCALE_STEPS, BaseCoordinates, BaseDensity, BasePlacement, mean_and_deviation

_gauss_rule = functools.cache(special.roots_laguerre)


class ExponentialBase(BaseDensity):
    """K(z) = exp(-z), for z ≥ 0. `loc` is the origin, which is never estimated."""

    name = "exponential"
    bounds = (0.0, math.inf)
    decay = (1.0, 0.0)
    argument_scale = 2.0
    shapes = ("unimodal", "decreasing")
    has_origin = True

    def recurrence(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        k = np.arange(float(size))
        return 2 * k + 1, k + 1

    def gauss_rule(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return _gauss_rule(size)

    def log_kernel(self, z: np.ndarray) -> np.ndarray:
        return -z

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return -lower + np.log(-np.expm1(lower - upper))

    def integration_limit(self, z: np.ndarray, degree: int) -> np.ndarray:
        turning = np.maximum(z, 2 * degree + 1)
        return turning + 45 + 80 * degree / (turning + 10)

    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        signs = (-1.0) ** np.arange(len(coefficients))
        return np.polynomial.Laguerre(
            coefficients * signs, domain=[loc, loc + scale], window=[0, 2]
        )

    def support(self, constraints: DensityConstraints) -> tuple[float | None, float | None]:
        origin = self.origin(constraints, constraints.loc or 0.0)
        if constraints.loc not in (None, origin):
            raise UnsuitableError(
                f"For the exponential base, loc is the lower end of the support, but loc="
                f"{constraints.loc} and support starts at {origin}. Give only one of them."
            )
        return origin, math.inf

    def coordinates(self, constraints: DensityConstraints, data: Observations) -> BaseCoordinates:
        return _ExponentialCoordinates(self, constraints, data)


class _ExponentialCoordinates(BaseCoordinates):
    """θ holds the log of the data's root mean square in standard units."""

    def __init__(
        self, base: BaseDensity, constraints: DensityConstraints, data: Observations
    ) -> None:
        self.base, self.scale = base, constraints.scale
        self.support = base.support(constraints)
        self.centre, self.spread = mean_and_deviation(data, self.support[0])
        points, weights = data.locations()
        self.mean = float(weights @ ((points - self.centre) / self.spread) / weights.sum())
        self.n_searched = self.n_estimated = int(self.scale is None)

    def parameters_at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.scale is None:
            return np.zeros(len(theta)), np.exp(-theta[:, 0] / SCALE_STEPS)
        return np.zeros(len(theta)), np.full(len(theta), self.scale / self.spread)

    def starting_points(self, unit: np.ndarray, degree: int) -> np.ndarray:
        low, high = np.sqrt(self.base.gauss_rule((degree + 3) // 2)[0][[0, -1]])
        mean = (low + (high - low) * unit**1.25) ** 2
        return SCALE_STEPS * np.log(mean / (self.mean if self.mean > 0 else 1.0))

    def placement_at(self, theta: np.ndarray) -> BasePlacement:
        scale = self.scale or float(self.parameters_at(theta[None])[1][0]) * self.spread
        return BasePlacement(self.centre, scale, self.centre, math.inf)
