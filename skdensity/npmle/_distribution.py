"""A prior's coordinate as a frozen SciPy distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from .._core.distributions import FrozenDiscrete, StoredDistribution, discrete_stats
from .._core.stored_state import public


@public("skdensity.npmle")
class AtomicDistribution(StoredDistribution, FrozenDiscrete):
    """The frozen `scipy.stats` distribution that `KieferWolfowitzNPMLE.prior` returns.

    It has SciPy's methods (`pmf`, `cdf`, `ppf`, `rvs`, `expect`, ...). Its moments are taken about
    the mean, so they stay accurate far from 0. It is not meant to be constructed directly.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        values, labels = np.unique(state["values"], return_inverse=True)
        super().__init__(stats.rv_discrete(values=(values, np.bincount(labels, state["weights"]))))

    def _to_state(self) -> dict[str, Any]:
        return {"values": self.dist.xk, "weights": self.dist.pk}

    def stats(self, moments: str = "mv") -> Any:
        """Return the mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k")."""
        return discrete_stats(self.dist.xk, self.dist.pk, moments)

    def mean(self) -> float:
        """Return the mean."""
        return self.stats("m")

    def var(self) -> float:
        """Return the variance."""
        return self.stats("v")

    def std(self) -> float:
        """Return the standard deviation."""
        return np.sqrt(self.var())
