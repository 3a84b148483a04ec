"""Tied values, spread over the intervals that they were probably rounded from.

A density can gain without limit from a spike on a tie. So the adaptive base is fitted to data in
which each tie is shared among points that fill an interval. For rounded values that interval is one
step wide. A value that is far more frequent than its neighbours gets a wider one, in proportion.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.merging import merge_values
from .._model.observations import Observations

# A tie that holds a smaller share of the rows is left alone: no component is that narrow.
_LEAST_SHARE = 1e-4
# The widest interval of a frequent value, in interquartile ranges of the distinct values. Wider
# gives a lower peak on a point mass, and moves more of its probability away from it.
_WIDEST = 0.2
# The most points that one tie is shared among, and about the most for all ties together.
_POINTS_PER_TIE, _POINTS = 6, 2048


def spread_ties(
    data: Observations, start: float, end: float
) -> tuple[Observations, tuple[float, float]]:
    """Return the data with their ties spread, and the range that the exact values then fill."""
    values, counts = data.values, data.counts
    if not len(values):
        return data, (np.inf, -np.inf)
    tied = np.flatnonzero(counts > max(1.0, _LEAST_SHARE * data.total))
    if not len(tied) or len(values) < 2:
        return data, (float(values[0]), float(values[-1]))
    last = len(values) - 1
    gaps = _reflect(tied[:, None] + np.arange(-2, 3), last - 1)
    steps = np.median(values[gaps + 1] - values[gaps], axis=1)
    neighbours = _reflect(tied[:, None] + np.array([-2, -1, 1, 2]), last)
    frequent = np.where(neighbours == tied[:, None], 0.0, counts[neighbours]).max(axis=1)
    excess = counts[tied] / frequent
    widest = _WIDEST * (values[last - last // 4] - values[last // 4])
    widths = np.maximum(steps, np.minimum(steps * excess, widest))

    # Rounding reaches half a step past the extremes. A point mass there marks the data's limit.
    overhang = np.where(widths > 2 * steps, 0.0, steps / 2)
    lower = np.maximum(values[tied] - widths / 2, np.maximum(values[0] - overhang, start))
    upper = np.minimum(values[tied] + widths / 2, np.minimum(values[-1] + overhang, end))
    size = int(np.clip(_POINTS // len(tied), 2, _POINTS_PER_TIE))
    points = lower[:, None] + (upper - lower)[:, None] * (np.arange(size) + 0.5) / size
    spread = merge_values(
        np.concatenate([np.delete(values, tied), points.ravel()]),
        np.concatenate([np.delete(counts, tied), np.repeat(counts[tied] / size, size)]),
    )
    extent = float(min(values[0], lower.min())), float(max(values[-1], upper.max()))
    return replace(data, values=spread[0], counts=spread[1]), extent


def _reflect(index: np.ndarray, last: int) -> np.ndarray:
    """Mirror positions that lie outside 0 to `last`."""
    return np.abs(last - np.abs(last - index)).clip(0, last)
