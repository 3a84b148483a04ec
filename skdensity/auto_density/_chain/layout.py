"""The order of the columns in a chain, and how each is read and modelled.

Labels come first, from many values to few, so that a region follows the towns that fix it. Numbers
follow, from few values to many. A number that fixes another column, as a patient's number fixes
their sex, counts as a label.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._columns.model import ColumnModel
from ..._tables.schema import Field
from .links import Parents

# Numbers with up to so many values get a chance for each.
_FEW_VALUES = 12
# A label with more values than this is read as a number too, so that trees can part all of them.
_MANY_LABELS = 24
# A column fixes another if rows that agree in it differ in the other this much less than any rows.
_FIXING = 0.05
# That is judged on at most so many rows, of which so many must differ by chance alone.
_MOST_ROWS, _LEAST_DIFFERING = 20_000, 20


class Layout(NamedTuple):
    """The columns that vary, in `order`, and marks for all the columns."""

    order: list[int]
    is_label: np.ndarray
    is_number: np.ndarray
    """How later links read it, which may be both ways."""
    has_levels: np.ndarray

    def parents(self, place: int) -> Parents:
        """Return what the link at this place reads."""
        earlier = np.array(self.order[:place], dtype=np.intp)
        labels, numbers = earlier[self.is_label[earlier]], earlier[self.is_number[earlier]]
        columns = np.r_[numbers, labels]
        return Parents(columns, np.arange(len(columns)) >= len(numbers))


def lay_out(
    X: np.ndarray, counts: np.ndarray, columns: Sequence[ColumnModel], fields: Sequence[Field]
) -> Layout:
    """Return the layout for the distinct rows `X`, of which there were `counts`."""
    sizes = np.array([len(np.unique(x)) for x in X.T])
    has_labels = np.array([column.has_labels for column in columns])
    listed = np.array([c.is_discrete and len(c.atoms) > 1 for c in columns])
    is_label, has_levels = has_labels.copy(), has_labels | (listed & (sizes <= _FEW_VALUES))
    rows = np.arange(len(X)).repeat(counts.clip(1, _LEAST_DIFFERING).astype(np.intp))
    X = X[np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]]
    for i in np.argsort(-sizes, kind="stable"):
        if listed[i] and sizes[i] > _FEW_VALUES:
            fixed = _fixed_by(X, i)
            is_label[i] |= (fixed & (sizes < sizes[i])).any()
            has_levels |= fixed & listed & is_label[i]
    varying = [j for j, column in enumerate(columns) if not column.is_constant]
    order = sorted(varying, key=lambda j: (not is_label[j], -sizes[j] if is_label[j] else sizes[j]))
    is_number = np.array([field.kind != "label" for field in fields]) | (sizes > _MANY_LABELS)
    return Layout(order, is_label, is_number, has_levels)


def _fixed_by(X: np.ndarray, i: int) -> np.ndarray:
    """Mark the other columns that column `i` fixes."""
    order = np.argsort(X[:, i], kind="stable")
    tied = np.diff(X[order, i]) == 0
    first, second = X[order[:-1][tied]], X[order[1:][tied]]
    # The order of the rows is random, so their next rows in it are fair partners.
    differing, by_chance = (
        (np.abs(first - partners) > 0).sum(axis=0) for partners in (second, X[order[:-1][tied] - 1])
    )
    is_fixed = (differing <= _FIXING * by_chance) & (by_chance >= _LEAST_DIFFERING)
    return np.asarray(is_fixed & (np.arange(X.shape[1]) != i) & (tied.mean() > 0.5))
