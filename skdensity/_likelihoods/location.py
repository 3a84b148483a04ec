"""What the families of estimates with standard errors share."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtr

from .base import Likelihood
from .dispersion import warn_if_noise_overstated
from .filtering import warn_if_estimates_filtered

_Rows = TypeVar("_Rows", bound="Location")


@dataclasses.dataclass(eq=False)
class Location(Likelihood):
    """Rows x = θ + scale × noise, with independent noise in each column."""

    values: np.ndarray
    scale: np.ndarray

    @property
    def centre(self) -> np.ndarray:
        return self.values

    @property
    def precision(self) -> np.ndarray:
        return (1 / self.scale) ** 2

    @property
    def width(self) -> np.ndarray:
        return self.scale

    def warn_if_underdispersed(self, weights: np.ndarray) -> None:
        warn_if_noise_overstated(self.values, self.scale, weights)

    def warn_if_filtered(self, weights: np.ndarray, reference: Any = 0.0) -> None:
        warn_if_estimates_filtered(self.values, self.scale, weights, reference)

    def with_moments(self: _Rows, centre: np.ndarray, precision: np.ndarray) -> _Rows | None:
        return dataclasses.replace(self, values=centre, scale=precision**-0.5)

    def error_tail(self, distances: np.ndarray) -> np.ndarray:
        """Return the chance that each error exceeds so many times `scale`, of shape (d, n)."""
        return ndtr(-distances)

    def draw_scales(self, rng: np.random.Generator) -> np.ndarray:
        """Draw the scales that turn standard normal values into the errors."""
        return self.scale

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """Return (x - θ) / scale, of shape (d, k, n)."""
        residuals = self.values[:, None] - points
        residuals *= 1 / self.scale[:, None]
        return residuals
