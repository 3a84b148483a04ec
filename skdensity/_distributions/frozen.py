"""The one adapter from a fitted distribution to the frozen distributions of `scipy.stats`.

SciPy's generic methods assume a variable of about unit size near 0, with either a density or whole
values. These take moments about the middle, integrate between quantiles, and allow point masses
beside a density. tests/distributions/test_contract.py holds what every subclass promises.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from sklearn.utils import check_random_state

from .._core.stored_state import with_version, without_version
from .expectation import integrate_density, sum_over_values

FrozenContinuous: Any = type(stats.norm())
FrozenDiscrete: Any = type(stats.poisson(1))


class StoredDistribution:
    """Lets a frozen distribution be pickled as plain data, with its `random_state`.

    A subclass's constructor takes that plain data as its one argument, and `_to_state` returns it.
    """

    random_state: Any

    def _to_state(self) -> dict[str, Any]:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        # NumPy's global generator belongs to the process, and is not copied.
        own = None if self.random_state is check_random_state(None) else self.random_state
        return with_version({"distribution": self._to_state(), "random_state": own})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = without_version(state, self)
        type(self).__init__(self, state["distribution"])  # type: ignore[call-arg]
        self.random_state = state["random_state"]


class FrozenDistribution(StoredDistribution):
    """SciPy's methods. A public class lists it before `FrozenContinuous` or `FrozenDiscrete`.

    The private methods get vectors: finite values from `a` to `b`, or levels strictly between 0
    and 1.
    """

    args: tuple[Any, ...] = ()
    _name: str
    _origin: float
    """A point in the bulk. Moments about it keep their digits far from 0."""
    _unit = 1.0
    """A length in which squares do not overflow."""

    def __init__(self, a: float, b: float) -> None:
        self.a, self.b, self.random_state = np.float64(a), np.float64(b), None
        self.kwds: dict[str, Any] = {}

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.full(len(x), -np.inf)

    def _log_mass(self, x: np.ndarray) -> np.ndarray:
        return np.full(len(x), -np.inf)

    def _tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return P(X <= x), or if `right` P(X > x). Override this or `_log_tail`."""
        return np.exp(self._log_tail(x, right))

    @np.errstate(divide="ignore")
    def _log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        return np.log(self._tail(x, right))

    def _quantile(self, q: np.ndarray, right: bool) -> np.ndarray:
        raise NotImplementedError

    def _sample(self, size: int, rng: Any) -> np.ndarray:
        return self.ppf(rng.uniform(size=size))

    def _integral(
        self, func: Callable[[Any], Any], low: float, high: float, **options: Any
    ) -> float:
        """Return the integral of `func` from `low` to `high`, both included."""
        return integrate_density(func, self.pdf, self.ppf, self.isf, (low, high), **options)

    def _moment(self, order: int, about: float, unit: float) -> float:
        """Return the mean of ((x - origin - about) / unit)^order."""
        return self.expect(lambda x: ((x - self._origin - about) / unit) ** order)

    @functools.cached_property
    def dist(self) -> Any:
        """SciPy's unfrozen form of this distribution."""
        return _Unfrozen(self, a=self.a, b=self.b, name=self._name)

    @property
    def random_state(self) -> Any:
        """The generator that `rvs` uses unless it is given one."""
        return self._random_state

    @random_state.setter
    def random_state(self, seed: Any) -> None:
        self._random_state = _generator(seed)

    def support(self) -> tuple[float, float]:
        """Return the least and the greatest possible value."""
        return self.a, self.b

    def logpdf(self, x: Any) -> Any:
        """Return the logarithm of `pdf`."""
        return self._at_values(self._log_density, x, -np.inf, -np.inf)

    def pdf(self, x: Any) -> Any:
        """Return the density of the continuous part, which is 0 if there is none."""
        return np.exp(self.logpdf(x))

    def logpmf(self, k: Any) -> Any:
        """Return the logarithm of `pmf`."""
        return self._at_values(self._log_mass, k, -np.inf, -np.inf)

    def pmf(self, k: Any) -> Any:
        """Return the probability of each value itself, which is 0 in a continuous part."""
        return np.exp(self.logpmf(k))

    def logcdf(self, x: Any) -> Any:
        """Return the logarithm of `cdf`."""
        return self._at_values(self._log_tail, x, -np.inf, 0.0, right=False)

    def cdf(self, x: Any) -> Any:
        """Return the probability of a value up to and including `x`."""
        return self._at_values(self._tail, x, 0.0, 1.0, right=False)

    def logsf(self, x: Any) -> Any:
        """Return the logarithm of `sf`."""
        return self._at_values(self._log_tail, x, 0.0, -np.inf, right=True)

    def sf(self, x: Any) -> Any:
        """Return the probability of a value above `x`."""
        return self._at_values(self._tail, x, 1.0, 0.0, right=True)

    def ppf(self, q: Any) -> Any:
        """Return the least value whose `cdf` is at least `q`, or NaN for `q` outside [0, 1]."""
        return self._at_levels(q, right=False)

    def isf(self, q: Any) -> Any:
        """Return the least value whose `sf` is at most `q`."""
        return self._at_levels(q, right=True)

    def median(self) -> float:
        """Return the median."""
        return self.ppf(0.5)

    def interval(self, confidence: Any = None) -> tuple[Any, Any]:
        """Return the ends of the central range with at least this probability, by default 0.9."""
        level = np.asarray(0.9 if confidence is None else confidence, dtype=np.float64)
        if ((level < 0) | (level > 1)).any():
            raise ValueError(f"confidence must be between 0 and 1, got {confidence!r}.")
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Draw one value, or an array of the shape `size`."""
        rng = self.random_state if random_state is None else _generator(random_state)
        shape = () if size is None else size
        return self._sample(int(np.prod(shape)), rng).reshape(shape)[()]

    def mean(self) -> float:
        """Return the mean."""
        return np.float64(self._origin + self._shift)

    def std(self) -> float:
        """Return the standard deviation."""
        return self._unit * np.sqrt(self._moment(2, self._shift, self._unit))

    @np.errstate(over="ignore")
    def var(self) -> float:
        """Return the variance."""
        return self.std() ** 2

    def stats(self, moments: str = "mv") -> Any:
        """Return the mean ("m"), variance ("v"), skewness ("s") and excess kurtosis ("k")."""

        def standardised(order: int) -> float:
            return np.float64(
                self._moment(order, self._shift, std) if (std := self.std()) else "nan"
            )

        methods = self.mean, self.var, lambda: standardised(3), lambda: standardised(4) - 3
        asked = [method() for key, method in zip("mvsk", methods, strict=True) if key in moments]
        return asked[0] if len(asked) == 1 else tuple(asked)

    def moment(self, order: Any = None) -> float:
        """Return the mean of a power of the variable."""
        if order < 0 or order != int(order):
            return self.expect(lambda x: x**order)
        return np.float64(self._moment(int(order), -self._origin, 1.0))

    def entropy(self) -> float:
        """Return the mean of minus the log-likelihood: `logpmf` at masses, and else `logpdf`."""
        return -self.expect(lambda x: np.log(self.pmf(x) or self.pdf(x) or 1.0))

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> float:
        """Return the integral of `func`, by default the variable, from `lb` to `ub` inclusive.

        With `conditional`, it is divided by the probability of that range. `kwds` are options of
        `scipy.integrate.quad`, such as `epsabs`, and `points` at which `func` jumps.
        """
        low, high = (
            max(self.a, self.a if lb is None else lb),
            min(self.b, self.b if ub is None else ub),
        )
        total = self._integral((lambda x: x) if func is None else func, low, high, **kwds)
        return total / self._integral(lambda _: 1.0, low, high) if conditional else total

    @functools.cached_property
    def _shift(self) -> float:
        return self._unit * self._moment(1, 0.0, self._unit)

    def _at_values(
        self, method: Callable[..., np.ndarray], x: Any, below: float, above: float, **side: bool
    ) -> Any:
        """Apply `method` within the support. Values outside it get `below` or `above`."""
        x = np.asarray(x, dtype=np.float64)
        result = np.where(np.isnan(x), np.nan, np.where(x < self.b, below, above))
        # A tail is known exactly at the upper end.
        inside = np.isfinite(x) & (x >= self.a) & (x < self.b if side else x <= self.b)
        if inside.any():
            result[inside] = method(x[inside], **side)
        return result[()]

    def _at_levels(self, q: Any, right: bool) -> Any:
        q = np.asarray(q, dtype=np.float64)
        result = np.where(q == right, self.a, np.where(q == (not right), self.b, np.nan))
        if (inner := (q > 0) & (q < 1)).any():
            result[inner] = self._quantile(q[inner], right).clip(self.a, self.b)
        return result[()]


class SummedDistribution(FrozenDistribution):
    """A distribution whose integrals are sums over weighted values."""

    def _discretised(self, cuts: Any = ()) -> tuple[np.ndarray, np.ndarray]:
        """Return values and probabilities whose sums stand for integrals, also up to `cuts`."""
        raise NotImplementedError

    def _integral(
        self, func: Callable[[Any], Any], low: float, high: float, **options: Any
    ) -> float:
        cuts = np.r_[low, high, np.ravel(options.pop("points", ()))]
        values, masses = self._discretised(cuts[(cuts > self.a) & (cuts < self.b)])
        inside = (values >= low) & (values <= high)
        return sum_over_values(func, values[inside], masses[inside], **options)

    def _moment(self, order: int, about: float, unit: float) -> float:
        values, masses = self._nodes
        return masses @ ((values - self._origin - about) / unit) ** order

    @functools.cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._discretised()

    @functools.cached_property
    def _origin(self) -> float:  # type: ignore[override]
        values, masses = self._nodes
        return values[masses.argmax()]

    @functools.cached_property
    def _unit(self) -> float:  # type: ignore[override]
        return np.ptp(self._nodes[0]) or 1.0


class _Unfrozen(stats.rv_continuous):
    """What SciPy keeps in a frozen distribution's `dist`, for code that looks there."""

    def __init__(self, frozen: FrozenDistribution, **options: Any) -> None:
        self._frozen = frozen
        super().__init__(**options)
        for name in ("pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf", "entropy"):
            setattr(self, f"_{name}", getattr(frozen, name))

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "frozen": self._frozen}

    def _stats(self) -> Any:
        return self._frozen.stats("mvsk")


def _generator(seed: Any) -> Any:
    return seed if isinstance(seed, np.random.Generator) else check_random_state(seed)
