"""Which columns a mixture takes as labels, and which of those it links."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._columns.levels import Levels
from ..._columns.model import ColumnModel
from .folds import Folds
from .label_rows import MOST_LABELS, LabelRows
from .link_search import Relation, find_relations

# Numbers with up to so many values serve as labels. See table_settings.
_FEW_VALUES = 12
# So do numbers that have this share of their rows on one value, such as 0, with the others in so
# many bins. A label can tie that value to another column's exactly, as no latent score can.
_HEAVY, _N_BINS = 0.4, 6
# A label is tried as a latent score only with so many rows for each value. With fewer, the order of
# the values would have learnt the held-out rows by heart.
_ROWS_PER_RANK = 25


class Roles:
    """The ways to part the `columns` of `X`, from which `folds` were taken, into two roles."""

    def __init__(
        self, X: np.ndarray, weights: np.ndarray, columns: Sequence[ColumnModel], folds: Folds
    ) -> None:
        self._X, self._weights, self._folds = X, weights, folds
        self._levels = {j: Levels(c) for j, c in enumerate(columns) if c.is_discrete}
        for j, column in enumerate(columns):
            is_few = column.has_labels or (column.is_discrete and len(column.atoms) <= _FEW_VALUES)
            if not is_few and column.masses.max(initial=0) >= _HEAVY:
                self._levels[j] = Levels.around_mode(column, _N_BINS)
        self._sizes = np.full(len(columns), np.inf)
        self._sizes[list(self._levels)] = [len(each.masses) for each in self._levels.values()]
        self._has_labels = np.array([column.has_labels for column in columns])
        self._relations: list[Relation] = []

    def constants(self) -> LabelRows:
        """Take only the columns that never vary as labels."""
        return self._rows(self._sizes == 1, [])

    def most_labels(self) -> LabelRows:
        """Take the labels, the numbers with few values, and those that fix or are fixed."""
        sure = self._has_labels | (self._sizes <= _FEW_VALUES)
        tried = np.flatnonzero(sure | (self._sizes <= MOST_LABELS))
        found = find_relations(self._codes(tried), self._sizes[tried].astype(np.intp), ~sure[tried])
        self._relations = [relation.renumbered(tried) for relation in found]
        return self._rows(sure, self._relations)

    def fewest_labels(self) -> LabelRows:
        """Keep, of `most_labels`, those that a latent score would not suit."""
        many = self._has_labels & (self._sizes > max(len(self._folds.X) / _ROWS_PER_RANK, 2))
        return self._rows(many | (self._sizes == 1), [r for r in self._relations if r.is_fixed])

    def _rows(self, chosen: np.ndarray, relations: Sequence[Relation]) -> LabelRows:
        linked = sorted({j for relation in relations for j in (relation.parent, relation.child)})
        chosen = chosen | np.isin(np.arange(len(chosen)), linked)
        columns, places = np.flatnonzero(chosen), np.cumsum(chosen) - 1
        shares = [self._levels[j].masses for j in columns.tolist()]
        relations = [relation.renumbered(places) for relation in relations]
        # The final links count all rows, since a sample would lack some of the pairs.
        codes = {places[j]: self._levels[j].codes(self._X[:, j]) for j in linked}
        weights = self._weights * (self._folds.weights.sum() / self._weights.sum())
        links = [relation.counted(codes, weights, shares) for relation in relations]
        levels = {j: self._levels[j] for j in columns.tolist()}
        return LabelRows(levels, self._codes(columns), self._folds, relations, links)

    def _codes(self, columns: np.ndarray) -> np.ndarray:
        codes = [self._levels[j].codes(self._folds.X[:, j]) for j in columns]
        return np.array(codes, dtype=np.intp).reshape(-1, len(self._folds.X))
