"""The values that the target can take. A discrete target is a continuous one, rounded."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._columns.model import LOG_IMPOSSIBLE, ColumnModel


class Target(NamedTuple):
    """The target's own distribution, and the least and the greatest value that it can take."""

    column: ColumnModel
    low: float
    high: float

    @property
    def is_discrete(self) -> bool:
        """Whether each value has a probability of its own."""
        return self.column.is_discrete

    def nearest(self, y: np.ndarray) -> np.ndarray:
        """Return the nearest values that the target can take."""
        return np.asarray(self.column.nearest(y.clip(self.low, self.high)))

    def shifted(self, y: np.ndarray, n_values: Any) -> np.ndarray:
        """Return the values of a discrete target that lie so many places above `y`."""
        if self.column.step:
            return self.nearest(y + self.column.step * n_values)
        atoms = self.column.atoms
        return np.asarray(atoms[(np.searchsorted(atoms, y) + n_values).clip(0, len(atoms) - 1)])

    def cut(self, y: np.ndarray, side: Any = "right") -> np.ndarray:
        """Return where the unrounded target is cut for P(Y <= y), or if "left" for P(Y < y)."""
        if self.column.step or not self.is_discrete:
            return self.column.boundary(y, side)
        atoms = self.column.atoms
        cuts = np.r_[-np.inf, atoms[:-1] / 2 + atoms[1:] / 2, np.inf]
        return np.asarray(cuts[np.searchsorted(atoms, y, side)])

    def scored_as(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values whose likelihood stands for that of `y`, and a term to add to it.

        The term is 0 where the target can take `y`, and -inf only outside a support that was given.
        """
        cells, values = self.column.locate(y), self.nearest(y)
        is_cut_off = (values != cells.values) & (cells.penalty > LOG_IMPOSSIBLE)
        return values, np.where(is_cut_off, LOG_IMPOSSIBLE, cells.penalty)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"column": self.column.to_state(), "low": self.low, "high": self.high}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Target:
        """Undo `to_state`."""
        return cls(ColumnModel.from_state(state["column"]), state["low"], state["high"])
