"""One column of a fitted table as a frozen `scipy.stats` distribution."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy.special import ndtr

from .._core.stored_state import public
from .._distributions.frozen import FrozenContinuous, SummedDistribution
from ._model.conditional import ConditionalColumn

# Means and other integrals are sums over the cells between these quantiles, as normal scores.
_GRID_SCORES = np.linspace(-7.0, 7.0, 5601)


@public("skdensity.auto_density")
class ColumnDistribution(SummedDistribution, FrozenContinuous):
    """The frozen `scipy.stats` distribution that `AutoDensity.distribution` returns.

    A column can have point masses, a continuous part, or both. `pmf` gives the probability of a
    value itself, and `pdf` the density of the continuous part, so that the two together sum to 1.
    SciPy's other methods (`cdf`, `sf`, `ppf`, `isf`, `rvs`, `mean`, `var`, `stats`, `moment`,
    `expect`, `entropy`, `interval`, ...) cover both parts. Means and other integrals leave out the
    outer 1e-12 of each tail, and have about five digits. It is not meant to be constructed
    directly.
    """

    _name = "column"

    def __init__(self, state: dict[str, Any]) -> None:
        self._law = ConditionalColumn.from_state(state)
        super().__init__(*self._law.column.limits())

    def _to_state(self) -> dict[str, Any]:
        return self._law.to_state()

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return self._law.log_density(x, _only_row(len(x)))

    def _log_mass(self, x: np.ndarray) -> np.ndarray:
        return self._law.log_mass(x, _only_row(len(x)))

    def _log_tail(self, x: np.ndarray, right: bool, side: str = "right") -> np.ndarray:
        return self._law.log_tail(x, _only_row(len(x)), right, side)

    def _quantile(self, q: np.ndarray, right: bool) -> np.ndarray:
        return self._law.quantile(q, _only_row(len(q)), right)

    def _sample(self, size: int, rng: Any) -> np.ndarray:
        return self._law.sample(_only_row(size), rng)

    def _discretised(self, cuts: Any = ()) -> tuple[np.ndarray, np.ndarray]:
        column, (grid, scores) = self._law.column, self._score_table
        x = column.value_at(np.interp(_GRID_SCORES, scores, grid))
        x = np.unique(np.r_[x, column.atoms, column.nearest(np.array(cuts, dtype=float))])
        between = self._masses_between(x)
        # Beside a point mass, a straight axis can hold much where the column's scores hardly move.
        if len(heavy := np.flatnonzero(between > 2 * np.diff(ndtr(_GRID_SCORES)).max())):
            finer = np.linspace(x[heavy], x[heavy + 1], 30).ravel()
            between = self._masses_between(x := np.union1d(x, column.nearest(finer)))
        values = np.r_[x, x[:-1] / 2 + x[1:] / 2]
        masses = np.r_[np.exp(self._log_mass(x)), between]
        return values[masses > 1e-15], masses[masses > 1e-15] / masses[masses > 1e-15].sum()

    def _masses_between(self, x: np.ndarray) -> np.ndarray:
        # Each half takes differences of its own tail, which keeps the digits of small cells.
        lower, upper = (
            [np.exp(self._log_tail(x, right, side)) for side in ("left", "right")]
            for right in (False, True)
        )
        return np.where(
            lower[0][1:] < 0.5, lower[0][1:] - lower[1][:-1], upper[1][:-1] - upper[0][1:]
        )

    @functools.cached_property
    def _score_table(self) -> tuple[np.ndarray, np.ndarray]:
        """Normal scores of the column, and those of this distribution at the same values."""
        grid = np.sinh(np.linspace(-4.0, 4.0, 161))
        for _ in range(5):
            x, positions = np.unique(self._law.column.value_at(grid), return_inverse=True)
            scores = self._law.normal_score(x, _only_row(len(x)))[positions]
            scores = np.maximum.accumulate(scores.clip(-40, 40))
            steep = np.flatnonzero(np.diff(scores.clip(-8, 8)) > 0.2)
            finer = grid[steep, None] + np.diff(grid)[steep, None] * np.arange(1, 6) / 6
            table, grid = (grid, scores), np.union1d(grid, finer)
        return table

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that have a probability of their own, and those probabilities.

        Returns
        -------
        values : ndarray of shape (n_values,)
            Ascending. Of a count's endless values, these are the ones that were seen, and those up
            to a little beyond them if they are at most 10,000.
        probabilities : ndarray of shape (n_values,)
        """
        values = self._law.column.listed_values()
        return values, self.pmf(values)

    def entropy(self) -> float:
        """Return the mean of minus the log-likelihood: `logpmf` at masses, and else `logpdf`."""
        values, masses = self._nodes
        if self._law.column.is_discrete:
            return -float(masses @ self.logpmf(self._law.column.nearest(values)))
        logs = self.logpmf(values)
        return -float(masses @ np.where(np.isneginf(logs), self.logpdf(values), logs))


def _only_row(n_values: int) -> np.ndarray:
    return np.zeros(n_values, dtype=np.intp)
