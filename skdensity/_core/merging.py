"""Merging of equal rows into one that carries their total weight."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def sort_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return an order that sorts a table's rows, and where in it each run of equal rows starts.

    The first column is the leading key.
    """
    order = np.argsort(columns[0])
    new = np.ones(len(order), dtype=bool)
    new[1:] = _changes(columns[0][order])
    if len(columns) > 1 and not new.all():
        # Sorting by several keys is slow, so only the rows that tie in the first one are.
        tied = np.flatnonzero(~(new & np.append(new[1:], True)))
        order[tied] = order[tied][np.lexsort([column[order[tied]] for column in columns[::-1]])]
        for column in columns[1:]:
            new[tied[1:]] |= _changes(column[order[tied]])
    return order, np.flatnonzero(new)


def merge_rows(table: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each distinct row, and its total weight.

    The rows come sorted, with the last column as the leading key.
    """
    order, starts = sort_rows(list(table.T[::-1]))
    return order[starts], np.add.reduceat(weights[order], starts)


def merge_values(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values, ascending, and the total weight of each. None means ones."""
    if weights is None:
        # With no weights to carry along, sorting the values is faster than finding their order.
        distinct, counts = np.unique(values, return_counts=True)
        return distinct, counts.astype(np.float64)
    positions, totals = merge_rows(values[:, None], weights)
    return values[positions], totals


def _changes(values: np.ndarray) -> np.ndarray:
    return values[1:] != values[:-1]
