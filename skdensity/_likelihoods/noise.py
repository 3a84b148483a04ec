"""The keywords that state the noise of estimates, `scale`, `covariance` and `df`, checked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._tables.numbers import as_float_array
from .base import read_per_cell, refuse_cells

# Squares of scales, and of distances in scales, must not overflow.
_LARGEST = 1e90
_SMALLEST_EIGENVALUE = 1e-12  # Of a correlation matrix; below it the inverse is mostly rounding.


class Noise(NamedTuple):
    """The errors of n rows in d columns. Where all rows share them, n is 1."""

    scale: np.ndarray
    """The standard errors, of shape (d, n)."""
    covariance: np.ndarray | None
    """Of shape (n, d, d), if it was given."""


def read_noise(
    X: np.ndarray, default_scale: Any, scale: Any = None, covariance: Any = None
) -> Noise:
    """Return the noise of the rows of `X`: from a keyword, or else the constructor's scale."""
    if covariance is None:
        noise = Noise(_read_scale(scale, default_scale, X.shape), None)
    elif scale is None:
        matrices = _read_covariance(covariance, X.shape)
        noise = Noise(np.sqrt(np.diagonal(matrices, axis1=1, axis2=2)).T, matrices)
    else:
        raise ValueError("scale and covariance both state the noise. Pass only one of them.")
    if len(X):
        _check_magnitudes(X, noise.scale)
    return noise


def _read_scale(scale: Any, default: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return the keyword `scale`, or else the constructor's, of shape (d, n) or (d, 1)."""
    if scale is None:
        scale = as_float_array(default, "scale")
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


def _check_magnitudes(X: np.ndarray, scale: np.ndarray) -> None:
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


def _read_covariance(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return symmetric positive definite matrices, of shape (n, d, d) or (1, d, d)."""
    n, d = shape
    covariance = as_float_array(value, "covariance")
    if covariance.shape not in ((d, d), (n, d, d)):
        raise ValueError(
            f"covariance has shape {covariance.shape}, which does not match X, of shape {(n, d)}. "
            f"Give one matrix, of shape {(d, d)}, or one per row, of shape {(n, d, d)}."
        )
    covariance = covariance.reshape(-1, d, d)
    if (covariance == covariance[0]).all():
        covariance = covariance[:1]
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    _refuse(variance.min(axis=1) <= 0, "positive definite", "Variances must be positive.")
    scale = np.sqrt(variance)
    correlation = covariance / scale[:, :, None] / scale[:, None, :]
    asymmetry = np.abs(correlation - correlation.transpose(0, 2, 1)).max(axis=(1, 2))
    _refuse(asymmetry > 1e-6, "symmetric", "Pass the covariance itself, not a factor of it.")
    _refuse(
        np.linalg.eigvalsh(correlation)[:, 0] < _SMALLEST_EIGENVALUE,
        "positive definite",
        "Correlations must lie strictly between -1 and 1, and no column may follow from others.",
    )
    return (covariance + covariance.transpose(0, 2, 1)) / 2


def _refuse(bad: np.ndarray, quality: str, remedy: str) -> None:
    if bad.any():
        place = f" in row {int(bad.argmax())}" if len(bad) > 1 else ""
        raise ValueError(f"covariance is not {quality}{place}. {remedy}")


def read_df(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return degrees of freedom, of shape (d, n) or (d, 1)."""
    df = read_per_cell(value, "df", shape)
    refuse_cells(
        df <= 0,
        df,
        "df holds degrees of freedom, which must be positive, but it is {}. Drop the rows that "
        "have none.",
    )
    return df
