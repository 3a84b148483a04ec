"""A column as a few levels, to which a model can give probabilities of its own.

A level is a range of values. Within it, values keep their shares under the column's own
distribution. So a value that was never seen belongs to the level of the nearest that was.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.special import ndtr, ndtri

from .._distributions.truncated_normal import TruncatedNormal, log_phi
from .model import Cells, ColumnModel

# Integrals within a level are sums over its quantiles at these normal scores.
_SCORES = np.linspace(-6.0, 6.0, 481)


class Levels:
    """Level c holds the values above `cuts[c - 1]` and up to `cuts[c]`. By default, one atom each.

    It has the probability `masses[c]`, and the normal scores from `edges[c]` to `edges[c + 1]`.
    """

    def __init__(self, column: ColumnModel, cuts: np.ndarray | None = None) -> None:
        self.column, self.are_atoms = column, cuts is None
        self.cuts = column.atoms[:-1] / 2 + column.atoms[1:] / 2 if cuts is None else cuts
        self.edges, self.masses = np.r_[-np.inf, column.edge(self.cuts), np.inf], column.masses
        self._is_exact = self.are_atoms and column.smooth is None
        if not self._is_exact:
            self.masses = np.exp(TruncatedNormal(self.edges[:-1], self.edges[1:]).log_mass)

    @classmethod
    def around_mode(cls, column: ColumnModel, n_bins: int) -> Levels:
        """Give the heaviest atom a level, and cut the rest into about `n_bins` of equal weight."""
        mode = column.atoms[[column.masses.argmax()]]
        below, upto = (ndtr(column.edge(mode, side))[0] for side in ("left", "right"))
        rest, cuts = below + 1 - upto, []
        before = mode - column.step / 2 if column.step else np.nextafter(mode, -np.inf)
        for start, mass, cut in ((0.0, below, before), (upto, 1 - upto, mode)):
            if (n := round(n_bins * mass / rest)) or (mass > 0 and not column.is_discrete):
                cuts += [cut, column.value_at(ndtri(start + mass * np.arange(1, n) / max(n, 1)))]
        found = np.unique(np.concatenate(cuts))
        edges, firsts = np.unique(column.edge(found), return_index=True)
        return cls(column, found[firsts[np.isfinite(edges)]])

    @functools.cached_property
    def means(self) -> np.ndarray:
        """The mean value of each level, within the column's bulk."""
        if self.are_atoms:
            return np.asarray(self.column.atoms.clip(*self.column.bulk))
        scores, weights = rule_within(self.edges)
        values = self.column.value_at(scores.ravel()).clip(*self.column.bulk)
        return np.asarray(values.reshape(scores.shape) @ weights)

    def codes(self, x: np.ndarray) -> np.ndarray:
        """Return each value's level, or -1 if it is missing."""
        return np.where(np.isnan(x), -1, np.searchsorted(self.cuts, x))

    def log_shares(self, cells: Cells, codes: np.ndarray) -> np.ndarray:
        """Return the log of each cell's share of its level, or 0 if it is missing."""
        if self._is_exact:
            return np.zeros(len(codes))
        logs = TruncatedNormal(cells.lower, cells.upper).log_mass
        point = cells.lower == cells.upper
        logs[point] = log_phi(cells.lower[point]) + cells.log_slope[point]
        return np.where(codes < 0, 0.0, logs - np.log(self.masses)[codes])

    def draw(self, codes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a value from each of these levels."""
        if self._is_exact:
            return np.asarray(self.column.atoms[codes])
        within = TruncatedNormal(self.edges[codes], self.edges[codes + 1])
        return self.column.value_at(within.quantile(rng.random(len(codes)).clip(1e-9, 1 - 1e-9)))


def rule_within(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return normal scores (levels, nodes) and weights (nodes,) for a mean within each level."""
    weights = np.exp(log_phi(_SCORES))
    scores = TruncatedNormal(edges[:-1, None], edges[1:, None]).quantile(ndtr(_SCORES))
    return scores, weights / weights.sum()
