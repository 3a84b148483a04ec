"""Estimates with independent normal errors: x ~ N(θ, diag(scale²))."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ._base import Likelihood, Settings, diagonal_matrices
from ._correlated import CorrelatedNormal, read_covariance
from ._location import Location, check_magnitudes, read_scale


@dataclasses.dataclass(eq=False)
class Normal(Location):
    keywords = ("scale", "covariance")
    decay = 0.5
    mean_shift = True

    @classmethod
    def read(cls, X: np.ndarray, settings: Settings, **known: Any) -> Likelihood:
        if "covariance" in known:
            covariance = _read_only_covariance(known, X.shape)
            scale = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)).T
            check_magnitudes(X, scale)
            if np.count_nonzero(covariance) > scale.size:
                return CorrelatedNormal.from_covariance(X, covariance)
        else:
            scale = read_scale(known.get("scale"), settings, X.shape)
            check_magnitudes(X, scale)
        return cls(X.T, scale)

    @classmethod
    def draw(
        cls, parameters: np.ndarray, settings: Settings, rng: np.random.Generator, **known: Any
    ) -> np.ndarray:
        noise = rng.standard_normal(parameters.shape)
        if "covariance" in known:
            factors = np.linalg.cholesky(_read_only_covariance(known, parameters.shape))
            return parameters + (factors @ noise[:, :, None])[:, :, 0]
        return parameters + read_scale(known.get("scale"), settings, parameters.shape).T * noise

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
        parts = np.ones(points.shape), origin - points
        return np.concatenate([diagonal_matrices(part) for part in parts], axis=2)

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        information = diagonal_matrices(totals[:, points.shape[1] :])
        return -information, information

    def rounding_gain(self, origin: np.ndarray) -> float:
        return float(-self.log_kernel(origin[:, None, None]).min())


def _read_only_covariance(known: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    if "scale" in known:
        raise ValueError("scale and covariance both state the noise. Pass only one of them.")
    return read_covariance(known["covariance"], shape)
