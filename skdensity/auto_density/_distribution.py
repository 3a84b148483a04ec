"""One column of a fitted table as a frozen `scipy.stats` distribution."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .._core.distributions import FrozenContinuous, StoredDistribution, discrete_stats, elementwise
from .._core.stored_state import public
from ._conditional import ConditionalColumn


class _ColumnGenerator(stats.rv_continuous):
    """The methods that SciPy builds a distribution from.

    SciPy gives the ends of a support no probability, so this one's are infinite.
    """

    def __init__(self, law: ConditionalColumn, **parameters: Any) -> None:
        self.law = law
        super().__init__(**{**parameters, "name": "column"})

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "law": self.law}

    def _logpdf(self, x: np.ndarray) -> np.ndarray:
        return elementwise(self.law.log_density, x)

    def _pdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(x))

    def _logcdf(self, x: np.ndarray) -> np.ndarray:
        return elementwise(functools.partial(self.law.log_tail, right=False), x)

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logcdf(x))

    def _logsf(self, x: np.ndarray) -> np.ndarray:
        return elementwise(functools.partial(self.law.log_tail, right=True), x)

    def _sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logsf(x))

    def _ppf(self, q: np.ndarray) -> np.ndarray:
        return elementwise(self.law.quantile, q)

    def _isf(self, q: np.ndarray) -> np.ndarray:
        return elementwise(functools.partial(self.law.quantile, right=True), q)

    def _rvs(self, size: Any = (), random_state: Any = None) -> np.ndarray:
        return self.law.sample(int(np.prod(size)), random_state).reshape(size)


@public("skdensity.auto_density")
class ColumnDistribution(StoredDistribution, FrozenContinuous):
    """The frozen `scipy.stats` distribution that `AutoDensity.distribution` returns.

    A column can have point masses, a continuous part, or both. `pmf` gives the probability of a
    value itself, and `pdf` the density of the continuous part, so that the two together sum to 1.
    SciPy's other methods (`cdf`, `sf`, `ppf`, `isf`, `rvs`, `mean`, `var`, `stats`, `moment`,
    `expect`, `entropy`, `interval`, ...) cover both parts. Means and other integrals leave out the
    outer 1e-12 of each tail, and have about five digits. It is not meant to be constructed
    directly.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        super().__init__(_ColumnGenerator(ConditionalColumn.from_state(state)))

    def _to_state(self) -> dict[str, Any]:
        return self.dist.law.to_state()

    def logpmf(self, k: Any) -> Any:
        """Return the logarithm of `pmf`."""
        return np.where(np.isnan(k), np.nan, elementwise(self.dist.law.log_mass, k))[()]

    def pmf(self, k: Any) -> Any:
        """Return the probability of each value itself, which is 0 in a continuous part."""
        return np.exp(self.logpmf(k))

    def point_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values that have a probability of their own, and those probabilities.

        Returns
        -------
        values : ndarray of shape (n_values,)
            Ascending. Of a count's endless values, these are the ones that were seen, and those up
            to a little beyond them if they are at most 10,000.
        probabilities : ndarray of shape (n_values,)
        """
        column = self.dist.law.column
        in_bulk = column.values_in_bulk(10_000)
        values = column.atoms.copy() if in_bulk is None else in_bulk
        return values, self.pmf(values)

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value that the column can take."""
        return self.dist.law.column.limits()

    def ppf(self, q: Any) -> Any:
        """Return the least value whose `cdf` is at least `q`."""
        return np.clip(super().ppf(q), *self.support())

    def isf(self, q: Any) -> Any:
        """Return the least value whose `sf` is at most `q`."""
        return np.clip(super().isf(q), *self.support())

    def interval(self, confidence: Any = None) -> tuple[Any, Any]:
        """Return the ends of the central range that holds at least this probability."""
        low, high = super().interval(confidence)
        return np.clip(low, *self.support()), np.clip(high, *self.support())

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
    ) -> float:
        """Return the mean of `func` over the values from `lb` to `ub`, both included."""
        low, high = -np.inf if lb is None else lb, np.inf if ub is None else ub
        values, masses = self.dist.law.discretised([end for end in (low, high) if np.isfinite(end)])
        inside = (values >= low) & (values <= high)
        terms = values[inside] if func is None else np.array([func(x) for x in values[inside]])
        return float(masses[inside] @ terms / (masses[inside].sum() if conditional else 1.0))

    def stats(self, moments: str = "mv") -> Any:
        """Return the mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k")."""
        return discrete_stats(*self._discretised, moments)

    def mean(self) -> float:
        """Return the mean."""
        return self.stats("m")

    def var(self) -> float:
        """Return the variance."""
        return self.stats("v")

    def std(self) -> float:
        """Return the standard deviation."""
        values, masses = self._discretised
        unit = np.ptp(values) or 1.0
        return unit * np.sqrt(discrete_stats(values / unit, masses, "v"))

    def moment(self, order: Any = None) -> float:
        """Return the mean of a power of the column."""
        values, masses = self._discretised
        return float(masses @ values**order)

    def entropy(self) -> float:
        """Return the mean of minus the log-likelihood: `logpmf` at masses, and else `logpdf`."""
        values, masses = self._discretised
        if self.dist.law.column.is_discrete:
            return -float(masses @ self.logpmf(self.dist.law.column.nearest(values)))
        logs = self.logpmf(values)
        return -float(masses @ np.where(np.isneginf(logs), self.logpdf(values), logs))

    @functools.cached_property
    def _discretised(self) -> tuple[np.ndarray, np.ndarray]:
        return self.dist.law.discretised()
