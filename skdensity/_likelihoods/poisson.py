"""Counts x ~ Poisson(θ × exposure), independent across columns given θ. Here u = √θ."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import pdtr

from .base import FamilySettings, Likelihood, diagonal_matrices, read_per_cell, refuse_cells
from .counts import MARGIN, check_counts, log_poisson_peak, log_ratio, pooled_where_flat
from .dispersion import warn_if_counts_underdispersed
from .filtering import warn_if_counts_filtered


@dataclasses.dataclass(eq=False)
class Poisson(Likelihood):
    counts: np.ndarray
    exposure: np.ndarray

    name, components = "poisson", "gamma"
    keywords = ("exposure",)
    discrete = nonnegative = True
    decay = 0.25  # The deviance is at least the squared Hellinger distance.

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        return cls(X.T, read_counts(X, **known))

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        return rng.poisson(parameters * _read_exposure(parameters.shape, **known).T)

    def to_state(self) -> dict[str, Any]:
        return {"counts": self.counts, "exposure": self.exposure}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(counts=state["counts"], exposure=state["exposure"])

    @functools.cached_property
    def centre(self) -> np.ndarray:
        return np.sqrt(pooled_where_flat(self.counts, self.exposure))

    @property
    def precision(self) -> np.ndarray:
        return 4 * self.exposure

    @property
    def limits(self) -> np.ndarray:
        return np.array([[0.0], [np.inf]])

    def warn_if_underdispersed(self, weights: np.ndarray) -> None:
        warn_if_counts_underdispersed(self.counts, self.exposure, weights)

    def warn_if_filtered(self, weights: np.ndarray, reference: Any = 0.0) -> None:
        warn_if_counts_filtered(self.counts, weights)

    def interior(self) -> np.ndarray:
        margin = MARGIN * self.width.min(axis=1)
        return np.array([margin, np.full_like(margin, np.inf)])

    def to_working(self, parameters: np.ndarray) -> np.ndarray:
        return np.sqrt(parameters)

    def to_parameters(self, points: np.ndarray) -> np.ndarray:
        return points**2

    def with_moments(self, centre: np.ndarray, precision: np.ndarray) -> Poisson:
        return Poisson(centre**2 * precision / 4, precision / 4)

    def estimate_cdf(self, threshold: float, parameters: np.ndarray) -> np.ndarray:
        counts = np.floor(max(threshold, 0.0) * self.exposure[0])
        return pdtr(counts, parameters[:, None] * self.exposure[0]) * (threshold >= 0)

    def log_peak(self) -> np.ndarray:
        return log_poisson_peak(self.counts).sum(axis=0)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        centre = self.centre[:, None]
        offsets = points - centre
        terms = 2 * self.counts[:, None] * log_ratio(points, centre, offsets)
        terms -= self.exposure[:, None] * offsets * (points + centre)
        return terms.sum(axis=0)

    def score(self, points: np.ndarray) -> np.ndarray:
        return self.counts[:, None] * (2 / points) - self.exposure[:, None] * (2 * points)

    def statistics(self, origin: np.ndarray) -> list[np.ndarray]:
        return [self.counts, self.exposure]

    def natural(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        logs = 2 * log_ratio(points, origin, points - origin)
        return np.concatenate([logs, origin**2 - points**2], axis=1)

    def natural_slope(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return np.concatenate([diagonal_matrices(2 / points), diagonal_matrices(-2 * points)], 2)

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        counts, exposure = totals[:, : points.shape[1]], totals[:, points.shape[1] :]
        bends = -2 * (counts / points**2 + exposure)
        return diagonal_matrices(bends), diagonal_matrices(4 * exposure)

    def rounding_gain(self, origin: np.ndarray) -> float:
        return float((10 * self.counts + self.exposure * origin[:, None] ** 2).sum(axis=0).max())


def read_counts(X: np.ndarray, exposure: Any = None) -> np.ndarray:
    """Check the counts in `X`, and return their exposure, of shape (d, n) or (d, 1)."""
    check_counts(X.T, "X", "For rates, pass the counts as X and the denominators as exposure.")
    exposure = _read_exposure(X.shape, exposure)
    refuse_cells(
        (exposure == 0) & (X.T > 0),
        X.T,
        "X has a count of {}, where exposure is zero and no event can occur. Correct the "
        "exposure, or drop the row.",
    )
    return exposure


def _read_exposure(shape: tuple[int, ...], exposure: Any = None) -> np.ndarray:
    exposure = read_per_cell(1.0 if exposure is None else exposure, "exposure", shape)
    refuse_cells(
        exposure < 0,
        exposure,
        "exposure cannot be negative, but it is {}. Pass the exposure itself, not its logarithm.",
    )
    return exposure
