"""The distribution of one column under a fitted table, given some of the other cells."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from .._columns.model import ColumnModel
from .._core.runtime import row_chunks
from .._distributions.truncated_normal import TruncatedNormal, log_phi, score_of_tails
from ._dependence.axes import Axis, axis_from_state

# Normals of one scale are merged if their means are within this share of it. Their mean and
# variance are kept, so that the error in a probability is about 1e-5. Less is slower.
_MERGED_WIDTH = 0.4
# Lighter normals are dropped.
_LEAST_WEIGHT = 1e-14
# Means and other integrals are sums over the cells between these quantiles, as normal scores.
_GRID_SCORES = np.linspace(-7.0, 7.0, 5601)


class _AxisMixture(NamedTuple):
    """Normal distributions on one axis of the column."""

    axis: Axis
    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray


class ConditionalColumn:
    """A column whose latent coordinate is a mixture of normals, on one or more of its axes."""

    def __init__(self, column: ColumnModel, parts: list[_AxisMixture]) -> None:
        self.column, self._parts = column, parts

    @classmethod
    def merged(cls, column: ColumnModel, parts: Sequence[tuple[Any, ...]]) -> ConditionalColumn:
        """Build it from each layer's axis, weights (k, p), means (k, p) and scales (k,)."""
        merged = []
        for axis, weights, means, scales in parts:
            k, p = np.nonzero(weights > _LEAST_WEIGHT)
            if not len(k):
                continue
            weights, means, scales = weights[k, p], means[k, p], scales[k]
            cells = k + 1j * np.round(means / scales / _MERGED_WIDTH)
            labels = np.unique(cells, return_inverse=True)[1]
            totals = np.bincount(labels, weights)
            centres = np.bincount(labels, weights * means) / totals
            squares = np.bincount(labels, weights * (scales**2 + (means - centres[labels]) ** 2))
            merged.append(_AxisMixture(axis, totals, centres, np.sqrt(squares / totals)))
        return cls(column, merged)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        parts = [
            {"axis": axis.to_state(), "weights": weights, "means": means, "scales": scales}
            for axis, weights, means, scales in self._parts
        ]
        return {"column": self.column.to_state(), "parts": parts}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ConditionalColumn:
        """Undo `to_state`."""
        parts = [
            _AxisMixture(
                axis_from_state(part["axis"]), part["weights"], part["means"], part["scales"]
            )
            for part in state["parts"]
        ]
        return cls(ColumnModel.from_state(state["column"]), parts)

    def log_tail(self, x: np.ndarray, right: bool, side: str = "right") -> np.ndarray:
        """Return log P(X <= x), or if `right` log P(X > x). The "left" `side` cuts below x."""

        def terms(part: _AxisMixture, x: np.ndarray) -> np.ndarray:
            z = (part.axis.edge(self.column, x, side)[:, None] - part.means) / part.scales
            return np.asarray(log_ndtr(-z if right else z))

        return np.minimum(self._log_sum(terms, x), 0.0)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return the log density of the continuous part. At a point mass, it is that beside it."""
        result, (low, high) = np.full(len(x), -np.inf), self.column.limits()
        if self.column.is_discrete:
            return result
        inside = (x >= low) & (x <= high) & np.isfinite(x)
        x = x[inside]
        while (on_atom := np.isin(x, self.column.atoms)).any():
            x = np.where(on_atom, np.nextafter(x, np.where(x < high, np.inf, -np.inf)), x)
        result[inside] = self._log_likelihood(x)
        return result

    def log_mass(self, x: np.ndarray) -> np.ndarray:
        """Return the log probability of each value itself."""
        result, has_mass = np.full(len(x), -np.inf), self.column.has_mass(x)
        result[has_mass] = self._log_likelihood(x[has_mass])
        return result

    def quantile(self, q: np.ndarray, right: bool = False) -> np.ndarray:
        """Return the least values with probability `q` up to them, or at most `q` beyond them."""
        target = -ndtri(q) if right else ndtri(q)
        # Bisection on the column's normal score covers every scale of x, and lands on its atoms.
        grid, scores = self._table
        place = np.searchsorted(scores, target - 1e-12)
        low, high = np.r_[-300.0, grid][place], np.r_[grid, 300.0][place]
        for _ in range(40):
            middle = (low + high) / 2
            reached = self._score(self.column.value_at(middle)) >= target - 1e-12
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return self.column.value_at(high)

    def sample(self, size: int, rng: Any) -> np.ndarray:
        """Draw values with NumPy's `Generator` or `RandomState`."""
        weights, result = np.concatenate([part.weights for part in self._parts]), np.empty(size)
        picks = rng.choice(len(weights), size, p=weights / weights.sum())
        for axis, _, means, scales in self._parts:
            rows = np.flatnonzero((picks >= 0) & (picks < len(means)))
            result[rows] = axis.value_at(
                self.column, rng.normal(means[picks[rows]], scales[picks[rows]])
            )
            picks -= len(means)
        return self.column.as_drawn(result)

    def discretised(self, cuts: Sequence[float] = ()) -> tuple[np.ndarray, np.ndarray]:
        """Return values and probabilities whose sums stand for integrals, also up to `cuts`."""
        grid, scores = self._table
        x = self.column.value_at(np.interp(_GRID_SCORES, scores, grid))
        x = np.unique(np.r_[x, self.column.atoms, self.column.nearest(np.array(cuts, dtype=float))])
        # Each half takes differences of its own tail, which keeps the digits of small cells.
        lower, upper = (
            [np.exp(self.log_tail(x, r, side)) for side in ("left", "right")] for r in (False, True)
        )
        between = np.where(
            lower[0][1:] < 0.5, lower[0][1:] - lower[1][:-1], upper[1][:-1] - upper[0][1:]
        )
        values = np.r_[x, x[:-1] / 2 + x[1:] / 2]
        masses = np.r_[np.exp(self.log_mass(x)), between]
        return values[masses > 1e-15], masses[masses > 1e-15] / masses[masses > 1e-15].sum()

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores of the column, and those of this distribution at the same values."""
        grid = np.sinh(np.linspace(-4.0, 4.0, 161))
        for _ in range(5):
            scores = np.maximum.accumulate(self._score(self.column.value_at(grid)).clip(-40, 40))
            steep = np.flatnonzero(np.diff(scores.clip(-8, 8)) > 0.2)
            finer = grid[steep, None] + np.diff(grid)[steep, None] * np.arange(1, 6) / 6
            table, grid = (grid, scores), np.union1d(grid, finer)
        return table

    def _score(self, x: np.ndarray) -> np.ndarray:
        x, positions = np.unique(x, return_inverse=True)
        below = self.log_tail(x, False)
        above = np.log1p(-np.exp(np.minimum(below, -1e-4)))
        above[below > -1e-4] = self.log_tail(x[below > -1e-4], True)
        return score_of_tails(below, above)[positions]

    def _log_likelihood(self, x: np.ndarray) -> np.ndarray:
        def terms(part: _AxisMixture, x: np.ndarray) -> np.ndarray:
            cells = part.axis.cells(self.column, self.column.locate(x))
            lower, upper = ((end[:, None] - part.means) / part.scales for end in cells[1:3])
            result = log_phi(lower) - np.log(part.scales) + cells.log_slope[:, None]
            interval = cells.lower < cells.upper
            result[interval] = TruncatedNormal(lower[interval], upper[interval]).log_mass
            return np.asarray(result)

        return self._log_sum(terms, x)

    def _log_sum(self, terms: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
        """Return the log of the weighted sum, over all normals, of the exponentials of `terms`."""
        result = np.full(len(x), -np.inf)
        for part in self._parts:
            for span in row_chunks(len(x), len(part.weights)):
                logs = logsumexp(terms(part, x[span]) + np.log(part.weights), axis=1)
                result[span] = np.logaddexp(result[span], logs)
        return result
