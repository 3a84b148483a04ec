"""What one layer expects in the missing cells: the means of numbers, and the chances of labels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._columns.model import ColumnModel
from ..._core.runtime import row_chunks
from ..._distributions.truncated_normal import hermite_rule
from ..._mixtures import log_total
from .axes import Axis
from .intervals import match_moments
from .layer import Layer, LayerRows

# A mean sums over a column's values if it has at most so many, and else takes a Gauss-Hermite rule
# of this order. It skips components with less than this share of the row.
_N_NODES, _LEAST_SHARE = 24, 1e-5
# The rule reads the values from a table of this length.
_N_TABULATED = 2000


class _ValueTable(NamedTuple):
    """A column's values along an axis: between the `points` if they are `steps`, or at them."""

    points: np.ndarray
    values: np.ndarray
    steps: bool


class Filler:
    """A layer, with the tables that its means need."""

    def __init__(self, layer: Layer) -> None:
        self._layer, self._tables = layer, dict[int, _ValueTable]()

    def expect(self, rows: LayerRows) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """Return the rows' log-likelihoods, and an array for each column with missing cells.

        It has a row for each of those, which holds the mean, or the chance of each label.
        """
        layer, log_weights = self._layer, self._layer.log_weights(rows)
        log_joint, parts = np.empty(log_weights.shape), []
        for given in layer.normals.given_points(rows.box, log_weights):
            matched = match_moments(given.cells)
            log_joint[:, given.rows] = logs = given.log_joint + matched.log_masses
            place, row = np.nonzero(given.cells.box.is_missing())
            shares = np.exp(logs - log_total(logs))[:, row]
            k, cell = np.nonzero(shares > _LEAST_SHARE)
            at = k, place[cell], row[cell]
            moments = matched.means[at], np.sqrt(matched.variances[at])
            parts.append((given.columns[at[1:]], given.rows[at[2]], shares[k, cell], *moments))
        places, *normals = map(np.concatenate, zip(*parts, strict=True))
        totals, found = log_total(log_joint), {}
        for i, j in enumerate(layer.coordinates.axes):
            if (own := places == i).any():
                found[j] = self._of_normals(j, *(part[own] for part in normals))
        for i, (j, levels) in enumerate(layer.coordinates.levels.items()):
            if (gaps := rows.codes[i] < 0).any():
                shares, column = np.exp(log_joint[:, gaps] - totals[gaps]), levels.column
                found[j] = layer.labels.chances(i, rows.codes[:, gaps], shares)
                if not column.has_labels:
                    found[j] = found[j] @ levels.means[:, None]
        return totals, found

    def _of_normals(
        self, j: int, rows: np.ndarray, shares: np.ndarray, means: np.ndarray, scales: np.ndarray
    ) -> np.ndarray:
        column, cells = self._layer.coordinates.columns[j], np.unique(rows, return_inverse=True)[1]
        if j not in self._tables:
            self._tables[j] = _value_table(column, self._layer.coordinates.axes[j])
        (points, values, steps), (nodes, weights) = self._tables[j], hermite_rule(_N_NODES)
        sums = np.zeros((cells.max() + 1, len(values) if column.has_labels else 1))
        for span in row_chunks(len(rows), len(points) if steps else _N_NODES):
            mean, scale = means[span, None], scales[span, None]
            if steps:
                terms = np.diff(ndtr((points - mean) / scale), prepend=0.0, append=1.0)
                terms = terms if column.has_labels else terms @ values[:, None]
            else:
                terms = np.interp(mean + scale * nodes, points, values) @ weights[:, None]
            np.add.at(sums, cells[span], shares[span, None] * terms)
        return np.asarray(sums / np.bincount(cells, shares)[:, None])


def _value_table(column: ColumnModel, axis: Axis) -> _ValueTable:
    values = column.values_in_bulk(_N_NODES)
    if values is not None:
        return _ValueTable(axis.edge(column, values[:-1], "right"), values.clip(*column.bulk), True)
    # An end of the bulk that is a point mass or a bound reaches to infinity on its outer side.
    edges = np.r_[axis.edge(column, column.bulk, "left"), axis.edge(column, column.bulk, "right")]
    edges = edges[np.isfinite(edges)]
    points = np.linspace(edges.min(initial=-5) - 0.1, edges.max(initial=5) + 0.1, _N_TABULATED)
    return _ValueTable(points, axis.value_at(column, points).clip(*column.bulk), False)
