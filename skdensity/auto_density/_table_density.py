"""The fitted distribution of a table: the sum of its layers.

In a layer, a row is a box of latent coordinates, whose probability comes from the layer's normal
mixture. Margins and conditionals of a normal mixture are normal mixtures, which gives missing
cells, conditional distributions and conditional draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr

from .._columns.model import ColumnModel
from .._core.merging import sort_rows
from .._core.runtime import row_chunks
from .._distributions.truncated_normal import hermite_rule
from ._conditional import ConditionalColumn
from ._dependence.axes import Axis
from ._dependence.boxes import Box, BoxMixture, MissingCells
from ._layers import Layer, boxes_on, locate_rows
from ._row_mixtures import RowMixtures

# The cells that are located at once. More save calls, and cost memory.
_CHUNK_CELLS = 2**18
# A conditional mean sums over a column's values if it has at most so many, and else takes a
# Gauss-Hermite rule of this order. It skips components with less than this share of the row.
_N_NODES, _LEAST_SHARE = 24, 1e-5
# The rule reads the values from a table of this length.
_N_TABULATED = 2000


class _Conditioned(NamedTuple):
    """One layer's distribution of a row's missing cells, as `BoxMixture.given_row` returns it."""

    axes: list[Axis]
    weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray


class TableDensity:
    """Each column's own distribution, and the layers that join them. NaN is a missing cell."""

    def __init__(self, columns: list[ColumnModel], layers: list[Layer]) -> None:
        self.columns, self.layers = columns, layers
        self._models = [BoxMixture(layer.mixture) for layer in layers]

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TableDensity:
        """Undo `to_state`."""
        columns = [ColumnModel.from_state(column) for column in state["columns"]]
        return cls(columns, [Layer.from_state(layer) for layer in state["layers"]])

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
        # Rows of discrete cells often repeat, and their boxes are the slowest.
        order, starts = sort_rows(list(np.nan_to_num(X.T, nan=np.inf)))
        result, distinct = np.empty(len(X)), self._log_density(X[order[starts]])
        result[order] = np.repeat(distinct, np.diff(np.r_[starts, len(X)]))
        return result

    def _log_density(self, X: np.ndarray) -> np.ndarray:
        result = np.empty(len(X))
        for span, boxes, penalties in self._chunks(X):
            result[span] = self._log_likelihood(boxes) + penalties.sum(axis=0)
        return result

    def cell_log_densities(self, X: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each cell given the rest of its row, or NaN."""
        result = np.empty(X.shape)
        for span, boxes, penalties in self._chunks(X):
            whole = self._log_likelihood(boxes)
            for j, penalty in enumerate(penalties):
                here = (np.arange(len(penalties)) == j)[:, None]
                without = [
                    (box.without(here), np.where(here, 0.0, slopes)) for box, slopes in boxes
                ]
                result[span, j] = whole - self._log_likelihood(without) + penalty
        return np.where(np.isnan(X), np.nan, result)

    def conditional_means(self, X: np.ndarray) -> np.ndarray:
        """Return `X` with each missing cell's mean given its row, within the column's bulk."""
        result, incomplete = X.copy(), np.flatnonzero(np.isnan(X).any(axis=1))
        tables = [
            [_value_table(*pair) for pair in zip(self.columns, layer.axes, strict=True)]
            for layer in self.layers
        ]
        for span, boxes, _ in self._chunks(X[incomplete]):
            rows = incomplete[span]
            means, log_shares = np.zeros((2, len(self.layers), len(rows), X.shape[1]))
            for i, (box, log_slopes) in enumerate(boxes):
                totals = log_slopes.sum(axis=0)
                for cells in self._models[i].missing_cells(box):
                    place = i, cells.rows, cells.columns
                    log_shares[place] = cells.log_likelihood + totals[cells.rows]
                    means[place] = _mean_values(tables[i], cells)
            average = (means * np.exp(log_shares - logsumexp(log_shares, axis=0))).sum(axis=0)
            average = average.clip(*np.transpose([column.bulk for column in self.columns]))
            result[rows] = np.where(np.isnan(X[rows]), average, X[rows])
        return result

    def sample(self, n_samples: int, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the cells that are missing from the row `given`."""
        result, (free, parts) = np.tile(given, (n_samples, 1)), self._condition(given)
        weights = np.concatenate([part.weights.ravel() for part in parts])
        picks = rng.choice(len(weights), n_samples, p=weights / weights.sum())
        for part in parts:
            rows = np.flatnonzero((picks >= 0) & (picks < part.weights.size))
            components, positions = np.unravel_index(picks[rows], part.weights.shape)
            picks -= part.weights.size
            latent = part.means[components, :, positions]
            for k in np.unique(components):
                own = np.flatnonzero(components == k)
                latent[own] += rng.standard_normal((len(own), len(free))) @ part.roots[k].T
            for j, y in zip(free, latent.T, strict=True):
                if np.isnan(given[j]):
                    column = self.columns[j]
                    result[rows, j] = column.as_drawn(part.axes[j].value_at(column, y))
        return result

    def conditional(self, feature: int, X: np.ndarray) -> ConditionalColumn:
        """Return the distribution of one column given each row of `X`, from which it is missing."""
        cells = locate_rows(self.columns, X)
        boxes = [boxes_on(layer.axes, self.columns, cells) for layer in self.layers]
        totals, mixtures = self._log_likelihood(boxes, integrate=False), []
        for model, (box, log_slopes) in zip(self._models, boxes, strict=True):
            normals = model.normals_of(box, feature, totals - log_slopes.sum(axis=0))
            mixtures.append(RowMixtures.gathered(len(X), normals))
        totals = np.sum([each.totals() for each in mixtures], axis=0)
        parts = [
            (layer.axes[feature], each.divided_by(totals))
            for layer, each in zip(self.layers, mixtures, strict=True)
            if len(each.weights)
        ]
        return ConditionalColumn(self.columns[feature], parts)

    def _condition(self, given: np.ndarray) -> tuple[np.ndarray, list[_Conditioned]]:
        """Return the columns that `given` leaves free, and each layer's distribution of them."""
        _, boxes, _ = next(self._chunks(given[None]))
        found = [
            (*model.given_row(box), log_slopes.sum())
            for model, (box, log_slopes) in zip(self._models, boxes, strict=True)
        ]
        total = logsumexp([logsumexp(log_weights) + slope for log_weights, _, _, slope in found])
        return np.flatnonzero(boxes[0][0].is_missing()), [
            _Conditioned(layer.axes, np.exp(log_weights + slope - total), means, roots)
            for layer, (log_weights, means, roots, slope) in zip(self.layers, found, strict=True)
        ]

    def _chunks(
        self, X: np.ndarray
    ) -> Iterator[tuple[slice, list[tuple[Box, np.ndarray]], np.ndarray]]:
        """Yield some rows, their boxes and log-slopes in each layer, and their cells' penalties."""
        for span in row_chunks(len(X), X.shape[1], cells=_CHUNK_CELLS):
            cells = locate_rows(self.columns, X[span])
            boxes = [boxes_on(layer.axes, self.columns, cells) for layer in self.layers]
            yield span, boxes, np.array([each.penalty for each in cells])

    def _log_likelihood(
        self, boxes: list[tuple[Box, np.ndarray]], integrate: bool = True
    ) -> np.ndarray:
        terms = [
            model.log_likelihood(box, integrate) + log_slopes.sum(axis=0)
            for model, (box, log_slopes) in zip(self._models, boxes, strict=True)
        ]
        return np.asarray(np.logaddexp.reduce(terms))


class _ValueTable(NamedTuple):
    """A column's values along an axis: between the `points` if they are `steps`, or at them."""

    points: np.ndarray
    values: np.ndarray
    steps: bool


def _value_table(column: ColumnModel, axis: Axis) -> _ValueTable:
    values = column.values_in_bulk(_N_NODES)
    if values is not None:
        return _ValueTable(axis.edge(column, values[:-1], "right"), values, True)
    # An end of the bulk that is a point mass or a bound reaches to infinity on its outer side.
    edges = np.r_[axis.edge(column, column.bulk, "left"), axis.edge(column, column.bulk, "right")]
    edges = edges[np.isfinite(edges)]
    points = np.linspace(edges.min(initial=-5) - 0.1, edges.max(initial=5) + 0.1, _N_TABULATED)
    return _ValueTable(points, axis.value_at(column, points).clip(*column.bulk), False)


def _mean_values(tables: list[_ValueTable], cells: MissingCells) -> np.ndarray:
    """Return the mean value of each cell, whose latent coordinate is a normal mixture."""
    k, cell = np.nonzero(cells.shares > _LEAST_SHARE)
    means, scales = cells.means[k, cell, None], np.sqrt(cells.variances[k, cell, None])
    expected, (nodes, weights) = np.empty(len(k)), hermite_rule(_N_NODES)
    for j in np.unique(cells.columns):
        (points, values, steps), own = tables[j], cells.columns[cell] == j
        if steps:
            expected[own] = values[0] + ndtr((means[own] - points) / scales[own]) @ np.diff(values)
        else:
            expected[own] = np.interp(means[own] + scales[own] * nodes, points, values) @ weights
    shares = cells.shares[k, cell]
    return np.bincount(cell, shares * expected) / np.bincount(cell, shares)
