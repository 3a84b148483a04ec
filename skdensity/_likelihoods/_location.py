"""What the families of estimates with standard errors share."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np

from .._core.validation import as_float_array
from ._base import Likelihood, Settings, read_per_cell, refuse_cells

_Rows = TypeVar("_Rows", bound="Location")

# Squares of scales, and of distances in scales, must not overflow.
_LARGEST = 1e90


@dataclasses.dataclass(eq=False)
class Location(Likelihood):
    """Rows x = θ + scale × noise, with independent noise in each column."""

    values: np.ndarray
    scale: np.ndarray

    @property
    def center(self) -> np.ndarray:
        return self.values

    @property
    def precision(self) -> np.ndarray:
        return self.scale**-2.0

    @property
    def width(self) -> np.ndarray:
        return self.scale

    def with_moments(self: _Rows, center: np.ndarray, precision: np.ndarray) -> _Rows:
        return dataclasses.replace(self, values=center, scale=precision**-0.5)

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """Return (x - θ) / scale, of shape (d, k, n)."""
        residuals = self.values[:, None] - points
        residuals *= 1 / self.scale[:, None]
        return residuals


def read_scale(scale: Any, settings: Settings, shape: tuple[int, ...]) -> np.ndarray:
    """Return the keyword `scale`, or else the constructor's, of shape (d, n) or (d, 1)."""
    if scale is None:
        scale = as_float_array(settings.scale, "scale")
        if scale.shape not in ((), shape[1:]):
            raise ValueError(
                f"The constructor's scale must be one number, or one for each of the {shape[1]} "
                f"column(s), but has shape {scale.shape}. Pass per-row values as fit(X, scale=...)."
            )
        scale = np.broadcast_to(scale, shape[1])[:, None]
    else:
        scale = read_per_cell(scale, "scale", shape)
    refuse_cells(
        scale <= 0,
        scale,
        "scale holds standard errors, which must be positive, but it is {}. Drop the rows "
        "without a standard error, or give them one.",
    )
    return scale


def check_magnitudes(X: np.ndarray, scale: np.ndarray) -> None:
    """Refuse numbers whose squares float64 cannot hold."""
    smallest = float(scale.min())
    if (
        smallest < 1 / _LARGEST
        or scale.max() > _LARGEST
        or max(X.max(), -X.min()) > _LARGEST * smallest
    ):
        raise ValueError(
            f"Standard errors must lie between {1 / _LARGEST:g} and {_LARGEST:g}, and X within "
            f"{_LARGEST:g} standard errors of 0. Change the units, or drop the extreme rows."
        )
