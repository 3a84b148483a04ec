"""A prior's coordinate as a frozen SciPy distribution."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import stats

from .._core.stored_state import public
from .._distributions.frozen import FrozenDiscrete, SummedDistribution


@public("skdensity.npmle")
class AtomicDistribution(SummedDistribution, FrozenDiscrete):
    """The frozen `scipy.stats` distribution that `KieferWolfowitzNPMLE.prior` returns.

    It has SciPy's methods (`pmf`, `cdf`, `ppf`, `rvs`, `expect`, ...). Its moments are taken about
    the mean, so they stay accurate far from 0. It is not meant to be constructed directly.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self._values, labels = np.unique(state["values"], return_inverse=True)
        self._weights = np.bincount(labels, state["weights"])
        super().__init__(self._values[0], self._values[-1])

    @functools.cached_property
    def dist(self) -> Any:
        """SciPy's unfrozen form, with the atoms in `xk` and their weights in `pk`."""
        return stats.rv_discrete(values=self._nodes)

    def _to_state(self) -> dict[str, Any]:
        return {"values": self._values, "weights": self._weights}

    def _discretised(self, cuts: Any = ()) -> tuple[np.ndarray, np.ndarray]:
        return self._values, self._weights

    @np.errstate(divide="ignore")
    def _log_mass(self, x: np.ndarray) -> np.ndarray:
        place = np.searchsorted(self._values, x)
        return np.log(self._weights[place] * (self._values[place] == x))

    def _tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        tails = np.cumsum(self._weights[:0:-1])[::-1] if right else np.cumsum(self._weights[:-1])
        return np.minimum(tails, 1.0)[np.searchsorted(self._values, x, "right") - 1]

    def _quantile(self, q: np.ndarray, right: bool) -> np.ndarray:
        sign = -1 if right else 1
        return self._values[np.searchsorted(sign * self._tail(self._values[:-1], right), sign * q)]
