"""The bulk of the rows: those that are not far from the rest, in coordinates of their own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from .._whitening import rewhitening

# The largest share of rows left out. A larger one resists more wild rows, and takes a larger group
# for wild.
_MAX_WILD_SHARE = 0.1
# A row is wild only if its squared distance exceeds the typical one by this much. A lower limit
# trims heavy tails harder, and loses larger groups that lie far from the rest.
_MIN_EXCESS = 25.0

# A column with more distinct values than this counts as continuous. A higher limit smooths finer
# grids, whose steps are too small to pass for groups.
_MAX_LEVELS = 50


class Bulk(NamedTuple):
    """`rows` is `(white[inside] - mean) @ root`, with covariance I where the bulk varies."""

    rows: np.ndarray
    mean: np.ndarray
    root: np.ndarray


def without_steps(
    X: np.ndarray, white: np.ndarray, filters: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Spread counts and ratings evenly over their steps, whose gaps would pass for valleys.

    A column of two values is left as it is: it does mark two groups.
    """
    for column, weights in zip(X[:: 1 + len(X) // 2000].T, filters, strict=True):
        levels = np.unique(column)
        if 2 < len(levels) <= min(_MAX_LEVELS, len(column) / 4):
            white = white + np.outer(
                rng.uniform(-0.5, 0.5, len(X)), np.diff(levels).min() * weights
            )
    return white


def find_bulk(white: np.ndarray) -> Bulk:
    """Leave out the far rows, in a few passes, since the furthest hide the others."""
    n_rows, rank = white.shape
    inside = np.ones(n_rows, bool)
    # The floor lies above the rounding of whitened rows, so a constant direction stays constant.
    mean, root = rewhitening(white, 1e-12)
    for _ in range(4):
        squares = (((white - mean) @ root) ** 2).sum(axis=1)
        limit = max(chi2.isf(1e-3, rank), rank + _MIN_EXCESS)
        kept = squares <= max(limit, np.quantile(squares, 1 - _MAX_WILD_SHARE))
        if (kept == inside).all():
            break
        inside = kept
        mean, root = rewhitening(white[inside], 1e-12)
    return Bulk((white[inside] - mean) @ root, mean, root)
