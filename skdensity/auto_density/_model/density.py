"""The fitted distribution of a table: the sum of its layers.

Margins and conditionals of a mixture are mixtures, which gives missing cells, conditional
distributions and conditional draws. A given number beyond its column's bulk is held at the end of
that. Out there only the layer of independent columns has any weight, and it would forget the row.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._columns.model import ColumnModel
from ..._core.merging import sort_rows
from ..._mixtures import log_total
from .axes import ScoreAxis
from .conditional import ConditionalColumn, Part
from .filling import Filler
from .layer import Layer, LayerRows, locate_rows
from .row_levels import RowLevels
from .row_mixtures import RowMixtures

# The numbers that the rows of one chunk need in an array. More save calls, and cost memory.
_CHUNK_CELLS = 2**21


class TableDensity:
    """Each column's own distribution, and the layers that join them. NaN is a missing cell."""

    def __init__(self, columns: list[ColumnModel], layers: list[Layer]) -> None:
        self.columns, self.layers = columns, layers
        self.n_components = sum(len(layer.mixture.means) for layer in layers)

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TableDensity:
        """Undo `to_state`."""
        columns = [ColumnModel.from_state(column) for column in state["columns"]]
        return cls(columns, [Layer.from_state(layer, columns) for layer in state["layers"]])

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "columns": [column.to_state() for column in self.columns],
            "layers": [layer.to_state() for layer in self.layers],
        }

    def log_density(self, X: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each row's observed cells."""
        if not (len(X) > 1 and all(column.is_discrete for column in self.columns)):
            return self._log_density(X)
        # Rows of discrete cells often repeat.
        order, starts = sort_rows(list(np.nan_to_num(X.T, nan=np.inf)))
        result, distinct = np.empty(len(X)), self._log_density(X[order[starts]])
        result[order] = np.repeat(distinct, np.diff(np.r_[starts, len(X)]))
        return result

    def _log_density(self, X: np.ndarray) -> np.ndarray:
        result = np.empty(len(X))
        for span in self._spans(len(X)):
            placed, penalties = self._place(X[span])
            terms = [log_total(layer.log_joint(rows)) for layer, rows in placed]
            result[span] = log_total(np.array(terms)) + penalties.sum(axis=0)
        return result

    def cell_log_densities(self, X: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each cell given the rest of its row, or NaN."""
        result = np.empty(X.shape)
        for span in self._spans(len(X)):
            placed, penalties = self._place(X[span])
            terms = zip(*(layer.without_each(rows) for layer, rows in placed), strict=True)
            whole, without = (log_total(np.array(each)) for each in terms)
            # A cell with no place in its column was left out of the row, and has its penalty alone.
            _, rows = placed[0]
            is_placed = np.empty(without.shape, dtype=bool)
            is_placed[list(self.layers[0].coordinates.axes)] = ~rows.box.is_missing()
            is_placed[list(self.layers[0].coordinates.levels)] = rows.codes >= 0
            result[span] = (np.where(is_placed, whole - without, 0.0) + penalties).T
        return np.where(np.isnan(X), np.nan, result)

    def fill(self, X: np.ndarray) -> np.ndarray:
        """Return `X` with each missing number's mean given its row, and the likeliest labels.

        Of two missing labels of which one fixes the other, the second is chosen given the first.
        """
        result, fillers = X.copy(), [Filler(layer) for layer in self.layers]
        widths = np.array([len(column.atoms) * column.is_discrete for column in self.columns])
        incomplete = np.flatnonzero(np.isnan(X).any(axis=1))
        while len(incomplete):
            gaps = np.isnan(result[incomplete])
            waiting = np.zeros(gaps.shape, dtype=bool)
            for first, second in self._fixed_pairs():
                waiting[:, second] |= gaps[:, first] & gaps[:, second]
            for span in self._spans(len(incomplete), np.einsum("nd,d->n", gaps, widths)):
                rows = incomplete[span]
                result[rows] = np.where(waiting[span], np.nan, self._fill(result[rows], fillers))
            incomplete = incomplete[waiting.any(axis=1)]
        return result

    def _fill(self, X: np.ndarray, fillers: list[Filler]) -> np.ndarray:
        result, (placed, _) = X.copy(), self._place(self._held(X))
        found = [filler.expect(rows) for filler, (_, rows) in zip(fillers, placed, strict=True)]
        shares = softmax([totals for totals, _ in found], axis=0)
        for j in found[0][1]:
            column, x = self.columns[j], X[:, j]
            # Impossible values are missing to the layers too, but stay as they are.
            unknown = np.isnan(column.locate(x).values)
            pairs = zip(shares[:, unknown, None], found, strict=True)
            average = np.sum([share * expected[j] for share, (_, expected) in pairs], axis=0)
            best = column.atoms[average.argmax(axis=1)] if column.has_labels else average[:, 0]
            result[unknown, j] = np.where(np.isnan(x[unknown]), best.clip(*column.bulk), x[unknown])
        return result

    def sample(self, n_samples: int, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the cells that are missing from the row `given`."""
        result, (placed, _) = np.tile(given, (n_samples, 1)), self._place(self._held(given[None]))
        parts = [layer.given_row(row) for layer, row in placed]
        weights = softmax(np.concatenate([part.log_weights.ravel() for part in parts]))
        picks = rng.choice(len(weights), n_samples, p=weights)
        for layer, part in zip(self.layers, parts, strict=True):
            rows = np.flatnonzero((picks >= 0) & (picks < part.log_weights.size))
            for j, values in layer.draw(part, picks[rows], rng) if len(rows) else ():
                if np.isnan(given[j]):
                    result[rows, j] = self.columns[j].as_drawn(values)
            picks -= part.log_weights.size
        return result

    def complete(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return `X` with one joint draw of each row's gaps: each given the cells before it."""
        result, gaps = X.copy(), np.isnan(X)
        for j in np.flatnonzero(gaps.any(axis=0)).tolist():
            column, missing = self.columns[j], np.flatnonzero(gaps[:, j])
            for span in self._spans(len(missing), 8 * self.n_components + len(column.atoms)):
                rows = missing[span]
                draws = self.conditional(j, result[rows]).sample(np.arange(len(rows)), rng)
                result[rows, j] = column.as_drawn(draws)
        return result

    def conditional(self, feature: int, X: np.ndarray) -> ConditionalColumn:
        """Return the distribution of one column given each row of `X`, from which it is missing."""
        placed, parts = self._place(self._held(X))[0], list[Part]()
        joints = [
            layer.log_joint(rows, feature in layer.coordinates.axes) for layer, rows in placed
        ]
        log_totals = log_total(np.vstack(joints))
        for (layer, rows), log_joint in zip(placed, joints, strict=True):
            axes, levels = layer.coordinates.axes, layer.coordinates.levels
            if feature in axes:
                log_weights = layer.log_weights(rows) - log_totals
                normals = layer.normals.normals_of(rows.box, log_weights, list(axes).index(feature))
                parts.append((axes[feature], RowMixtures.gathered(len(X), normals)))
            else:
                shares = np.exp(log_joint - log_totals)
                chances = layer.labels.chances(list(levels).index(feature), rows.codes, shares)
                parts.append((ScoreAxis(), RowLevels(levels[feature].edges, chances)))
        totals = np.sum([part.totals() for _, part in parts], axis=0)
        parts = [(axis, part.divided_by(totals)) for axis, part in parts if part.weights.size]
        return ConditionalColumn(self.columns[feature], parts)

    def _fixed_pairs(self) -> Iterator[tuple[int, int]]:
        """Yield the parent and the child of each link in which one column fixes the other."""
        for layer in self.layers:
            columns = list(layer.coordinates.levels)
            for link in layer.labels.links:
                if link.is_fixed and self.columns[columns[link.source]].has_labels:
                    yield columns[link.source], columns[link.target]

    def _held(self, X: np.ndarray) -> np.ndarray:
        pairs = zip(self.columns, X.T, strict=True)
        return np.column_stack([column.within_bulk(x) for column, x in pairs])

    def _spans(self, n_rows: int, extra: np.ndarray | int = 0) -> Iterator[slice]:
        """Cut the rows into chunks, if each needs `extra` numbers beyond the usual."""
        sizes = np.broadcast_to(8 * len(self.columns) + self.n_components + extra, n_rows)
        cuts = np.r_[np.flatnonzero(np.diff(np.cumsum(sizes) // _CHUNK_CELLS, prepend=-1)), n_rows]
        return map(slice, cuts[:-1], cuts[1:])

    def _place(self, X: np.ndarray) -> tuple[list[tuple[Layer, LayerRows]], np.ndarray]:
        """Return each layer with the rows in its coordinates, and the cells' penalties (d, n)."""
        cells = locate_rows(self.columns, X)
        placed = [(layer, layer.coordinates.place(cells)) for layer in self.layers]
        return placed, np.array([each.penalty for each in cells])
