"""The prior of one column as a frozen SciPy distribution."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.distributions import FrozenContinuous, StoredDistribution, UnitFreeContinuous
from .._core.stored_state import public
from ._model.marginal import Marginals
from ._model.prior import RowPrior


class _PriorFunctions(UnitFreeContinuous):
    def __init__(self, prior: RowPrior, feature: int, **options: Any) -> None:
        self.prior, self.feature = prior, feature
        space = prior.columns[feature].space
        super().__init__(**{**options, "a": space.lower, "b": space.upper, "name": "prior"})

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "prior": self.prior, "feature": self.feature}

    def evaluate(self, method: Callable[[Marginals, np.ndarray], np.ndarray], x: Any) -> np.ndarray:
        """Apply a method of `Marginals` to an array of any shape."""
        flat = np.ravel(x).astype(np.float64)
        result = np.empty(len(flat))
        for span in self.prior.chunks(len(flat)):
            result[span] = method(self.prior.marginal(self.feature, len(flat[span])), flat[span])
        return result.reshape(np.shape(x))

    def _pdf(self, x: np.ndarray) -> np.ndarray:
        return self.evaluate(Marginals.pdf, x)

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return self.evaluate(Marginals.cdf, x)

    def _sf(self, x: np.ndarray) -> np.ndarray:
        return self.evaluate(Marginals.sf, x)

    def _ppf(self, q: np.ndarray) -> np.ndarray:
        return self.evaluate(Marginals.quantile, q)

    def _isf(self, q: np.ndarray) -> np.ndarray:
        return self.evaluate(lambda priors, levels: priors.quantile(levels, from_above=True), q)

    def _stats(self, moments: str = "mv") -> tuple[float, float, float | None, float | None]:
        prior = self.prior.marginal(self.feature)
        mean, variance = prior.mean()[0], prior.var()[0]

        def standardised(power: int) -> float:
            return self.expect(lambda x: ((x - mean) / np.sqrt(variance)) ** power)

        skewness = standardised(3) if "s" in moments else None
        return mean, variance, skewness, standardised(4) - 3 if "k" in moments else None

    def _munp(self, order: int) -> float:
        return self.expect(lambda x: x**order)

    def expect(  # type: ignore[override]
        self,
        func: Callable[[float], float] | None = None,
        args: tuple[Any, ...] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> float:
        """Return the integral of `func` from `lb` to `ub`, with the point masses there."""
        prior = self.prior.marginal(self.feature)
        points = np.r_[kwds.pop("points", ()), prior.jumps()]
        low, high = -np.inf if lb is None else lb, np.inf if ub is None else ub
        values, masses = prior.atoms()
        inside = (values >= low) & (values <= high)
        total = super().expect(func, lb=lb, ub=ub, points=points, **kwds)
        total += masses[inside] @ [(func or float)(value) for value in values[inside]]
        return float(total / self.expect(lambda _: 1.0, lb=lb, ub=ub) if conditional else total)


@public("skdensity.empirical_bayes")
class SmoothDistribution(StoredDistribution, FrozenContinuous):
    """The frozen `scipy.stats` distribution that `EmpiricalBayes.prior` returns.

    It has SciPy's methods (`pdf`, `cdf`, `ppf`, `rvs`, `mean`, `expect`, ...). A point mass at the
    null counts in all of them except `pdf`, which is the density of the rest, and `pmf` gives it.
    It is not meant to be constructed directly.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        super().__init__(_PriorFunctions(RowPrior.from_state(state["prior"]), state["feature"]))

    def _to_state(self) -> dict[str, Any]:
        return {"prior": self.dist.prior.to_state(), "feature": self.dist.feature}

    def pmf(self, k: Any) -> Any:
        """Return the probability of exactly `k`, which is 0 everywhere but at a point mass."""
        return self.dist.evaluate(Marginals.mass, k)[()]

    def cdf(self, x: Any) -> Any:
        """Return the probability of at most `x`."""
        # SciPy takes the lower end of the support to have no mass.
        return super().cdf(x) + self.pmf(x) * (np.asarray(x) == self.a)

    def sf(self, x: Any) -> Any:
        """Return the probability of more than `x`."""
        return super().sf(x) - self.pmf(x) * (np.asarray(x) == self.a)
