"""Weights on the levels of a column for each of many rows, with the methods of `RowMixtures`.

A level is an interval of the column's normal score, within which that score stays standard normal.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._columns.levels import rule_within
from ..._distributions.truncated_normal import TruncatedNormal, log_phi
from .labels import draw_from_rows


class RowLevels(NamedTuple):
    """Level c runs from `edges[c]` to `edges[c + 1]`, and row i gives it `weights[i, c]`."""

    edges: np.ndarray
    weights: np.ndarray

    @property
    def n_rows(self) -> int:
        return len(self.weights)

    def to_state(self) -> dict[str, Any]:
        return {"edges": self.edges, "weights": self.weights}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> RowLevels:
        return cls(state["edges"], state["weights"])

    def take(self, rows: np.ndarray) -> RowLevels:
        return RowLevels(self.edges, self.weights[rows])

    def totals(self) -> np.ndarray:
        return np.asarray(self.weights.sum(axis=1))

    def divided_by(self, totals: np.ndarray) -> RowLevels:
        return RowLevels(self.edges, self.weights / totals[:, None])

    @np.errstate(divide="ignore")
    def log_tail(self, y: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        if right:
            return RowLevels(-self.edges[::-1], self.weights[:, ::-1]).log_tail(-y, rows, False)
        levels = self._level_of(y)
        before = np.cumsum(np.pad(self.weights[:, :-1], ((0, 0), (1, 0))), axis=1)[rows, levels]
        result, part = np.log(before), np.flatnonzero(y > self.edges[levels])
        within = TruncatedNormal(self.edges[levels[part]], y[part]).log_mass
        result[part] = np.logaddexp(result[part], within + self._log_ratios(rows, levels)[part])
        return np.asarray(result)

    def log_likelihood(self, lower: np.ndarray, upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
        own = np.where(lower == upper, log_phi(lower), TruncatedNormal(lower, upper).log_mass)
        levels = self._level_of(lower.clip(-1e4) / 2 + upper.clip(max=1e4) / 2)
        return np.asarray(own + self._log_ratios(rows, levels))

    def draw(self, rows: np.ndarray, rng: Any) -> np.ndarray:
        levels = draw_from_rows(self.weights, rows, rng.random(len(rows)))
        within = TruncatedNormal(self.edges[levels], self.edges[levels + 1])
        return within.quantile(rng.random(len(rows)).clip(1e-9, 1 - 1e-9))

    def integrals(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        y, weights = rule_within(self.edges)
        within = function(y.ravel()).reshape(-1, *y.shape) @ weights
        return np.asarray(within @ self.weights.T)

    def _level_of(self, y: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.edges[1:-1], y, side="right")

    @np.errstate(divide="ignore")
    def _log_ratios(self, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        log_masses = TruncatedNormal(self.edges[levels], self.edges[levels + 1]).log_mass
        return np.asarray(np.log(self.weights[rows, levels]) - log_masses)
