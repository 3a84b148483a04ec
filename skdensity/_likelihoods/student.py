"""Estimates with heavy-tailed errors: each (x - θ) / scale is an independent Student's t."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import betaln, stdtr

from .base import FamilySettings, Likelihood, against_rows, diagonal_matrices
from .location import Location
from .noise import read_df, read_noise


@dataclasses.dataclass(eq=False)
class Student(Location):
    df: np.ndarray

    name = "t"
    keywords = ("scale", "df")

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        scale = read_noise(X, settings.scale, known.get("scale")).scale
        return cls(X.T, scale, read_df(known.get("df", settings.df), X.shape))

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        scale = read_noise(parameters, settings.scale, known.get("scale")).scale.T
        df = read_df(known.get("df", settings.df), parameters.shape).T
        return parameters + scale * rng.standard_t(df, parameters.shape)

    def to_state(self) -> dict[str, Any]:
        return {"values": self.values, "scale": self.scale, "df": self.df}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        df = state["df"]
        if np.ndim(df) == 0:  # Format 1 has one number for all cells.
            df = np.full((len(state["values"]), 1), df)
        return cls(values=state["values"], scale=state["scale"], df=df)

    @property
    def precision(self) -> np.ndarray:
        return (1 + 1 / self.df) * (1 / self.scale) ** 2

    @property
    def width(self) -> np.ndarray:
        return self.precision**-0.5

    def with_moments(self, centre: np.ndarray, precision: np.ndarray) -> Student | None:
        if self.df.shape[1] > 1:
            return None
        return super().with_moments(centre, precision / (1 + 1 / self.df))

    def estimate_cdf(self, threshold: float, parameters: np.ndarray) -> np.ndarray:
        return stdtr(self.df[0], (threshold - parameters[:, None]) / self.scale[0])

    def error_tail(self, distances: np.ndarray) -> np.ndarray:
        return stdtr(self.df, -distances)

    def draw_scales(self, rng: np.random.Generator) -> np.ndarray:
        return self.scale * np.sqrt(self.df / rng.chisquare(self.df, self.values.shape))

    def log_peak(self) -> np.ndarray:
        constant = betaln(0.5, self.df / 2) + 0.5 * np.log(self.df)
        return -(np.log(self.scale) + constant).sum(axis=0)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        return _log_kernel(self.residuals(points), self.df[:, None]).sum(axis=0)

    def log_kernel_near(self, origins: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        residuals = (self.values[0] - origins - offsets[:, None]) / self.scale[0]
        return _log_kernel(residuals, self.df[0])

    def log_growth(self, distance: np.ndarray, height: float) -> np.ndarray:
        # |a + (x + iy)²| ≥ a + x² - y², which says nothing once the poles may be inside the disc.
        share = np.minimum(height**2 / (self.df[0] * self.scale[0] ** 2 + distance**2), 1.0)
        with np.errstate(divide="ignore"):
            return -(self.df[0] + 1) / 2 * np.log1p(-share)

    def score(self, points: np.ndarray) -> np.ndarray:
        residuals = self.residuals(points)
        return residuals / (self.df[:, None] + residuals**2) * ((self.df + 1) / self.scale)[:, None]

    def second_order(self, points: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        damping = self.residuals(against_rows(points))
        damping *= damping
        damping += self.df[:, None]
        np.divide(self.df[:, None], damping, out=damping)
        weighted = damping * ratios
        weighted *= self.precision[:, None]
        # Far rows count with the precision that iterative reweighting gives them.
        information = weighted.sum(axis=2)
        bends = information - 2 * np.einsum("dkn,dkn->dk", weighted, damping)
        return diagonal_matrices(bends.T), diagonal_matrices(information.T)


def _log_kernel(residuals: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Turn standardised residuals into log kernels, in place."""
    residuals *= residuals
    residuals *= 1 / df
    np.log1p(residuals, out=residuals)
    residuals *= -(df + 1) / 2
    return residuals
