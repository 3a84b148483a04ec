"""Values that a continuous column favours, such as round salaries, so that drawn tables have them.

A density spreads such a heap over its surroundings. The heap fills a range of ranks among the real
rows, and a draw whose quantile lies in that range is moved onto it. That keeps the draws in order.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from .._columns.model import ColumnModel
from .._core.merging import merge_values
from .._tables.schema import Schema

# A heap has more rows than this number plus this multiple of what the density gives to its value.
# So a value that only one or two people have is never handed out.
_SPARE_ROWS, _LEAST_RATIO = 2, 3.0
_MOST_HEAPS = 200


def find_heaps(
    X: np.ndarray, weights: np.ndarray, columns: Sequence[ColumnModel], schema: Schema
) -> dict[int, np.ndarray]:
    """Return, for each column that has heaps, their values and the ends of their ranges, (3, n)."""
    found = {}
    for j, (x, column, field) in enumerate(zip(X.T, columns, schema.columns, strict=True)):
        if column.is_discrete:
            continue
        seen = ~np.isnan(x)
        values, counts = merge_values(x[seen], None if (weights == 1).all() else weights[seen])
        through, total = np.cumsum(counts), counts.sum()
        heaps = np.argsort(-counts, kind="stable")[:_MOST_HEAPS]
        heaps = np.sort(heaps[counts[heaps] > _SPARE_ROWS])
        half = 0.5 if field.clock else 0.0 if field.decimals is None else 0.5 / 10**field.decimals
        expected = ndtr(column.edge(values[heaps] + half)) - ndtr(column.edge(values[heaps] - half))
        heaps = heaps[counts[heaps] > _SPARE_ROWS + _LEAST_RATIO * total * expected]
        if len(heaps := heaps[~np.isin(values[heaps], column.atoms)]):
            # Half a row of each is left for values that were not seen.
            ranks = through[heaps] - counts[heaps] + 0.25, through[heaps] - 0.25
            ends = [column.value_at(ndtri(rank / total)) for rank in ranks]
            found[j] = np.array([values[heaps], *ends])
    return found


def move_to_heaps(
    X: np.ndarray, heaps: dict[int, np.ndarray], columns: Sequence[ColumnModel], kept: np.ndarray
) -> None:
    """Change the draws `X`, but not in the columns that `kept` marks."""
    for j, (values, low, high) in heaps.items():
        place = (np.searchsorted(low, X[:, j], side="right") - 1).clip(0)
        inside = (X[:, j] >= low[place]) & (X[:, j] <= high[place]) & ~kept[j]
        inside &= ~np.isin(X[:, j], columns[j].atoms)
        X[inside, j] = values[place[inside]]
