"""A layer: a normal mixture on one latent axis for each column. A table's density sums a few."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._columns.model import Cells, ColumnModel
from .._mixtures import NormalMixture
from ._dependence.axes import Axis, axis_from_state
from ._dependence.boxes import Box


class Layer(NamedTuple):
    """The proportions of `mixture` sum to the layer's share of the table's probability."""

    axes: list[Axis]
    mixture: NormalMixture

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"axes": [axis.to_state() for axis in self.axes], "mixture": self.mixture.to_state()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Layer:
        """Undo `to_state`."""
        axes = [axis_from_state(axis) for axis in state["axes"]]
        return cls(axes, NormalMixture.from_state(state["mixture"]))


def locate_rows(columns: Sequence[ColumnModel], X: np.ndarray) -> list[Cells]:
    """Return each column's cells, on its normal score."""
    return [column.locate(x) for column, x in zip(columns, X.T, strict=True)]


def boxes_on(
    axes: Sequence[Axis], columns: Sequence[ColumnModel], cells: Sequence[Cells]
) -> tuple[Box, np.ndarray]:
    """Return the rows as boxes on `axes`, and each cell's log-slope (d, n)."""
    each_column = zip(axes, columns, cells, strict=True)
    moved = [axis.cells(column, own) for axis, column, own in each_column]
    box = Box(np.array([each.lower for each in moved]), np.array([each.upper for each in moved]))
    return box, np.array([each.log_slope for each in moved])
