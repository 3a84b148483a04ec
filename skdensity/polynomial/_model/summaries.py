"""Summaries: a few weighted rows that stand for many in a likelihood.

A summary replaces the points of each bin by their two-point Gauss rule, which has the same mass,
mean, variance and third moment. The error in a mean of smooth terms then falls with the fourth
power of the bins' width. Bins shrink towards the extremes, where single points stand as they are,
because that is where a fitted polynomial comes close to zero.
"""

from __future__ import annotations

import numpy as np

from ..._core.merging import merge_values


def _bin_starts(values: np.ndarray, counts: np.ndarray, n_bins: int) -> np.ndarray:
    """Cut ascending values into bins that are narrow in rank, in log-odds of rank and in value."""
    below = np.cumsum(counts)
    total = below[-1]
    # To save time, only some cuts are considered: all near the extremes, and a grid of the rest.
    size = len(values)
    outer = np.geomspace(1, size, 8 * n_bins).astype(np.intp)
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], 8 * n_bins))
    by_rank = np.searchsorted(below, np.linspace(0, total, 8 * n_bins))
    cuts = np.concatenate([outer - 1, size - outer, by_value, by_value - 1, by_rank])
    cuts = np.unique(cuts.clip(0, size - 1))
    ranks = ((below[cuts] - counts[cuts] / 2) / total).clip(1e-12, 1 - 1e-12)
    steps = np.diff([ranks, np.log(ranks / (1 - ranks)), values[cuts]])
    lengths = [0.25, 0.4, 0.35] @ (steps / np.maximum(steps.sum(axis=1, keepdims=True), 1e-300))
    for _ in range(4):  # Cap the lengths, so that a long gap in the data uses up only one bin.
        lengths = np.minimum(lengths * (n_bins / lengths.sum()), 1.0)
    # The offset keeps evenly spaced data off the bins' edges, where rounding would decide.
    labels = np.floor(np.cumsum(np.concatenate([[1 / np.pi], lengths])))
    return cuts[np.flatnonzero(np.diff(labels, prepend=-1))]


def summarise_values(
    values: np.ndarray, counts: np.ndarray, n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(values) <= n_points:
        return values, counts
    starts = _bin_starts(values, counts, n_points // 2)
    sizes = np.diff(starts, append=len(values))
    mass = np.add.reduceat(counts, starts)
    first, last = values[starts], values[starts + sizes - 1]
    deviations = values - np.repeat(first, sizes)
    shift = np.add.reduceat(counts * deviations, starts) / mass
    deviations -= np.repeat(shift, sizes)
    terms = counts * deviations
    terms *= deviations
    variance = np.add.reduceat(terms, starts) / mass
    terms *= deviations
    varies = variance > 0
    midpoint = np.add.reduceat(terms, starts) / mass / np.where(varies, 2 * variance, 1.0)
    half_width = np.sqrt(midpoint**2 + variance)
    nodes = (first + shift + midpoint + [[-1], [1]] * half_width).clip(first, last)
    share = np.where(varies, 0.5 + 0.5 * midpoint / np.where(varies, half_width, 1.0), 1.0)
    weights = mass * np.array([share, 1 - share])
    return nodes.T[weights.T > 0], weights.T[weights.T > 0]


def summarise_intervals(
    bounds: np.ndarray, counts: np.ndarray, n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give intervals that are open on one side a Gauss rule, and pool the rest by both ends."""
    if len(bounds) <= n_points:
        return bounds, counts
    finite = np.isfinite(bounds)
    closed = finite.all(axis=1)
    parts = [_pool_intervals(bounds[closed], counts[closed], n_points)]
    for side in (0, 1):
        rows = finite[:, side] & ~closed
        ends, weights = summarise_values(*merge_values(bounds[rows, side], counts[rows]), n_points)
        open_bounds = np.tile([-np.inf, np.inf], (len(ends), 1))
        open_bounds[:, side] = ends
        parts.append((open_bounds, weights))
    vacuous = ~finite.any(axis=1)
    parts.append((bounds[vacuous], counts[vacuous]))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _pool_intervals(
    bounds: np.ndarray, counts: np.ndarray, n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(bounds) <= n_points:
        return bounds, counts
    ends, weights = merge_values(bounds.ravel(), np.repeat(counts, 2))
    n_bins = n_points
    while True:
        cells = np.searchsorted(ends[_bin_starts(ends, weights, n_bins)], bounds, side="right")
        _, labels = np.unique(cells @ [2 * n_bins, 1], return_inverse=True)
        if labels.max() < 4 * n_points:
            break
        n_bins = int(n_bins * np.sqrt(3 * n_points / labels.max()))
    mass = np.bincount(labels, counts)
    means = [np.bincount(labels, counts * bounds[:, side]) / mass for side in (0, 1)]
    return np.column_stack(means), mass
