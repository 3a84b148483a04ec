"""Estimates with correlated normal errors: x ~ N(θ, Σ), with Σ shared or one to a row."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .base import Likelihood
from .dispersion import warn_if_noise_overstated
from .filtering import warn_if_estimates_filtered

_MAX_STATISTICS = 80  # Beyond it, their products cost more than the plain formulas.


@dataclasses.dataclass(eq=False)
class CorrelatedNormal(Likelihood):
    values: np.ndarray
    scale: np.ndarray  # The marginal standard errors.
    whitener: np.ndarray  # The inverse of Σ's Cholesky factor, of shape (d, d, n).

    name, selectable = "correlated normal", False

    @classmethod
    def from_covariance(cls, X: np.ndarray, covariance: np.ndarray) -> CorrelatedNormal:
        scale = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        correlation = covariance / scale[:, :, None] / scale[:, None, :]
        whitener = np.linalg.inv(np.linalg.cholesky(correlation)) / scale[:, None, :]
        return cls(X.T, scale.T, whitener.transpose(1, 2, 0))

    def to_state(self) -> dict[str, Any]:
        return {"values": self.values, "scale": self.scale, "whitener": self.whitener}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(values=state["values"], scale=state["scale"], whitener=state["whitener"])

    @property
    def centre(self) -> np.ndarray:
        return self.values

    @property
    def precision(self) -> np.ndarray:
        return np.einsum("abn,abn->bn", self.whitener, self.whitener)

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        return np.einsum("abn,acn->bcn", self.whitener, self.whitener)

    def warn_if_underdispersed(self, weights: np.ndarray) -> None:
        warn_if_noise_overstated(self.values, self.scale, weights)

    def warn_if_filtered(self, weights: np.ndarray, reference: Any = 0.0) -> None:
        warn_if_estimates_filtered(self.values, self.scale, weights, reference)

    def precision_matrices(self) -> np.ndarray:
        return self._inverse.transpose(2, 0, 1)

    def factors(self) -> list[Likelihood]:
        return []

    def with_moments(self, centre: np.ndarray, precision: np.ndarray) -> CorrelatedNormal | None:
        return dataclasses.replace(self, values=centre) if self.scale.shape[1] == 1 else None

    def hull(self) -> np.ndarray:
        # Two slanted likelihoods can meet far outside the box of their centres.
        return np.broadcast_to(self.limits, (2, len(self.values)))

    def log_peak(self) -> np.ndarray:
        return np.log(np.diagonal(self.whitener) / math.sqrt(2 * math.pi)).sum(axis=1)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        white = _multiply(self.whitener, self.values[:, None] - points)
        return -0.5 * np.einsum("dkn,dkn->kn", white, white)

    def score(self, points: np.ndarray) -> np.ndarray:
        return _multiply(self._inverse, self.values[:, None] - points)

    def statistics(self, origin: np.ndarray) -> list[np.ndarray]:
        linear = self.score(origin[:, None, None])[:, 0]
        return [linear, self._inverse[_pairs(len(origin))[:2]]]

    def natural(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        offsets = points - origin
        a, b, factor = _pairs(len(origin))
        return np.concatenate([offsets, factor * offsets[:, a] * offsets[:, b]], axis=1)

    def natural_slope(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        offsets, identity = (points - origin)[:, None], np.eye(len(origin))
        a, b, factor = _pairs(len(origin))
        quadratic = factor * (identity[:, a] * offsets[..., b] + identity[:, b] * offsets[..., a])
        return np.concatenate([np.tile(identity, (len(points), 1, 1)), quadratic], axis=2)

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        k, d = points.shape
        a, b, _ = _pairs(d)
        information = np.empty((k, d, d))
        information[:, a, b] = information[:, b, a] = totals[:, d:]
        return -information, information

    def rounding_gain(self, origin: np.ndarray) -> float:
        d = len(origin)
        if self.whitener.shape[-1] > 1 and d * (d + 3) // 2 > _MAX_STATISTICS:
            return np.inf
        reach = np.abs(self.values - origin[:, None]) + self.scale
        return float((reach**2 * self.precision).sum(axis=0).max())


@functools.cache
def _pairs(d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the upper triangle's indices, and the factor of each entry in -½ uᵀ P u."""
    a, b = np.triu_indices(d)
    return a, b, np.where(a == b, -0.5, -1.0)


def _multiply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Apply each row's matrix to that row's vectors, of shape (d, k, n)."""
    if matrices.shape[-1] == 1:
        return np.tensordot(matrices[:, :, 0], vectors, axes=1)
    return np.einsum("abn,bkn->akn", matrices, vectors)
