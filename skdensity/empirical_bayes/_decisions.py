"""From the chance that each claim is false to the error rate of a list of claims."""

from __future__ import annotations

import numpy as np


def s_values(errors: np.ndarray, missing: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the running error rates of all cells (n, d) as one list, and 1 for missing ones."""
    result, weights = np.ones(errors.shape), np.broadcast_to(weights[:, None], errors.shape)
    result[~missing] = running_error_rates(errors[~missing], weights[~missing])
    return result


def running_error_rates(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, for each claim, the mean error of all claims that are at least as safe.

    Equal claims get one rate, so a list never holds some of them only. A claim of weight 0 gets the
    rate that it would have with weight 1, and changes no other.
    """
    distinct, labels = np.unique(errors, return_inverse=True)
    totals = np.bincount(labels, weights, len(distinct))
    counts = np.cumsum(totals)
    rates = np.cumsum(totals * distinct) / np.where(counts > 0, counts, 1.0)
    alone = (rates * counts + distinct) / (counts + 1)
    return np.minimum(np.where(totals > 0, rates, alone), distinct)[labels]
