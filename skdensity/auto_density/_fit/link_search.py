"""Which columns of labels to link: a forest of the strongest relations, as Chow and Liu chose it.

A link is judged by how much better the finer column's label predicts the coarser one's, for a row
that is left out of the counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._model.labels import indicators
from .._model.links import Link, matrix_of

# The numbers of rows that may draw a link's ratios towards 1.
_PRIOR_ROWS = np.geomspace(1e-3, 100, 11)
# A link must explain this share of the coarser column's entropy, and gain so many nats in all.
# Weaker relations are left to the components, which can tell how they vary. See table_settings.
_LEAST_SHARE, _LEAST_GAIN = 0.1, 10.0
# With this share, one column fixes the other.
_FIXED_SHARE = 0.95


class Relation(NamedTuple):
    """Two columns to link, and the rows that draw the link towards independence."""

    parent: int
    child: int
    prior_rows: float
    is_fixed: bool

    def renumbered(self, positions: np.ndarray) -> Relation:
        """Return the relation between the columns at these new `positions`."""
        return self._replace(parent=int(positions[self.parent]), child=int(positions[self.child]))

    def counted(self, codes: Any, weights: np.ndarray, shares: Sequence[np.ndarray]) -> Link:
        """Return the link for these rows, if the columns' labels have these `shares`."""
        coarse, fine = sorted(self[:2], key=lambda j: (len(shares[j]), j))
        both = (codes[fine] >= 0) & (codes[coarse] >= 0)
        f, c, weights = codes[fine][both], codes[coarse][both], weights[both]
        totals = np.bincount(f, weights, len(shares[fine])) + self.prior_rows
        shape = len(shares[fine]), len(shares[coarse])
        matrix = matrix_of(weights / shares[coarse][c] / totals[f], f, c, shape)
        link = Link(
            fine, coarse, matrix, self.prior_rows / totals, np.ones(shape[1]), self.is_fixed
        )
        return link if fine == self.parent else link.reversed()


def find_relations(codes: np.ndarray, sizes: np.ndarray, optional: np.ndarray) -> list[Relation]:
    """Return the links of a forest, parents first. An `optional` column needs a fixed link."""
    if len(sizes) < 2:
        return []
    gains, entropies, prior_rows = _gains(codes, sizes)
    fixed = gains > _FIXED_SHARE * entropies
    usable = (gains > np.maximum(_LEAST_SHARE * entropies, _LEAST_GAIN)) & (
        fixed | ~(optional | optional[:, None])
    )
    forest = csgraph.minimum_spanning_tree(-(gains + fixed * gains.max()) * usable)
    fixed, prior_rows = fixed | fixed.T, prior_rows + prior_rows.T
    relations, left = [], np.isin(np.arange(len(sizes)), forest.nonzero())
    while left.any():
        root = np.flatnonzero(left)[sizes[left].argmin()]
        order, parents = csgraph.breadth_first_order(forest, root, directed=False)
        left[order] = False
        for pair in zip(parents[order[1:]].tolist(), order[1:].tolist(), strict=True):
            relations.append(Relation(*pair, float(prior_rows[pair]), bool(fixed[pair])))
    return relations


def _gains(codes: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for a finer column and a coarser one, the best gain, the most, and the prior's rows.

    Each is a square matrix, with 0 where the row's column is not the finer.
    """
    d, marks = len(sizes), indicators(codes, list(sizes))
    owners, ranks = np.repeat(np.arange(d), sizes), np.argsort(np.argsort(sizes, kind="stable"))
    shares = np.ravel(marks.sum(axis=0)) / np.maximum((codes >= 0).sum(axis=1), 1)[owners]
    table = sparse.coo_array(marks.T @ marks)
    kept = ranks[owners[table.row]] > ranks[owners[table.col]]
    fine, coarse, counts = table.row[kept].astype(np.intp), table.col[kept], table.data[kept]
    groups, pairs = fine * d + owners[coarse], owners[fine] * d + owners[coarse]
    others, ratios = np.bincount(groups, counts)[groups] - 1, (counts - 1) / shares[coarse]
    gains = np.array(
        [
            np.bincount(pairs, counts * np.log((ratios + rows) / (others + rows)), d * d)
            for rows in _PRIOR_ROWS
        ]
    ).reshape(-1, d, d)
    # A label that occurs once can predict nothing for a row that is left out.
    entropies = np.bincount(pairs, -counts * (others > 0) * np.log(shares[coarse]), d * d)
    prior_rows = _PRIOR_ROWS[gains.argmax(axis=0)] * (ranks[:, None] > ranks)
    return gains.max(axis=0), entropies.reshape(d, d), prior_rows
