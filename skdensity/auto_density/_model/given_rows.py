"""The conditional distributions of one column for a whole table, worked out as they are asked for.

A row's distribution has hundreds of normals, which a million rows could not hold. So only the rows
are kept, and `BatchDistribution` takes a few at a time.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._distributions.batch_kind import BatchKind
from ..._tables.schema import Schema
from .._chain.density import density_from_state
from .conditional import ConditionalColumn
from .density import TableDensity

# The rows that are worked out at once, and their chances of labels.
_MOST_ROWS, _MOST_CHANCES = 2**10, 2**21


class GivenRows(BatchKind, name="table rows"):
    """The column `feature` of `density`, given each row of `X`, from which it is missing.

    `schema` describes that column alone if it holds labels or times, and is otherwise None.
    """

    def __init__(
        self, density: TableDensity, feature: int, X: np.ndarray, schema: Schema | None
    ) -> None:
        self._density, self._feature, self._X, self._schema = density, feature, X, schema
        self._column = density.columns[feature]
        self.rows_at_once = min(_MOST_ROWS, _MOST_CHANCES // max(len(self._column.atoms), 1))

    @functools.cached_property
    def _conditional(self) -> ConditionalColumn:
        return self._density.conditional(self._feature, self._X)

    def __len__(self) -> int:
        return len(self._X)

    def take(self, rows: np.ndarray) -> GivenRows:
        return GivenRows(self._density, self._feature, self._X[rows], self._schema)

    def to_state(self) -> dict[str, Any]:
        density, schema = self._density.to_state(), self._schema and self._schema.to_state()
        return {"density": density, "feature": self._feature, "X": self._X, "schema": schema}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> GivenRows:
        schema = Schema.from_state(state["schema"]) if state.get("schema") else None
        return cls(density_from_state(state["density"]), state["feature"], state["X"], schema)

    def encode(self, values: Any) -> np.ndarray:
        if self._schema is None:
            return super().encode(values)
        return self._schema.encode_column(0, values, "the values")

    def decode(self, x: np.ndarray, spread: bool = False) -> np.ndarray:
        if self._schema is None:
            return x
        if spread:
            return np.asarray((x * self._schema.columns[0].resolution * 1e6).astype("m8[us]"))
        return self._schema.decode_column(0, np.where(np.isinf(x), np.nan, x))

    def listed_values(self) -> np.ndarray:
        return self._column.listed_values()

    def limits(self) -> tuple[float, float]:
        return self._column.limits()

    def log_density(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._conditional.log_density(x, rows)

    def log_mass(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._conditional.log_mass(x, rows)

    def log_tail(self, x: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        return self._conditional.log_tail(x, rows, right)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        if self._column.has_labels:
            raise TypeError("Labels have no mean or spread. point_masses() gives their chances.")
        return self._conditional.moments()

    def value_at(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._conditional.value_at(z, rows)

    def sample(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._conditional.sample(rows, rng)
