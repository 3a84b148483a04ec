"""Rows that count by their weight: a weight repeats its row, and a weight of 0 removes it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._validation import check_sample_weight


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


def merge_rows(table: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each distinct row, in sorted order, and its total weight."""
    order = np.lexsort(table.T)
    rows = table[order]
    firsts = np.flatnonzero(np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)])
    return order[firsts], np.add.reduceat(weights[order], firsts)
