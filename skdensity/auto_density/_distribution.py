"""One column of a fitted table as a frozen `scipy.stats` distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.stored_state import public
from .._distributions.frozen import FrozenContinuous, SummedDistribution
from ._conditional import ConditionalColumn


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
        return self._law.log_density(x)

    def _log_mass(self, x: np.ndarray) -> np.ndarray:
        return self._law.log_mass(x)

    def _log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        return self._law.log_tail(x, right)

    def _quantile(self, q: np.ndarray, right: bool) -> np.ndarray:
        return self._law.quantile(q, right)

    def _sample(self, size: int, rng: Any) -> np.ndarray:
        return self._law.sample(size, rng)

    def _discretised(self, cuts: Any = ()) -> tuple[np.ndarray, np.ndarray]:
        return self._law.discretised(cuts)

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that have a probability of their own, and those probabilities.

        Returns
        -------
        values : ndarray of shape (n_values,)
            Ascending. Of a count's endless values, these are the ones that were seen, and those up
            to a little beyond them if they are at most 10,000.
        probabilities : ndarray of shape (n_values,)
        """
        column = self._law.column
        in_bulk = column.values_in_bulk(10_000)
        values = column.atoms.copy() if in_bulk is None else in_bulk
        return values, self.pmf(values)

    def entropy(self) -> float:
        """Return the mean of minus the log-likelihood: `logpmf` at masses, and else `logpdf`."""
        values, masses = self._nodes
        if self._law.column.is_discrete:
            return -float(masses @ self.logpmf(self._law.column.nearest(values)))
        logs = self.logpmf(values)
        return -float(masses @ np.where(np.isneginf(logs), self.logpdf(values), logs))
