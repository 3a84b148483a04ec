"""Groups of points: equal ones, those in one cell of a lattice, and nearest neighbours.

Distances are measured in widths of the likelihoods, so that no group depends on the data's units.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio.
_HASH_SHIFT = np.uint64(32)


def typical_point(points: np.ndarray) -> np.ndarray:
    """Return a typical value of each column: an origin that no outlier drags away."""
    some = np.sort(points[:: 1 + len(points) // 32], axis=0)
    return some[len(some) // 2]


def label_cells(
    points: np.ndarray, widths: np.ndarray, spacing: float, ratio: float = 2.0
) -> tuple[np.ndarray, np.ndarray]:
    """Sort points into cells, and return the first point of each cell and the cell of each point.

    `points` have shape (d, n). Those in one cell have widths within `ratio` of each other, and
    lie within about `spacing` widths of each other along every axis.
    """
    unit = widths.max(axis=1, keepdims=True)
    levels = np.round(np.log(widths / unit) / np.log(ratio))
    cells = np.round((points - typical_point(points.T)[:, None]) / (spacing * unit * ratio**levels))
    return label_rows([*cells, *levels] if levels.shape[1] > 1 else cells)


def label_rows(columns: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of each set of equal rows, and each row's set, through a 64-bit hash."""
    keys = np.zeros(1, dtype=np.uint64)
    for column in columns:
        bits = (column + 0.0).view(np.uint64)  # Adding 0 turns -0.0 into 0.0.
        keys = (keys + (bits ^ (bits >> _HASH_SHIFT))) * _HASH_MULTIPLIER
        keys ^= keys >> _HASH_SHIFT
    # Sorted rows come in runs, and only the first of a run needs looking up.
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    _, first, labels = np.unique(keys[starts], return_index=True, return_inverse=True)
    order = np.argsort(first)
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    return starts[first[order]], np.repeat(ranks[labels], np.diff(starts, append=len(keys)))


def cell_means(values: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean in each cell of every row of `values`, which has shape (d, n)."""
    totals = np.array([np.bincount(labels, weights * row) for row in values])
    return totals / np.bincount(labels, weights)


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Return at most `most` positions below `count`, evenly spaced and with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def squared_lengths(offsets: np.ndarray, metric: np.ndarray) -> np.ndarray:
    """Return vᵀMv for offsets of shape (k, ..., d), with one matrix M for each k."""
    return np.einsum("k...a,kab,k...b->k...", offsets, metric, offsets)


def nearest_neighbours(points: np.ndarray, widths: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` nearest other points of each; `points` and `widths` have shape (k, d)."""
    k = len(points)
    scaled = (points - typical_point(points)) / np.exp(np.log(widths).mean(axis=0))
    if k > 64:
        found = cKDTree(scaled).query(scaled, count + 1, eps=0.5 * (points.shape[1] > 4))[1]
        # Among equal points, the point itself need not come first.
        return np.where(found[:, 1:] == np.arange(k)[:, None], found[:, :1], found[:, 1:])
    distances = cdist(scaled, scaled, "sqeuclidean")
    distances.flat[:: k + 1] = np.inf
    return np.argsort(distances, axis=1)[:, : min(count, k - 1)]


def nearest_points(
    points: np.ndarray,
    queries: np.ndarray,
    widths: np.ndarray,
    within: float = np.inf,
    slack: float = 0.0,
) -> np.ndarray:
    """Return the nearest of `points` to each query, or any if none lies `within` so many widths.

    With `slack`, the search is quicker, and a point may be that share further than the nearest.
    """
    origin, unit = typical_point(points), np.exp(np.log(widths).mean(axis=0))
    tree = cKDTree((points - origin) / unit)
    found = tree.query((queries - origin) / unit, eps=slack, distance_upper_bound=within)[1]
    return np.minimum(found, len(points) - 1)


def positions(wanted: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return where each of `wanted` first stands among `points`: past their end if it is absent."""
    first, labels = label_rows(np.vstack([points, wanted]).T)
    return first[labels[len(points) :]]
