"""A fitted density as a frozen `scipy.stats` distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.stored_state import public
from ..._distributions.frozen import FrozenContinuous, FrozenDistribution
from .column_density import column_density


@public("skdensity.polynomial")
class PolyBaseDistribution(FrozenDistribution, FrozenContinuous):
    """The frozen `scipy.stats` distribution that `PolyBaseDensity.distribution` returns.

    It has SciPy's methods (`pdf`, `logpdf`, `cdf`, `logcdf`, `sf`, `logsf`, `ppf`, `isf`, `rvs`,
    `mean`, `var`, `stats`, `moment`, `entropy`, `interval`, ...), and `hazard`. Probabilities keep
    their relative accuracy in both tails. It is not meant to be constructed directly.
    """

    _name = "polybase"

    def __init__(self, state: dict[str, Any]) -> None:
        self._density = column_density(state)
        super().__init__(self._density.start, self._density.end)

    def _to_state(self) -> dict[str, Any]:
        return self._density.to_state()

    @property
    def _origin(self) -> float:  # type: ignore[override]
        return self._density.centre

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return self._density.log_density(x)

    def _log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        return self._density.log_tail(x, right=right)

    def _quantile(self, q: np.ndarray, right: bool) -> np.ndarray:
        return self._density.quantile(q, right)

    def _moment(self, order: int, about: float, unit: float) -> float:
        return self._density.moment(order, about, unit)

    def entropy(self) -> float:
        """Return the mean of minus `logpdf`."""
        return np.float64(self._density.entropy())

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
        far = (log_survival < -1e8) & np.isfinite(log_density) & np.isinf(self.b)
        if far.any():
            step = 1e-4 * (x[far] - self.median())
            rate[far] = (self.logpdf(x[far] - step) - self.logpdf(x[far] + step)) / (2 * step)
        return rate[()]
