"""Rows that are one observation recorded twice, though not to the last digit.

They have the same target, and features that agree too well for chance: all of them to a thousandth
of their spread, but for one that may differ in every row, as a serial number or a time stamp does.
If such rows fell on both sides of a split, the held-out errors would be far too small.
"""

from __future__ import annotations

import numpy as np

from .._core.merging import sort_rows

_TOLERANCE = 1e-3
# Two rows are copies if chance would give fewer rows than this like either of them.
_EXPECTED_BY_CHANCE = 0.01
# Fewer copies than this share of the rows do no harm.
_LEAST_SHARE = 0.02


def near_copies(X: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """Return a number for each distinct row, which its copies share, or None if few have one."""
    n, coarse = len(y), y / (np.abs(y).max() or 1.0)
    coarse = coarse.astype(np.float32)
    if len(np.unique(coarse)) > (1 - _LEAST_SHARE) * n:
        return None
    columns = [np.where(np.isnan(x), np.inf, x) for x in X.T]
    is_unique = np.array([len(np.unique(x)) > 0.95 * n for x in columns], dtype=bool)
    order = sort_rows([coarse, *(columns[j] for j in np.argsort(is_unique, kind="stable"))])[0]
    pairs = np.flatnonzero(np.diff(coarse[order]) == 0)
    expected = n * _share_near(coarse, coarse[order[pairs]], 0.0)
    n_apart = np.zeros(len(pairs))
    for x, may_differ in zip(columns, is_unique, strict=True):
        seen = x[np.isfinite(x)]
        tolerance = _TOLERANCE * np.median(np.abs(seen - np.median(seen))) if len(seen) else 0.0
        first, second = x[order[pairs]], x[order[pairs + 1]]
        close = (first <= second + tolerance) & (second <= first + tolerance)
        expected[close] *= _share_near(x, first[close], tolerance)
        n_apart += ~close * (1 if may_differ else 2)
        kept = n_apart <= 1
        pairs, expected, n_apart = pairs[kept], expected[kept], n_apart[kept]
    pairs = pairs[expected < _EXPECTED_BY_CHANCE]
    if len(pairs) < max(_LEAST_SHARE * n, 2):
        return None
    numbers = np.empty(n, dtype=np.intp)
    numbers[order] = np.r_[0, np.cumsum(~np.isin(np.arange(n - 1), pairs))]
    return numbers


def _share_near(x: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the share of the other rows that lie near each of some rows' `values`."""
    ascending = np.sort(x)
    ends = np.searchsorted(ascending, values + tolerance, "right")
    return np.asarray((ends - np.searchsorted(ascending, values - tolerance) - 1) / len(x))
