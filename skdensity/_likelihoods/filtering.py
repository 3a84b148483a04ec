"""Checks that the rows were not filtered by their own values, as a list of significant ones is.

Noise blurs every prior, so a whole sample cannot begin at a sharp edge.

- Adding θ to normal noise moves every two quantiles further apart (Lewis and Thompson, 1981). So
  the lowest rows are at least as spread out as those of pure noise. For the largest of d scores in
  each row, pure noise has the distribution function Φ^d.
- In a mixture of Poisson distributions, k! P(k) is log-convex. So the numbers of rows at the two
  lowest counts give a least number that the count below them should have.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._core.runtime import warn
from ..exceptions import MisfitWarning

_LOG_LEVEL = np.log(1e-6)  # The chance of so sharp an edge in a whole sample.
_CUT_OFFS = 1.0, 8.0  # In standard errors: from p = 0.3 to beyond genome-wide significance.
_REMEDY = (
    "The fit needs every row that was tested or counted, since the dull ones show how much of the "
    "rest is noise. Fit on all rows, and filter the results afterwards."
)


def warn_if_estimates_filtered(
    values: np.ndarray, scale: np.ndarray, weights: np.ndarray, reference: Any = 0.0
) -> None:
    """Check estimates of shape (d, n) for a gap around `reference`, one number or (d, 1)."""
    scale = np.broadcast_to(scale, values.shape)
    if not weights.all():
        values, scale, weights = values[:, weights > 0], scale[:, weights > 0], weights[weights > 0]
    distances = np.abs(values - reference)
    scores = distances / scale
    # A cut-off may apply to the scores, to the estimates themselves, or to a row's best score.
    in_least_errors = distances / scale.min(axis=1, keepdims=True)
    cases = [(column, 1) for column in (*scores, *in_least_errors)]
    for column, d in [*cases, (scores.max(axis=0), len(scores))]:
        if _CUT_OFFS[0] < column.min() < _CUT_OFFS[1] and _starts_sharply(column, weights, d):
            warn(
                f"No row lies within {column.min():.3g} standard errors of no effect, and many lie "
                f"just beyond, so the middle of the sample seems to have been cut out. {_REMEDY}",
                MisfitWarning,
            )
            return


def _starts_sharply(scores: np.ndarray, weights: np.ndarray, d: int) -> bool:
    distinct, labels = np.unique(scores, return_inverse=True)
    below = np.cumsum(np.bincount(labels, weights))
    # Measuring up to the next value allows for rounding.
    last = np.searchsorted(below, below[-1] * np.array([0.03, 0.1, 0.25, 0.5]))
    last = last[last < len(distinct) - 1]
    shares, lengths = below[last] / below[-1], distinct[last + 1] - distinct[0]
    # Errors that are overstated by up to a factor of two must pass.
    inside = 1 - ndtr(ndtri(shares ** (1 / d)) - 2 * lengths) ** d / shares
    return bool(((below[last] - 1) * np.log(np.maximum(inside, 1e-300)) < _LOG_LEVEL).any())


def warn_if_counts_filtered(
    counts: np.ndarray, weights: np.ndarray, *, binomial: bool = False
) -> None:
    """Check counts of shape (d, n) for the absence of the lowest ones."""
    for column, events in enumerate(counts):
        if (least := events[weights > 0].min()) < 1:
            continue
        lowest, next_lowest = (weights @ (events == least + step) for step in (0, 1))
        # Both numbers are moved by two standard deviations, towards a lower expectation.
        surely, at_most = max(lowest - 2 * lowest**0.5, 0), next_lowest + 2 * next_lowest**0.5 + 3
        expected = surely**2 / at_most * least / (least + 1) / (1 + binomial)
        if next_lowest and expected > -_LOG_LEVEL:
            warn(
                f"In column {column}, {lowest:,.0f} rows have the count {least:.0f} and none has "
                f"less, so lower counts seem to have been left out. {_REMEDY}",
                MisfitWarning,
            )
            return
