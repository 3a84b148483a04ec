"""Frozen `scipy.stats` distributions that keep their digits in any units, and can be stored.

SciPy's generic methods assume a variable of about unit size near 0: they take a variance as
E x² - (E x)², and integrate tails on that scale. These classes replace those methods.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, stats
from sklearn.utils import check_random_state

from .runtime import warn
from .stored_state import with_version, without_version

# `expect` integrates between the quantiles of these tail probabilities, on both sides. More pieces
# make a narrow feature harder to miss, and cost time in proportion.
_TAILS = np.array([1e-15, 1e-9, 1e-5, 1e-3, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5])

FrozenContinuous: Any = type(stats.norm())
FrozenDiscrete: Any = type(stats.poisson(1))


class UnitFreeContinuous(stats.rv_continuous):
    """A continuous distribution whose `expect` follows its own quantiles.

    A subclass gives `_pdf`, `_ppf` and `_isf`, and a `_stats` from central moments.
    """

    def expect(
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
        """Return the integral of `func` times the density, from `lb` to `ub`, as SciPy does."""
        lower = self.a if lb is None else max(self.a, (lb - loc) / scale)
        upper = self.b if ub is None else min(self.b, (ub - loc) / scale)
        quantiles = np.r_[self.ppf(_TAILS), self.isf(_TAILS[:-1])]
        inner = np.r_[quantiles, (np.asarray(kwds.pop("points", ())) - loc) / scale]
        ends = np.unique(np.r_[lower, inner[(inner > lower) & (inner < upper)], upper])

        def integrand(x: float) -> float:
            # Where the density underflows, `func` may overflow.
            if not (density := float(self._pdf(np.array([x]))[0])):
                return 0.0
            return density * (loc + scale * x if func is None else func(loc + scale * x))

        options = {"epsabs": 0.0, "epsrel": 1e-9, **kwds, "full_output": 1}
        median, spread = quantiles[len(_TAILS) - 1], np.ptp(quantiles[[5, -4]])
        pieces = np.zeros((len(ends), 2))
        for row, (a, b) in enumerate(itertools.pairwise(ends) if lower < upper else ()):
            # An infinite piece is integrated in units of its distance from the median.
            origin = a if np.isfinite(a) else b
            unit = b - a if np.isfinite(b - a) else max(abs(origin - median), spread)
            pieces[row] = integrate.quad(
                lambda t, origin=origin, unit=unit: unit * integrand(origin + unit * t),
                (a - origin) / unit,
                (b - origin) / unit,
                **options,
            )[:2]
        if not pieces[:, 1].sum() <= max(1e-4, options["epsrel"]) * np.abs(pieces[:, 0]).sum():
            warn(
                "The integral in expect did not settle, so it may be inaccurate or infinite. Pass "
                "the function's jumps as points=..., or limit the range with lb and ub.",
                integrate.IntegrationWarning,
            )
        total = float(pieces[:, 0].sum())
        if not conditional:
            return total
        in_right_tail = lower > median
        return total / abs(np.diff((self.sf if in_right_tail else self.cdf)([lower, upper]))[0])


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


def elementwise(function: Callable[[np.ndarray], np.ndarray], x: Any) -> np.ndarray:
    """Apply a function of vectors to an array of any shape."""
    x = np.asarray(x, dtype=np.float64)
    return function(x.ravel()).reshape(x.shape)


def discrete_stats(values: np.ndarray, weights: np.ndarray, moments: str) -> Any:
    """Return what SciPy's `stats` does for weighted values, from moments about their mean."""
    origin = values[weights.argmax()]
    shift = weights @ (values - origin)
    unit = np.ptp(values) or 1.0
    second, third, fourth = (weights @ ((values - origin - shift) / unit) ** k for k in (2, 3, 4))
    with np.errstate(invalid="ignore", over="ignore"):
        found = origin + shift, second * unit**2, third / second**1.5, fourth / second**2 - 3
    asked = tuple(value for letter, value in zip("mvsk", found, strict=True) if letter in moments)
    return asked[0] if len(asked) == 1 else asked
