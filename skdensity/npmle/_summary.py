"""A small sample that has nearly the same likelihood as a large one.

Rows with nearly the same center and width form a cell, and each cell is replaced by two made-up
rows with its weight, its mean and its variance. Rows in the tails have cells of their own, and
stay as they are. A summary only guides the solver, which finishes and certifies on the full data.
"""

from __future__ import annotations

import numpy as np

from ._cells import cell_means, label_cells
from ._families import Likelihood
from ._sample import Sample, arrange

_FEWEST_ROWS = 3000
_ROWS_AT_ONCE = 2**20
# The size of a cell, in widths, by the number of quantities in which rows differ.
_SPACINGS = {1: 0.1, 2: 0.25, 3: 0.5, 4: 0.6}


def summarise(sample: Sample) -> Sample | None:
    """Return a summary, or None if it would not be much smaller than the sample."""
    rows, weights = sample.rows, sample.weights
    if len(sample) < _FEWEST_ROWS:
        return None
    some = rows.take(slice(None, None, 1 + len(rows) // 1000))
    width = some.width
    varying = len(width) + (len(np.unique(width, axis=0)) if width.shape[1] > 1 else 0)
    spacing = _SPACINGS.get(varying, 0.8)
    parts = []
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        span = slice(start, start + _ROWS_AT_ONCE)
        parts.append(_condense(rows.take(span), weights[span], spacing))
    rows, weights = (
        Likelihood.join([part for part, _ in parts]),
        np.concatenate([w for _, w in parts]),
    )
    if len(rows) > len(sample) / 3:
        return None
    return Sample(*arrange(rows, weights), sample.box)


def _condense(
    rows: Likelihood, weights: np.ndarray, spacing: float
) -> tuple[Likelihood, np.ndarray]:
    center, width = rows.center, rows.width
    first, labels = label_cells(center, width, spacing, ratio=np.exp(spacing * 0.7))
    mass = np.bincount(labels, weights)
    offsets = center - center[:, first].take(labels, axis=1)
    shift = cell_means(offsets, labels, weights)
    offsets -= shift.take(labels, axis=1)
    spread = np.sqrt(cell_means(offsets**2, labels, weights))
    if len(center) > 1:
        spread = np.copysign(spread, cell_means(offsets * offsets[0], labels, weights))
    precision = rows.precision
    if precision.shape[1] > 1:
        precision = np.tile(cell_means(precision, labels, weights), 2)
    middle = center[:, first] + shift
    made_up = rows.with_moments(np.hstack([middle - spread, middle + spread]), precision)
    if made_up is not None:
        return made_up, np.tile(mass / 2, 2)
    # The family cannot make up rows, so the row nearest the middle stands for its cell.
    order = np.lexsort([((offsets / width) ** 2).sum(axis=0), labels])
    return rows.take(order[np.searchsorted(labels[order], np.arange(len(mass)))]), mass
