"""Weights of rows, and weighted scores. A weight repeats its row, and a weight of 0 removes it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .numbers import as_float_array


def check_sample_weight(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return nonnegative weights of shape `(n_rows,)`, not all zero. `None` means ones."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_float_array(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, which does not match the {n_rows} rows of "
            f"X. Give one weight per row (length {n_rows})."
        )
    weights = weights.reshape(n_rows)
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight is negative in row {int(weights.argmin())}. A weight is how many times "
            "its row counts, so it must be zero or more."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one weight must be positive.")
    return weights


def total_score(scores: np.ndarray, sample_weight: Any) -> tuple[float, float]:
    """Return the weighted sum of log-likelihoods, and the total weight.

    A row of weight 0 is left out even if it is impossible.
    """
    weights = check_sample_weight(sample_weight, len(scores))
    return float(weights @ np.where(weights > 0, scores, 0.0)), float(weights.sum())


def mean_score(scores: np.ndarray, sample_weight: Any) -> float:
    """Return the weighted mean of log-likelihoods."""
    total, n_rows = total_score(scores, sample_weight)
    return total / n_rows
