"""The lognormal base: the normal model of log(x - a), on the half-line above a.

The density of x is proportional to p(z) K(z) exp(-scale z), and it is this that takes a shape.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..constraints import DensityConstraints, UnsuitableError
from ..observations import Observations
from .normal import NormalBase


class LognormalBase(NormalBase):
    """`loc` and `scale` are those of the normal base of log(x - a)."""

    name = "lognormal"
    shapes = ("unimodal",)
    has_origin = True

    def support(self, constraints: DensityConstraints) -> tuple[float, float]:
        return self.origin(constraints), math.inf

    def warp(self, x: np.ndarray, start: float, end: float = math.inf) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x - start, 0.0))

    def unwarp(self, t: np.ndarray, start: float, end: float) -> np.ndarray:
        with np.errstate(over="ignore"):
            return start + np.exp(t)

    def offset(self, step: np.ndarray, t: float, width: float) -> np.ndarray:
        return np.exp(t) * np.expm1(step)

    def log_slope(self, t: np.ndarray, width: float) -> np.ndarray | float:
        return -t

    def tilt(self, scale: np.ndarray) -> np.ndarray | None:
        return scale

    def warp_data(self, data: Observations, constraints: DensityConstraints) -> Observations:
        start = self.origin(constraints)
        if start in data.values[:1] or constraints.mode == start:
            what = "the mode" if constraints.mode == start else "a value"
            raise UnsuitableError(
                f"The lognormal base has density 0 at the lower end of its support, {start}, and "
                f"{what} lies there. Use base='exponential', or move the end down with `support`."
            )
        warped = data.mapped(lambda x: self.warp(x, start))
        return replace(warped, constant=data.constant - float(data.counts @ warped.values))
