"""The conditional distributions of one column for a whole table, worked out as they are asked for.

A row's distribution has hundreds of normals, which a million rows could not hold. So only the rows
are kept, and `BatchDistribution` takes a few at a time.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._distributions.batch_kind import BatchKind
from ._conditional import ConditionalColumn
from ._table_density import TableDensity


class GivenRows(BatchKind, name="table rows"):
    """The column `feature` of `density`, given each row of `X`, from which it is missing."""

    rows_at_once = 2**10

    def __init__(self, density: TableDensity, feature: int, X: np.ndarray) -> None:
        self._density, self._feature, self._X = density, feature, X

    @functools.cached_property
    def _conditional(self) -> ConditionalColumn:
        return self._density.conditional(self._feature, self._X)

    def __len__(self) -> int:
        return len(self._X)

    def take(self, rows: np.ndarray) -> GivenRows:
        return GivenRows(self._density, self._feature, self._X[rows])

    def to_state(self) -> dict[str, Any]:
        return {"density": self._density.to_state(), "feature": self._feature, "X": self._X}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> GivenRows:
        return cls(TableDensity.from_state(state["density"]), state["feature"], state["X"])

    def limits(self) -> tuple[float, float]:
        return self._density.columns[self._feature].limits()

    def log_density(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._conditional.log_density(x, rows)

    def log_mass(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._conditional.log_mass(x, rows)

    def log_tail(self, x: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        return self._conditional.log_tail(x, rows, right)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self._conditional.moments()

    def value_at(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self._conditional.value_at(z, rows)

    def sample(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._conditional.sample(rows, rng)
