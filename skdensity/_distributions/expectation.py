"""The mean of a user's function: by quadrature that follows the quantiles, or by a sum."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate

from .._core.runtime import warn

_Function = Callable[[Any], Any]
# The pieces end at the quantiles of these tail probabilities, on both sides. More pieces make a
# narrow feature harder to miss, and cost time in proportion.
_TAILS = np.array([1e-15, 1e-9, 1e-5, 1e-3, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5])
# What SciPy's `expect` takes, for a density and for whole numbers.
_OPTIONS = {*inspect.signature(integrate.quad).parameters, "maxcount", "tolerance", "chunksize"}


def integrate_density(
    func: _Function,
    pdf: _Function,
    ppf: _Function,
    isf: _Function,
    limits: tuple[float, float],
    points: Any = (),
    **options: Any,
) -> float:
    """Return the integral of `func` times `pdf` within `limits`. Either may jump at `points`."""
    lower, upper = limits
    quantiles = np.r_[ppf(_TAILS), isf(_TAILS[:-1])]
    inner = np.r_[quantiles, points]
    ends = np.unique(np.r_[lower, inner[(inner > lower) & (inner < upper)], upper])

    def integrand(t: float, origin: float, unit: float) -> float:
        # Where the density underflows, `func` may overflow.
        density = float(pdf(x := origin + unit * t))
        return density and unit * density * func(x)

    options = {"epsabs": 0.0, "epsrel": 1e-9, **options, "full_output": 1}
    median, spread = quantiles[len(_TAILS) - 1], np.ptp(quantiles[[5, -4]])
    pieces = np.zeros((len(ends), 2))
    for row, (a, b) in enumerate(itertools.pairwise(ends) if lower < upper else ()):
        # An infinite piece is integrated in units of its distance from the median.
        origin = a if np.isfinite(a) else b
        unit = b - a if np.isfinite(b - a) else max(abs(origin - median), spread) or 1.0
        span = (a - origin) / unit, (b - origin) / unit
        pieces[row] = integrate.quad(integrand, *span, (origin, unit), **options)[:2]
    allowed = max(1e-4, options["epsrel"]) * np.abs(pieces[:, 0]).sum()
    if not pieces[:, 1].sum() <= allowed + len(ends) * options["epsabs"]:
        warn(
            "The integral in expect did not settle, so it may be inaccurate or infinite. Pass "
            "the function's jumps as points=..., or limit the range with lb and ub.",
            integrate.IntegrationWarning,
        )
    return np.float64(pieces[:, 0].sum())


def sum_over_values(
    func: _Function, values: np.ndarray, masses: np.ndarray, **options: Any
) -> float:
    """Return the weighted sum of `func`. A sum has no use for SciPy's `options`."""
    if unknown := sorted(options.keys() - _OPTIONS):
        raise TypeError(f"expect() got an unexpected keyword argument {unknown[0]!r}")
    try:
        terms = [func(value) for value in values]
    except (TypeError, IndexError):  # SciPy's discrete distributions pass all the values at once.
        terms = func(values)
    return masses @ np.asarray(terms)
