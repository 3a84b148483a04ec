"""A layer: a mixture in which each column is a latent normal coordinate, or else a label.

Given the component, the labels are independent of the latent coordinates. A table's density is the
sum of a few layers, which differ in their axes and in the columns that they take as labels.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._columns.levels import Levels
from ..._columns.model import Cells, ColumnModel
from ..._mixtures import NormalMixture, log_total
from .axes import Axis, axis_from_state
from .boxes import BoxMixture
from .intervals import Box, split_one_row
from .labels import LabelMixture
from .left_out import without_each


class LayerRows(NamedTuple):
    """Rows as a `box` in the latent columns, and as `codes` in the others.

    `log_slopes` (d, n) turn the likelihood of those into that of the cells.
    """

    box: Box
    codes: np.ndarray
    log_slopes: np.ndarray


class Coordinates:
    """Each of the `columns` has an axis if it is latent, and levels if it is a label."""

    def __init__(self, columns: Sequence[ColumnModel], roles: Sequence[Axis | Levels]) -> None:
        self.columns = columns
        self.axes = {j: role for j, role in enumerate(roles) if not isinstance(role, Levels)}
        self.levels = {j: role for j, role in enumerate(roles) if isinstance(role, Levels)}

    def to_state(self) -> list[dict[str, Any] | None]:
        """Return what a pickle holds."""
        states = {
            j: None if own.are_atoms else {"cuts": own.cuts} for j, own in self.levels.items()
        }
        states |= {j: axis.to_state() for j, axis in self.axes.items()}
        return [states[j] for j in range(len(states))]

    @classmethod
    def from_state(cls, states: Sequence[Any], columns: Sequence[ColumnModel]) -> Coordinates:
        """Undo `to_state`."""
        roles = [
            axis_from_state(state) if state and "rate" in state else Levels(column, **state or {})
            for state, column in zip(states, columns, strict=True)
        ]
        return cls(columns, roles)

    def place(self, cells: Sequence[Cells]) -> LayerRows:
        """Move each column's cells from its normal score to these coordinates."""
        n = len(cells[0].values)
        ends, codes = np.empty((2, len(self.axes), n)), np.empty((len(self.levels), n), np.intp)
        log_slopes = np.empty((len(cells), n))
        for i, (j, axis) in enumerate(self.axes.items()):
            _, ends[0, i], ends[1, i], log_slopes[j], _ = axis.cells(self.columns[j], cells[j])
        for i, (j, levels) in enumerate(self.levels.items()):
            codes[i] = levels.codes(cells[j].values)
            log_slopes[j] = levels.log_shares(cells[j], codes[i])
        return LayerRows(Box(*ends), codes, log_slopes)


class GivenRow(NamedTuple):
    """A layer's distribution of one row's missing cells, as `split_one_row` describes it."""

    rows: LayerRows
    log_weights: np.ndarray
    means: np.ndarray
    roots: np.ndarray


class Layer:
    """The proportions of `mixture` sum to the layer's share of the table's probability."""

    def __init__(
        self, coordinates: Coordinates, mixture: NormalMixture, labels: LabelMixture
    ) -> None:
        self.coordinates, self.mixture, self.labels = coordinates, mixture, labels
        self.normals = BoxMixture(mixture.means, mixture.covariances)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "axes": self.coordinates.to_state(),
            "mixture": self.mixture.to_state(),
            "labels": self.labels.to_state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], columns: Sequence[ColumnModel]) -> Layer:
        """Undo `to_state`."""
        coordinates = Coordinates.from_state(state["axes"], columns)
        labels = LabelMixture.from_state(state.get("labels", {"probabilities": [], "links": []}))
        return cls(coordinates, NormalMixture.from_state(state["mixture"]), labels)

    def log_weights(self, rows: LayerRows) -> np.ndarray:
        """Return the terms of each component's log-likelihood (k, n) that are not the box's."""
        of_labels = self.labels.log_likelihood(rows.codes) + rows.log_slopes.sum(axis=0)
        return np.asarray(np.log(self.mixture.proportions)[:, None] + of_labels)

    def log_joint(self, rows: LayerRows, rough: bool = False) -> np.ndarray:
        """Return the log-likelihood of each component and row. If `rough`, without quadrature."""
        return self.normals.log_joint(rows.box, self.log_weights(rows), rough)

    def without_each(self, rows: LayerRows) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows' log-likelihoods, and those (d, n) without each observed cell."""
        log_joint, latent = without_each(self.normals, rows.box, self.log_weights(rows))
        result = -rows.log_slopes
        result[list(self.coordinates.axes)] += latent
        result[list(self.coordinates.levels)] += self.labels.without_each(rows.codes, log_joint)
        return log_total(log_joint), result

    def given_row(self, row: LayerRows) -> GivenRow:
        """Condition on one row."""
        given = next(self.normals.given_points(row.box, self.log_weights(row)))
        log_masses, means, roots = split_one_row(given.cells)
        return GivenRow(row, given.log_joint + log_masses, means, roots)

    def draw(
        self, given: GivenRow, picks: np.ndarray, rng: np.random.Generator
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each missing column and its draws, for `picks` among the flat `log_weights`."""
        components, positions = np.unravel_index(picks, given.log_weights.shape)
        latent, columns = given.means[components, :, positions], self.coordinates.columns
        for k in np.unique(components):
            own = np.flatnonzero(components == k)
            latent[own] += rng.standard_normal((len(own), latent.shape[1])) @ given.roots[k].T
        free = np.array(list(self.coordinates.axes))[given.rows.box.is_missing()[:, 0]]
        for j, y in zip(free, latent.T, strict=True):
            yield j, self.coordinates.axes[j].value_at(columns[j], y)
        codes = self.labels.draw(given.rows.codes, components, rng)
        for i, (j, levels) in enumerate(self.coordinates.levels.items()):
            if given.rows.codes[i] < 0:
                yield j, levels.draw(codes[i], rng)


def locate_rows(columns: Sequence[ColumnModel], X: np.ndarray) -> list[Cells]:
    """Return each column's cells, on its normal score."""
    return [column.locate(x) for column, x in zip(columns, X.T, strict=True)]
