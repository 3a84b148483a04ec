"""A discrete column as a few levels, to which a model can give probabilities of its own.

Each atom is a level. A value that was never seen belongs to the level of the nearest atom, and
keeps its share of that level under the column's own distribution.
"""

from __future__ import annotations

import numpy as np

from .._distributions.truncated_normal import TruncatedNormal, log_phi
from .model import Cells, ColumnModel


class Levels:
    """Level c has the probability `masses[c]`, and the scores from `edges[c]` to `edges[c + 1]`."""

    def __init__(self, column: ColumnModel) -> None:
        self.column, self._cuts = column, column.atoms[:-1] / 2 + column.atoms[1:] / 2
        self.edges, self.masses = np.r_[-np.inf, column.edge(self._cuts), np.inf], column.masses
        if column.smooth is not None:
            self.masses = np.exp(TruncatedNormal(self.edges[:-1], self.edges[1:]).log_mass)

    def codes(self, x: np.ndarray) -> np.ndarray:
        """Return each value's level, or -1 if it is missing."""
        return np.where(np.isnan(x), -1, np.searchsorted(self._cuts, x))

    def log_shares(self, cells: Cells, codes: np.ndarray) -> np.ndarray:
        """Return the log of each cell's share of its level, or 0 if it is missing."""
        if self.column.smooth is None:
            return np.zeros(len(codes))
        logs = TruncatedNormal(cells.lower, cells.upper).log_mass
        point = cells.lower == cells.upper
        logs[point] = log_phi(cells.lower[point]) + cells.log_slope[point]
        return np.where(codes < 0, 0.0, logs - np.log(self.masses)[codes])

    def draw(self, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a value from each of these levels."""
        if self.column.smooth is None:
            return np.asarray(self.column.atoms[codes])
        within = TruncatedNormal(self.edges[codes], self.edges[codes + 1])
        return self.column.value_at(within.quantile(rng.random(len(codes)).clip(1e-9, 1 - 1e-9)))
