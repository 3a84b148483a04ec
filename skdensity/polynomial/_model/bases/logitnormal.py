"""The logit-normal base: the normal model of log((x - a) / (b - x)), between two given ends.

Unlike the uniform base, it can be narrow anywhere in its support. The slope of the density of x is
no polynomial times the kernel, so the only shape that it takes is symmetry.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ..constraints import DensityConstraints, UnsuitableError
from ..observations import Observations
from .base import BaseCoordinates
from .normal import NormalBase


class LogitnormalBase(NormalBase):
    """`loc` and `scale` are those of the normal base of the logit."""

    name = "logitnormal"
    shapes = ("symmetric",)
    has_polynomial_slope = False
    has_upper_end = True

    def is_candidate(self, constraints: DensityConstraints) -> bool:
        return constraints.is_bounded

    def support(self, constraints: DensityConstraints) -> tuple[float, float]:
        if constraints.start is None or constraints.end is None or not constraints.is_bounded:
            raise UnsuitableError(
                "The logitnormal base needs support=(a, b), with both ends given and finite. Use "
                "base='uniform' to estimate an end, or base='lognormal' for a half-line."
            )
        return constraints.start, constraints.end

    def coordinates(self, constraints: DensityConstraints, data: Observations) -> BaseCoordinates:
        if constraints.symmetric and constraints.loc:
            raise UnsuitableError(
                "A symmetric density with the logitnormal base is centred on the middle of its "
                f"support, where the logit is 0, but loc={constraints.loc}. Leave loc None."
            )
        centred = replace(constraints, loc=0.0) if constraints.symmetric else constraints
        return super().coordinates(centred, data)

    def warp(self, x: np.ndarray, start: float, end: float = math.inf) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x - start, 0.0)) - np.log(np.maximum(end - x, 0.0))

    def unwarp(self, t: np.ndarray, start: float, end: float) -> np.ndarray:
        inside = (end - start) * special.expit(-np.abs(t))  # From the nearer end, for its digits.
        return np.where(t < 0, start + inside, end - inside)

    def offset(self, step: np.ndarray, t: float, width: float) -> np.ndarray:
        low, high = t + np.minimum(step, 0.0), t + np.maximum(step, 0.0)
        share = -np.expm1(-np.abs(step)) * special.expit(high) * special.expit(-low)
        return np.sign(step) * width * share

    def log_slope(self, t: np.ndarray, width: float) -> np.ndarray:
        return np.logaddexp(0.0, t) + np.logaddexp(0.0, -t) - math.log(width)

    def warp_data(self, data: Observations, constraints: DensityConstraints) -> Observations:
        start, end = self.support(constraints)
        if touching := {start, end} & {*data.values[:1], *data.values[-1:]}:
            raise UnsuitableError(
                f"The logitnormal base has density 0 at the ends of its support, and a value lies "
                f"on the end {touching.pop()}. Use base='uniform', widen `support`, or give "
                "rounded values as intervals with `upper`."
            )
        warped = data.mapped(lambda x: self.warp(x, start, end))
        log_slope = float(data.counts @ self.log_slope(warped.values, end - start))
        warped = replace(warped, constant=data.constant + log_slope)
        if not len(warped.locations()[0]):
            raise UnsuitableError("Every row's interval holds the whole support. Give finer ones.")
        return warped
