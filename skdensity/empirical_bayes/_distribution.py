"""The prior of one column as a frozen SciPy distribution."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.stored_state import public
from .._distributions.expectation import sum_over_values
from .._distributions.frozen import FrozenContinuous, FrozenDistribution
from .._distributions.marginals import Marginals
from ._model.prior import RowPrior


@public("skdensity.empirical_bayes")
class SmoothDistribution(FrozenDistribution, FrozenContinuous):
    """The frozen `scipy.stats` distribution that `EmpiricalBayes.prior` returns.

    It has SciPy's methods (`pdf`, `cdf`, `ppf`, `rvs`, `mean`, `expect`, ...). A point mass at the
    null counts in all of them except `pdf`, which is the density of the rest, and `pmf` gives it.
    It is not meant to be constructed directly.
    """

    _name = "prior"

    def __init__(self, state: dict[str, Any]) -> None:
        self._prior, self._feature = RowPrior.from_state(state["prior"]), state["feature"]
        space = self._prior.columns[self._feature].space
        super().__init__(space.lower, space.upper)

    def _to_state(self) -> dict[str, Any]:
        return {"prior": self._prior.to_state(), "feature": self._feature}

    @functools.cached_property
    def _marginal(self) -> Marginals:
        return self._prior.marginal(self._feature)

    @functools.cached_property
    def _origin(self) -> float:  # type: ignore[override]
        return self._marginal.mean()[0]

    def _evaluate(self, method: Callable[..., np.ndarray], x: np.ndarray, *more: Any) -> np.ndarray:
        """Apply a method of `Marginals`, which takes one value for each of its rows."""
        result = np.empty(len(x))
        for span in self._prior.chunks(len(x)):
            n = len(x[span])
            rows = self._marginal if n == 1 else self._prior.marginal(self._feature, n)
            result[span] = method(rows, x[span], *more)
        return result

    @np.errstate(divide="ignore")
    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.log(self._evaluate(Marginals.pdf, x))

    @np.errstate(divide="ignore")
    def _log_mass(self, x: np.ndarray) -> np.ndarray:
        return np.log(self._evaluate(Marginals.mass, x))

    def _tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        return self._evaluate(Marginals.sf if right else Marginals.cdf, x)

    def _quantile(self, q: np.ndarray, right: bool) -> np.ndarray:
        return self._evaluate(Marginals.quantile, q, right)

    def _moment(self, order: int, about: float, unit: float) -> float:
        if order > 2:
            return super()._moment(order, about, unit)
        return (-about / unit) ** order + (order == 2 and self._marginal.var()[0] / unit**2)

    def _integral(
        self, func: Callable[[Any], Any], low: float, high: float, **options: Any
    ) -> float:
        values, masses = self._marginal.atoms()
        inside = (values >= low) & (values <= high)
        options["points"] = np.r_[options.get("points", ()), self._marginal.jumps()]
        smooth = super()._integral(func, low, high, **options)
        return smooth + sum_over_values(func, values[inside], masses[inside])
