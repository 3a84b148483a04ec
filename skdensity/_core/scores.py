"""Information criteria, from a log-likelihood and a number of parameters."""

from __future__ import annotations

import math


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
