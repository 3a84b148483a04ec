"""Sample variances x ~ θ χ²(df) / df, independent across columns given θ. Here u = log θ.

With k = df / 2 and z = log x - u, the log kernel is k (1 + z - exp z).
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import gammainc

from .base import (
    FamilySettings,
    Likelihood,
    against_rows,
    diagonal_matrices,
    refuse_cells,
    row_sums,
)
from .counts import log_poisson_peak
from .dispersion import warn_if_variances_underdispersed
from .noise import read_df

_LARGEST = 1e90  # Squares of variances, and of their reciprocals, must not overflow.
_LARGEST_Z = 150.0  # Beyond it, products of exp z could overflow.
# Derivatives are taken as constant beyond this z, where the kernel is 0 for any df above 0.001. The
# solvers floor such kernels at a tiny number, and true derivatives would outweigh that floor.
_LARGEST_DERIVATIVE_Z = 15.0


@dataclasses.dataclass(eq=False)
class Variance(Likelihood):
    values: np.ndarray
    df: np.ndarray

    name, components = "variance", "inverse gamma"
    keywords = ("df",)
    nonnegative, closed = True, False

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        refuse_cells(X.T < 0, X.T, "Negative values in data: X holds sample variances, but has {}.")
        refuse_cells(
            (X.T < 1 / _LARGEST) | (X.T > _LARGEST),
            X.T,
            f"X holds sample variances, which must lie between {1 / _LARGEST:g} and {_LARGEST:g}, "
            "but has {}. A variance of zero comes from rounding: drop the row, or give it the "
            "variance of that rounding, which is the squared step over 12.",
        )
        return cls(X.T, _read_df(known, X.shape))

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        df = _read_df(known, parameters.shape).T
        return parameters * rng.chisquare(df, parameters.shape) / df

    def to_state(self) -> dict[str, Any]:
        return {"values": self.values, "df": self.df}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(values=state["values"], df=state["df"])

    @functools.cached_property
    def centre(self) -> np.ndarray:
        return np.log(self.values)

    @property
    def precision(self) -> np.ndarray:
        return self.df / 2

    @property
    def limits(self) -> np.ndarray:
        return np.array([[0.0], [np.inf]])

    def interior(self) -> np.ndarray:
        return self.to_working(self.limits)

    def to_working(self, parameters: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(parameters, 1e-30 / _LARGEST))

    def to_parameters(self, points: np.ndarray) -> np.ndarray:
        return np.exp(points)

    def with_moments(self, centre: np.ndarray, precision: np.ndarray) -> Variance:
        return Variance(np.exp(centre), 2 * precision)

    def warn_if_underdispersed(self, weights: np.ndarray) -> None:
        warn_if_variances_underdispersed(self.values, self.df, weights)

    def estimate_cdf(self, threshold: float, parameters: np.ndarray) -> np.ndarray:
        shape = self.precision[0]
        return gammainc(shape, shape * max(threshold, 0.0) / parameters[:, None])

    def log_peak(self) -> np.ndarray:
        shape = self.precision
        return (log_poisson_peak(shape) + np.log(shape) - self.centre).sum(axis=0)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        z = self.centre[:, None] - points
        # Past the cut-off it falls on a straight line, so that the nearer atom is still likelier.
        rise = np.expm1(np.minimum(z, _LARGEST_Z)) * np.maximum(z - _LARGEST_Z + 1, 1.0)
        return (self.precision[:, None] * (z - rise)).sum(axis=0)

    def log_growth(self, distance: np.ndarray, height: float) -> np.ndarray:
        # At height y the kernel's modulus is its value on the axis times exp(k e^z (1 - cos y)).
        # That product peaks at z = -log cos y, and grows without bound in z from y = π/2 on.
        factor = self.precision[0] * 2 * math.sin(min(height, math.pi) / 2) ** 2
        peak = -math.log(math.cos(height)) if height < math.pi / 2 else math.inf
        z = np.where(distance < 0, distance, np.maximum(np.minimum(distance, _LARGEST_Z), peak))
        return factor * np.exp(z)

    def score(self, points: np.ndarray) -> np.ndarray:
        z = np.minimum(self.centre[:, None] - points, _LARGEST_DERIVATIVE_Z)
        return self.precision[:, None] * np.expm1(z)

    def second_order(self, points: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        information = row_sums(ratios, self.precision)
        bends = np.einsum("dkn,kn->kd", self.score(against_rows(points)), ratios) + information
        return diagonal_matrices(-bends), diagonal_matrices(information)

    def statistics(self, origin: np.ndarray) -> list[np.ndarray]:
        return [self.precision * self.values, self.precision]

    def natural(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        offsets = origin - points
        reciprocals = -np.exp(-origin) * np.expm1(np.minimum(offsets, _LARGEST_Z))
        return np.concatenate([reciprocals, offsets], axis=1)

    def natural_slope(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        parts = np.exp(-points), -np.ones(points.shape)
        return np.concatenate([diagonal_matrices(part) for part in parts], axis=2)

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sums, information = totals[:, : points.shape[1]], totals[:, points.shape[1] :]
        return diagonal_matrices(-sums * np.exp(-points)), diagonal_matrices(information)

    def rounding_gain(self, origin: np.ndarray) -> float:
        ratios = np.exp(np.minimum(np.abs(self.centre - origin[:, None]), _LARGEST_Z))
        return float((self.precision * (10 + ratios)).sum(axis=0).max())


def _read_df(known: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    if "df" not in known:
        raise ValueError(
            "family='variance' needs the degrees of freedom, which are m - 1 for the variance of m "
            "values. Pass df=... to this method, as one number, one per row or one per cell. The "
            "constructor's df is for the t family only."
        )
    return read_df(known["df"], shape)
