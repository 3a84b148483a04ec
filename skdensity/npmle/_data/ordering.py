"""The order of the rows: equal ones merged, and neighbours next to each other."""

from __future__ import annotations

import numpy as np

from ..._core.merging import merge_values, sort_rows
from ..._likelihoods import Likelihood
from .sample import SMALLEST_BLOCK

# Rows whose widths differ by more than this factor go to separate blocks. One wide row keeps its
# whole block from skipping atoms, but sorting by width spreads a block's centres.
_MIXED_WIDTHS = 8.0
# Very many rows are ordered into about this many leaves. More make tighter blocks, and take longer.
_N_LEAVES = 900


def merge_and_order(rows: Likelihood, weights: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    """Merge equal rows, and order them in a way that depends on their values alone."""
    rows, weights = _merge_equal_rows(rows, weights)
    width = rows.width
    if len(rows) > SMALLEST_BLOCK and (len(width) > 1 or width.max() > _MIXED_WIDTHS * width.min()):
        order = neighbours_together(rows.centre, np.broadcast_to(width, rows.centre.shape))
        return rows.take(order), weights[order]
    if not (np.diff(rows.centre[0]) >= 0).all():
        order = np.argsort(rows.centre[0], kind="stable")
        return rows.take(order), weights[order]
    return rows, weights


def _merge_equal_rows(rows: Likelihood, weights: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    """Return the distinct rows, sorted, with their total weights."""
    columns = rows.columns()
    if len(columns) == 1 and weights.min() == weights.max():
        values, counts = merge_values(columns[0], None)
        return rows.with_values(values), counts * weights[0]
    order, starts = sort_rows(columns)
    if len(starts) == len(order):
        return rows.take(order), weights[order]
    return rows.take(order[starts]), np.add.reduceat(weights[order], starts)


def neighbours_together(centre: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the order of the leaves of a k-d tree whose nodes line up with the blocks."""
    order = np.arange(centre.shape[1])
    leaf = max(SMALLEST_BLOCK, len(order) // _N_LEAVES)
    pending = [order]
    while pending:
        node = pending.pop()
        if len(node) <= leaf:
            continue
        probe = node[:: 1 + len(node) // 1024]
        widths = width[:, probe]
        extent = np.ptp(centre[:, probe], axis=1) / widths.max(axis=1)
        spread = widths.max(axis=1) / widths.min(axis=1)
        by_width = spread.max() > _MIXED_WIDTHS and extent.max() < 10
        keys = width[spread.argmax()] if by_width else centre[extent.argmax()]
        half = 1 << (len(node) - 1).bit_length() - 1
        node[:] = node[np.argpartition(keys[node], half)]
        pending += [node[:half], node[half:]]
    return order
