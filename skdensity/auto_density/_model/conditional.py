"""The distribution of one column under a fitted table, given other cells, for each of some rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._columns.model import ColumnModel
from ..._distributions.batch_kind import BatchKind
from .axes import Axis, axis_from_state
from .row_levels import RowLevels
from .row_mixtures import RowMixtures

# The moments of a discrete column sum over the values of its bulk, if there are at most so many.
_MOST_SUMMED = 30

Part = tuple[Axis, RowMixtures | RowLevels]


class ConditionalColumn(BatchKind, name="table column"):
    """A column whose latent coordinate is a mixture of normals or levels, on some of its axes."""

    def __init__(self, column: ColumnModel, parts: list[Part]) -> None:
        self.column, self._parts = column, parts

    def __len__(self) -> int:
        return self._parts[0][1].n_rows

    def take(self, rows: np.ndarray) -> ConditionalColumn:
        parts = [(axis, part.take(rows)) for axis, part in self._parts]
        return ConditionalColumn(self.column, parts)

    def to_state(self) -> dict[str, Any]:
        parts = [{"axis": axis.to_state(), **part.to_state()} for axis, part in self._parts]
        return {"column": self.column.to_state(), "parts": parts}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ConditionalColumn:
        parts: list[Part] = []
        for part in state["parts"]:
            form = RowLevels if "edges" in part else RowMixtures
            parts.append((axis_from_state(part["axis"]), form.from_state(part)))
        return cls(ColumnModel.from_state(state["column"]), parts)

    def limits(self) -> tuple[float, float]:
        return self.column.limits()

    def value_at(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.column.value_at(z)

    def log_tail(
        self, x: np.ndarray, rows: np.ndarray, right: bool, side: str = "right"
    ) -> np.ndarray:
        """Return log P(X <= x), or if `right` log P(X > x). The "left" `side` cuts below x."""
        terms = [
            part.log_tail(axis.edge(self.column, x, side), rows, right)
            for axis, part in self._parts
        ]
        return np.minimum(np.logaddexp.reduce(terms), 0.0)

    def log_density(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log density of the continuous part. At a point mass, it is that beside it."""
        result, (low, high) = np.full(len(x), -np.inf), self.column.limits()
        if self.column.is_discrete:
            return result
        inside = (x >= low) & (x <= high) & np.isfinite(x)
        x = x[inside]
        while (on_atom := np.isin(x, self.column.atoms)).any():
            x = np.where(on_atom, np.nextafter(x, np.where(x < high, np.inf, -np.inf)), x)
        result[inside] = self._log_likelihood(x, rows[inside])
        return result

    def log_mass(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        result, has_mass = np.full(len(x), -np.inf), self.column.has_mass(x)
        result[has_mass] = self._log_likelihood(x[has_mass], rows[has_mass])
        return result

    def sample(self, rows: np.ndarray, rng: Any) -> np.ndarray:
        """Draw with NumPy's `Generator` or `RandomState`."""
        totals = np.array([part.totals()[rows] for _, part in self._parts])
        through, result = np.cumsum(totals, axis=0), np.empty(len(rows))
        u = rng.random(len(rows)) * through[-1]
        picks = (u >= through[:-1]).sum(axis=0)
        for i, (axis, part) in enumerate(self._parts):
            own = np.flatnonzero(picks == i)
            result[own] = axis.value_at(self.column, part.draw(rows[own], rng))
        return self.column.as_drawn(result)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        column, every = self.column, np.arange(len(self))
        origin, unit = column.value_at(np.zeros(1))[0], np.ptp(column.bulk) or 1.0
        # The steps between a few values are summed exactly, which leaves the tails to integrate.
        steps = column.values_in_bulk(_MOST_SUMMED)
        steps = np.array([origin]) if steps is None or len(steps) > _MOST_SUMMED else steps
        powers = ((steps - origin) / unit) ** np.array([[1], [2]])
        sums = np.tile(powers[:, :1], len(self))
        for value, rises in zip(steps, np.diff(powers).T, strict=False):
            sums += rises[:, None] * np.exp(self.log_tail(np.full(len(self), value), every, True))
        for axis, part in self._parts if column.smooth is not None or len(steps) == 1 else ():

            def beyond(y: np.ndarray, axis: Axis = axis) -> np.ndarray:
                x = axis.value_at(column, y)
                inner = (x.clip(steps[0], steps[-1]) - origin) / unit
                x = ((x - origin) / unit).clip(-1e150, 1e150)
                return np.array([x - inner, x * x - inner * inner])

            sums += part.integrals(beyond)
        return origin + unit * sums[0], unit * np.sqrt(np.maximum(sums[1] - sums[0] ** 2, 0.0))

    def _log_likelihood(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        located, terms = self.column.locate(x), []
        for axis, part in self._parts:
            cells = axis.cells(self.column, located)
            terms.append(part.log_likelihood(cells.lower, cells.upper, rows) + cells.log_slope)
        return np.asarray(np.logaddexp.reduce(terms))
