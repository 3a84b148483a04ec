"""The fitted distribution of a table: the sum of its layers.

In a layer, a row is a box of latent coordinates, whose probability comes from the layer's normal
mixture. Margins and conditionals of a normal mixture are normal mixtures, which gives missing
cells, conditional distributions and conditional draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, roots_hermitenorm

from .._core.runtime import row_chunks
from ._columns.axes import Axis
from ._columns.column import ColumnModel
from ._conditional import ConditionalColumn
from ._dependence.boxes import Box, BoxMixture
from ._layers import Layer, boxes_on, locate_rows

# The cells that are located at once. More save calls, and cost memory.
_CHUNK_CELLS = 2**18
# The positions within three or more given intervals over which a conditional is averaged.
_N_POSITIONS = 256
# A conditional mean sums over a column's values if it has at most so many, and else takes a
# Gauss-Hermite rule of this order. It skips components with less than this share of the row.
_N_NODES, _LEAST_SHARE = 24, 1e-6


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
        for span, boxes, _ in self._chunks(X[incomplete]):
            rows = incomplete[span]
            means = np.zeros((len(self.layers), len(rows), X.shape[1]))
            log_shares = np.empty((len(self.layers), len(rows), 1))
            for i, (box, log_slopes) in enumerate(boxes):
                log_shares[i, :, 0] = self._models[i].log_likelihood(box) + log_slopes.sum(axis=0)
                for row, column, *moments in self._models[i].missing_cells(box):
                    for j in np.unique(column):
                        own = [moment[:, column == j] for moment in moments]
                        axis = self.layers[i].axes[j]
                        means[i, row[column == j], j] = _mean_value(self.columns[j], axis, *own)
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

    def conditional(self, feature: int, given: np.ndarray) -> ConditionalColumn:
        """Return the distribution of one column, which is missing from the row `given`."""
        free, parts = self._condition(given)
        place = list(free).index(feature)
        return ConditionalColumn.merged(
            self.columns[feature],
            [
                (axes[feature], weights, means[:, place], np.linalg.norm(roots[:, place], axis=1))
                for axes, weights, means, roots in parts
            ],
        )

    def _condition(self, given: np.ndarray) -> tuple[np.ndarray, list[_Conditioned]]:
        """Return the columns that `given` leaves free, and each layer's distribution of them."""
        _, boxes, _ = next(self._chunks(given[None]))
        found = [
            (*model.given_row(box, _N_POSITIONS), log_slopes.sum())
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

    def _log_likelihood(self, boxes: list[tuple[Box, np.ndarray]]) -> np.ndarray:
        terms = [
            model.log_likelihood(box) + log_slopes.sum(axis=0)
            for model, (box, log_slopes) in zip(self._models, boxes, strict=True)
        ]
        return np.asarray(np.logaddexp.reduce(terms))


def _mean_value(
    column: ColumnModel, axis: Axis, shares: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return the mean value of cells whose latent coordinates are normal mixtures (k, cells)."""
    kept = np.nonzero(shares > _LEAST_SHARE)
    shares, means, scales = shares[kept], means[kept][:, None], np.sqrt(variances[kept])[:, None]
    values = column.values_in_bulk(_N_NODES)
    if values is not None:
        edges = axis.edge(column, values[:-1], "right")
        expected = values[0] + ndtr((means - edges) / scales) @ np.diff(values)
    else:
        nodes, weights = roots_hermitenorm(_N_NODES)
        latent = (means + scales * nodes).clip(-1e6, 1e6)
        values = axis.value_at(column, latent.ravel()).clip(*column.bulk)
        expected = values.reshape(latent.shape) @ (weights / weights.sum())
    return np.bincount(kept[1], shares * expected) / np.bincount(kept[1], shares)
