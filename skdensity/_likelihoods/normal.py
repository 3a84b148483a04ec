"""Estimates with independent normal errors: x ~ N(θ, diag(scale²))."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from .base import FamilySettings, Likelihood, diagonal_matrices
from .correlated import CorrelatedNormal
from .location import Location
from .noise import read_noise


@dataclasses.dataclass(eq=False)
class Normal(Location):
    name = components = "normal"
    keywords = ("scale", "covariance")
    decay = 0.5
    mean_shift = True

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        scale, covariance = read_noise(X, settings.scale, **known)
        if covariance is not None and np.count_nonzero(covariance) > scale.size:
            return CorrelatedNormal.from_covariance(X, covariance)
        return cls(X.T, scale)

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        scale, covariance = read_noise(parameters, settings.scale, **known)
        errors = rng.standard_normal(parameters.shape)
        if covariance is None:
            return parameters + scale.T * errors
        return parameters + (np.linalg.cholesky(covariance) @ errors[:, :, None])[:, :, 0]

    def to_state(self) -> dict[str, Any]:
        return {"values": self.values, "scale": self.scale}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(values=state["values"], scale=state["scale"])

    def estimate_cdf(self, threshold: float, parameters: np.ndarray) -> np.ndarray:
        return ndtr((threshold - parameters[:, None]) / self.scale[0])

    def log_peak(self) -> np.ndarray:
        return -np.log(self.scale * math.sqrt(2 * math.pi)).sum(axis=0)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        residuals = self.residuals(points)
        squares = np.einsum("dkn,dkn->kn", residuals, residuals)
        squares *= -0.5
        return squares

    def log_kernel_near(self, origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        # Subtracting the origin first keeps the digits of a scale that is tiny beside x.
        distance, precision = self.values[0] - origins, self.precision[0]
        terms = np.empty((3, len(distance)))
        terms[1], terms[2] = distance * precision, -0.5 * precision
        terms[0] = -0.5 * distance * terms[1]
        return np.vander(offsets, 3, increasing=True) @ terms

    def score(self, points: np.ndarray) -> np.ndarray:
        score = self.values[:, None] - points
        score *= self.precision[:, None]
        return score

    def statistics(self, origin: np.ndarray) -> list[np.ndarray]:
        precision = self.precision
        return [(self.values - origin[:, None]) * precision, precision]

    def natural(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        offsets = points - origin
        return np.concatenate([offsets, -0.5 * offsets**2], axis=1)

    def natural_slope(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        k, d = points.shape
        slopes, axes = np.zeros((k, d, 2 * d)), np.arange(d)
        slopes[:, axes, axes], slopes[:, axes, d + axes] = 1.0, origin - points
        return slopes

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        information = diagonal_matrices(totals[:, points.shape[1] :])
        return -information, information

    def rounding_gain(self, origin: np.ndarray) -> float:
        return float(-self.log_kernel(origin[:, None, None]).min())
