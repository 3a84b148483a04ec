"""Cells whose errors are so large that they say nothing about the prior.

People write 0 ± 1e6 for a missing cell. The likelihood ignores such a cell, but every count of the
rows, median and starting value would not. So the fits find these cells, and treat them as missing.
"""

from __future__ import annotations

import numpy as np

# A vague cell's error is this many times the spread of the others, so it holds a thousandth of
# their information about the prior's mean, and a millionth of that about its variance.
_RATIO = 30.0
_FEWEST_PRECISE = 3  # Fewer rows than this have no spread to compare with.
_MOST_INFORMATION = 0.01  # Of all vague cells together, as a share of the column's.


def vague_cells(centres: np.ndarray, widths: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return which of a column's cells say nothing. Missing ones must have the weight 0."""
    none = np.zeros(len(centres), dtype=bool)
    if widths.max() <= _RATIO * widths.min() or weights.sum() <= _FEWEST_PRECISE:
        return none
    order = np.argsort(np.where(weights > 0, widths, np.inf))
    unit = widths[order[np.searchsorted(np.cumsum(weights[order]), _FEWEST_PRECISE)]]
    offsets, noise = (centres - centres[order[0]]) / unit, np.minimum(widths / unit, 1e100) ** 2
    # The variance of the cells, with less weight on those that are noisier than that variance.
    variance = noise.max()
    for _ in range(100):
        information = weights / (noise + variance)
        squares = np.minimum(np.abs(offsets - np.average(offsets, weights=information)), 1e100) ** 2
        before, variance = variance, max(np.average(squares, weights=information), 1.0)
        if variance > 0.99 * before:
            break
    scores = squares / noise
    vague = (noise > _RATIO**2 * variance) & (scores < 25) & (weights > 0)
    # Together they may still show a spread that the precise cells are too few to show.
    count = weights @ vague
    overdispersed = weights[vague] @ scores[vague] > count + 4 * np.sqrt(2 * count)
    telling = information @ vague > _MOST_INFORMATION * information.sum()
    return none if overdispersed or telling else vague
