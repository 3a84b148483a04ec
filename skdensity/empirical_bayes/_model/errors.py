"""What a fit learns about the errors themselves, and the rows once that is applied to them."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._likelihoods import Normal
from .measurements import Measurements
from .prior import RowPrior
from .variances import with_pooled_variances


class EmpiricalNull(NamedTuple):
    """Each column's error is `loc` + `scale` × the stated one, in units of its standard error.

    `correlation`, of shape (d, d), is that of the errors if it was estimated.
    """

    loc: np.ndarray
    scale: np.ndarray
    correlation: np.ndarray | None = None

    def apply(self, data: Measurements) -> Measurements:
        rows: Any = data.rows
        shift = np.where(data.exact, 0.0, self.loc[:, None] * rows.scale)
        values, scale = rows.values - shift, rows.scale * self.scale[:, None]
        correlation = data.correlation
        if correlation is None and self.correlation is not None:
            correlation = self.correlation[:, :, None]
        rows = dataclasses.replace(rows, values=values, scale=scale)
        return dataclasses.replace(data, rows=rows, correlation=correlation)


class ErrorModel(NamedTuple):
    """The prior of each column's variances, with its least real standard error, and the null."""

    variance_priors: Sequence[RowPrior] = ()
    least_scales: Sequence[float] = ()
    null: EmpiricalNull | None = None

    @property
    def is_stated(self) -> bool:
        """Whether the errors are just as the user stated them."""
        return not self.variance_priors and self.null is None

    def apply(self, data: Measurements) -> Measurements:
        if self.variance_priors:
            data = with_pooled_variances(data, self.variance_priors, self.least_scales)
        return data if self.null is None else self.null.apply(data)

    def to_state(self) -> dict[str, Any]:
        null = self.null
        return {
            "variance_priors": [prior.to_state() for prior in self.variance_priors],
            "least_scales": list(map(float, self.least_scales)),
            "null": None
            if null is None
            else {"loc": null.loc, "scale": null.scale, "correlation": null.correlation},
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any] | None) -> ErrorModel:
        if state is None:
            return cls()
        priors = list(map(RowPrior.from_state, state["variance_priors"]))
        if (null := state["null"]) is not None:
            null = EmpiricalNull(null["loc"], null["scale"], null["correlation"])
        return cls(priors, state["least_scales"], null)


def z_values(data: Measurements, nulls: Any) -> np.ndarray:
    """Return the z-values, of shape (d, n): standard normal where the rows are null."""
    rows: Any = data.rows
    ratios = (rows.values - nulls) / rows.scale
    if type(rows) is Normal:
        return ratios
    return -np.sign(ratios) * ndtri(np.maximum(rows.error_tail(np.abs(ratios)), 1e-300))


def draw_errors(data: Measurements, rng: np.random.Generator) -> np.ndarray:
    """Draw an error for each cell of normal, t or pooled rows, as (n, d)."""
    rows: Any = data.rows
    errors = rng.standard_normal(data.missing.shape).T
    if data.correlation is not None:
        roots = np.linalg.cholesky(data.correlation.transpose(2, 0, 1))
        errors = (roots @ errors[:, :, None])[:, :, 0]
    return np.where(data.exact.T, 0.0, errors * rows.draw_scales(rng).T)
