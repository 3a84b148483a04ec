"""The exponential base, on the half-line above an origin, with Laguerre polynomials.

At a stationary point of the profile likelihood the fit has the data's mean. In standard units that
mean lies between the outer nodes of the Gauss rule that is exact for z p(z), which bounds the scan.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from .._observations import Observations
from .._request import Request, UnsuitableError
from ._base import SCALE_STEPS, Base, Chart, Placement, mean_and_deviation


class Exponential(Base):
    """K(z) = exp(-z), for z ≥ 0. `loc` is the origin, which is never estimated."""

    name = "exponential"
    bounds = (0.0, math.inf)
    decay = (1.0, 0.0)
    squeeze = 2.0
    shapes = ("unimodal", "decreasing")

    def recurrence(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        k = np.arange(float(size))
        return 2 * k + 1, k + 1

    def gauss_rule(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return special.roots_laguerre(size)

    def log_kernel(self, z: np.ndarray) -> np.ndarray:
        return -z

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return -lower + np.log(-np.expm1(lower - upper))

    def reach(self, z: np.ndarray, degree: int) -> np.ndarray:
        turning = np.maximum(z, 2 * degree + 1)
        return turning + 45 + 80 * degree / (turning + 10)

    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        signs = (-1.0) ** np.arange(len(coefficients))
        return np.polynomial.Laguerre(
            coefficients * signs, domain=[loc, loc + scale], window=[0, 2]
        )

    def support(self, request: Request) -> tuple[float | None, float | None]:
        origin = self.origin(request, request.loc or 0.0)
        if request.loc not in (None, origin):
            raise UnsuitableError(
                f"For the exponential base, loc is the lower end of the support, but loc="
                f"{request.loc} and support starts at {origin}. Give only one of them."
            )
        return origin, math.inf

    def chart(self, request: Request, data: Observations) -> Chart:
        return _Ray(self, request, data)


class _Ray(Chart):
    """θ holds the log of the data's root mean square in standard units."""

    def __init__(self, base: Base, request: Request, data: Observations) -> None:
        self.base, self.scale = base, request.scale
        self.support = base.support(request)
        self.center, self.spread = mean_and_deviation(data, self.support[0])
        points, weights = data.landmarks()
        self.mean = float(weights @ ((points - self.center) / self.spread) / weights.sum())
        self.n_searched = self.n_estimated = int(self.scale is None)

    def place(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.scale is None:
            return np.zeros(len(theta)), np.exp(-theta[:, 0] / SCALE_STEPS)
        return np.zeros(len(theta)), np.full(len(theta), self.scale / self.spread)

    def scatter(self, unit: np.ndarray, degree: int) -> np.ndarray:
        low, high = np.sqrt(self.base.gauss_rule((degree + 3) // 2)[0][[0, -1]])
        mean = (low + (high - low) * unit**1.25) ** 2
        return SCALE_STEPS * np.log(mean / (self.mean if self.mean > 0 else 1.0))

    def settle(self, theta: np.ndarray) -> Placement:
        scale = self.scale or float(self.place(theta[None])[1][0]) * self.spread
        return Placement(self.center, scale, self.center, math.inf)
