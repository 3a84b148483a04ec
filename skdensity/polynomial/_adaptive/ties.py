"""Tied values, spread over the intervals that they were probably rounded from.

A density can gain without limit from a spike on a tie. So each tie stands for an interval that is
as wide as the usual gap between the values near it. A large tie becomes that interval. A small one
is shared among points that fill it, which is quicker to fit, and has too few rows to show steps.
"""

from __future__ import annotations

import numpy as np

from ..._core.merging import merge_values
from .._model.observations import Observations

# A tie that holds a smaller share of the rows is left alone: no component is that narrow.
_LEAST_SHARE = 1e-4
# A tie is large from this many rows on, if it is among so many largest. More intervals take longer,
# and with fewer the density of coarsely rounded values follows their steps.
_LARGE_COUNT, _MOST_LARGE = 25, 100
# The most points that one tie is shared among, and about the most for all ties together.
_POINTS_PER_TIE, _POINTS = 6, 2048
# Irrational and close to 1. It keeps the points off each other, where rounding would decide.
_CONTRACTION = np.pi / 3.17


def spread_ties(
    data: Observations, start: float, end: float
) -> tuple[Observations, tuple[float, float]]:
    """Return the data with their ties spread, and the range that the exact values then fill."""
    values, counts = data.values, data.counts
    if not len(values):
        return data, (np.inf, -np.inf)
    tied = np.flatnonzero(counts > max(1.0, _LEAST_SHARE * data.total))
    # Intervals' ends show the scale where the exact values are too few to.
    marks = values if len(values) > 1 else np.unique(np.r_[values, data.locations()[0]])
    if not len(tied) or len(marks) < 2:
        return data, (float(values[0]), float(values[-1]))
    last = len(marks) - 1
    gaps = _reflect(np.searchsorted(marks, values[tied])[:, None] + np.arange(-2, 3), last - 1)
    steps = np.median(marks[gaps + 1] - marks[gaps], axis=1)

    # Rounding reaches half a step past the extremes. A point mass there marks the data's limit.
    inward = np.where(tied == 0, min(1, len(values) - 1), tied - 1)
    is_limit = (counts[tied] > 3 * counts[inward]) & (len(values) > 1)
    overhang = np.where(is_limit, 0.0, steps / 2)
    seen = data.seen_range()
    start, end = max(start, seen[0]), min(end, seen[1])
    lower = np.maximum(values[tied] - steps / 2, np.maximum(values[0] - overhang, start))
    upper = np.minimum(values[tied] + steps / 2, np.minimum(values[-1] + overhang, end))
    least = max(_LARGE_COUNT, np.sort(counts[tied])[-_MOST_LARGE:][0])
    large = (counts[tied] >= least) & (lower < upper)
    size = int(np.clip(_POINTS // len(tied), 2, _POINTS_PER_TIE))
    places = 0.5 + _CONTRACTION * ((np.arange(size) + 0.5) / size - 0.5)
    points = lower[~large, None] + (upper - lower)[~large, None] * places
    spread = Observations(
        *merge_values(
            np.concatenate([np.delete(values, tied), points.ravel()]),
            np.concatenate([np.delete(counts, tied), np.repeat(counts[tied[~large]] / size, size)]),
        ),
        np.vstack([data.bounds, np.column_stack([lower, upper])[large]]),
        np.concatenate([data.interval_counts, counts[tied[large]]]),
        windows=data.windows,
        window_counts=data.window_counts,
    )
    return spread, (float(min(values[0], lower.min())), float(max(values[-1], upper.max())))


def _reflect(index: np.ndarray, last: int) -> np.ndarray:
    """Mirror positions that lie outside 0 to `last`."""
    return np.abs(last - np.abs(last - index)).clip(0, last)
