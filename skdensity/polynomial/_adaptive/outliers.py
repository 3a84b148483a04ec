"""Gross outliers, which get a component each, so that they do not steer the search for the rest."""

from __future__ import annotations

import numpy as np

from .._model.observations import Observations
from .kernels import NORMAL
from .mixture import WarpedMixture
from .warps import ArcsinhWarp

# An outlier is this many times farther from the middle than all the rest. A smaller factor would
# often cut the end off a heavy tail, and the search copes with nearer ones by itself.
_FACTOR = 30.0
# They are at most this share of the rows or one row, and at most this many values at each end.
_MOST_SHARE, _MOST_VALUES = 0.02, 8
_LEAST_REST = 4
# Of an outlier's component, in the logarithm of its distance.
_DEVIATION = 0.4


def split_outliers(data: Observations) -> tuple[Observations, WarpedMixture | None]:
    """Return the other rows, and components for the outliers whose weights count rows."""
    values, size = data.values, len(data.values)
    if len(data.bounds) or data.is_truncated or size <= _LEAST_REST:
        return data, None
    middle, outer = float(values[size // 2]), np.arange(min(_MOST_VALUES + 1, size))
    at = np.union1d(outer, size - 1 - outer)
    at = at[np.argsort(-np.abs(values[at] - middle), kind="stable")]
    at = at[: min(_MOST_VALUES, size - _LEAST_REST) + 1]
    distances = np.abs(values[at] - middle)
    few = np.cumsum(data.counts[at[:-1]]) <= max(_MOST_SHARE * data.total, min(1, data.total / 5))
    parted = np.flatnonzero(few & (distances[:-1] / _FACTOR > distances[1:]))
    if not len(parted):
        return data, None
    far = at[: parted[-1] + 1]
    warp = ArcsinhWarp(middle, float(distances[len(far)]))
    locs, scales = warp.forward(values[far])[0], np.full(len(far), _DEVIATION)
    return data.without(far), WarpedMixture(warp, NORMAL, locs, scales, data.counts[far])
