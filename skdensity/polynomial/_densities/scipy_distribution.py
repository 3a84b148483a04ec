"""A fitted density as a frozen `scipy.stats` distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.distributions import (
    FrozenContinuous,
    StoredDistribution,
    UnitFreeContinuous,
    elementwise,
)
from ..._core.stored_state import public
from .column_density import ColumnDensity, column_density


class _PolynomialGenerator(UnitFreeContinuous):
    """The methods that SciPy builds a distribution from."""

    def __init__(self, density: ColumnDensity, **parameters: Any) -> None:
        self.density = density
        super().__init__(**{**parameters, "a": density.start, "b": density.end, "name": "polybase"})

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "density": self.density}

    def _logpdf(self, x: np.ndarray) -> np.ndarray:
        return elementwise(self.density.log_density, x)

    def _pdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logcdf(x))

    def _sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(self._logsf(x))

    def _logcdf(self, x: np.ndarray) -> np.ndarray:
        return elementwise(lambda x: self.density.log_tail(x, right=False), x)

    def _logsf(self, x: np.ndarray) -> np.ndarray:
        return elementwise(lambda x: self.density.log_tail(x, right=True), x)

    def _ppf(self, q: np.ndarray) -> np.ndarray:
        return elementwise(self.density.quantile, q)

    def _isf(self, q: np.ndarray) -> np.ndarray:
        return elementwise(lambda q: self.density.quantile(q, right=True), q)

    def _munp(self, n: int) -> float:
        return self.density.moment(int(n), about=-self.density.centre)

    def _stats(self) -> tuple[float, float, float, float]:
        shift = self.density.moment(1, about=0.0)
        variance = self.density.moment(2, about=shift)
        skewness, kurtosis = (self.density.moment(k, shift, np.sqrt(variance)) for k in (3, 4))
        return self.density.centre + shift, variance, skewness, kurtosis - 3

    def _entropy(self) -> float:
        return self.density.entropy()


@public("skdensity.polynomial")
class PolyBaseDistribution(StoredDistribution, FrozenContinuous):
    """The frozen `scipy.stats` distribution that `PolyBaseDensity.distribution` returns.

    It has SciPy's methods (`pdf`, `logpdf`, `cdf`, `logcdf`, `sf`, `logsf`, `ppf`, `isf`, `rvs`,
    `mean`, `var`, `stats`, `moment`, `entropy`, `interval`, ...), and `hazard`. Probabilities keep
    their relative accuracy in both tails. It is not meant to be constructed directly.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        super().__init__(_PolynomialGenerator(column_density(state)))

    def _to_state(self) -> dict[str, Any]:
        return self.dist.density.to_state()

    def hazard(self, x: Any) -> Any:
        """Return the hazard rate, the density divided by the survival function.

        Parameters
        ----------
        x : array-like
            Where to evaluate it.

        Returns
        -------
        ndarray or float
            The rate: 0 below the support, and infinite from its upper end on.
        """
        x = np.asarray(x, dtype=np.float64)
        log_density, log_survival = self.logpdf(x), self.logsf(x)
        with np.errstate(invalid="ignore", over="ignore"):
            rate = np.where(np.isneginf(log_survival), np.inf, np.exp(log_density - log_survival))
        # Far out, that difference of logs has no digits left, and the rate is the density's decay.
        far = (log_survival < -1e8) & np.isfinite(log_density) & np.isinf(self.dist.b)
        if far.any():
            step = 1e-4 * (x[far] - self.median())
            rate[far] = (self.logpdf(x[far] - step) - self.logpdf(x[far] + step)) / (2 * step)
        return rate[()]
