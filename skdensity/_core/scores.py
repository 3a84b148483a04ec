"""Log-likelihoods of weighted rows, and the information criteria that follow from them.

A weight repeats its row, and a weight of 0 removes it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .validation import check_sample_weight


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


def penalty_per_parameter(criterion: str, n_rows: float) -> float:
    """Return what one parameter adds to the criterion "aic" or "bic"."""
    return 2.0 if criterion == "aic" else math.log(max(n_rows, 1.0))


def information_criterion(
    criterion: str, log_likelihood: float, n_rows: float, n_parameters: float
) -> float:
    """Return "aic" or "bic" on the usual scale, where lower is better.

    The middle arguments are in the order that `total_score` returns them.
    """
    return -2 * log_likelihood + penalty_per_parameter(criterion, n_rows) * n_parameters
