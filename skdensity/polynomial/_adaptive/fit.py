"""The fit of one column with the adaptive base: the base first, then the polynomial.

With the base fixed, u = F₀(x) lies in [0, 1], and the polynomial is the penalised
maximum-likelihood density of u with the uniform base. Nothing here validates or warns.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._distributions.tails import in_chunks
from .._densities.interpolation import at_ascending
from .._fit.settings import PolynomialSolverSettings
from .._model.nested_models import MAX_DEGREE
from .._model.observations import Observations
from .averaging import average_base, average_weights
from .density import AdaptiveDensity
from .factor import choose_factor, fit_factor
from .layout import column_layout
from .mixture import AdaptiveBase
from .mixture_search import BaseSearch
from .outliers import split_outliers
from .scores import BaseCandidate
from .ties import spread_ties

# On the scale of F₀. The mean of the polynomial over a narrower window would be lost to rounding.
_NARROWEST_WINDOW = 1e-7


class AdaptiveSettings(NamedTuple):
    """The choices of a fit. `None` is automatic."""

    vanishing_order: int = 0  # Of the density's zero at each finite end.
    smoothing: float | None = None
    degree: int | None = None
    max_degree: int = MAX_DEGREE
    parameter_cost: float = 1.0  # The criterion's, in log-likelihood: 1 for Akaike's.
    solver_settings: PolynomialSolverSettings = PolynomialSolverSettings("auto", None, None, None)


class AdaptiveFit(NamedTuple):
    """A column's density, and how it was found."""

    density: AdaptiveDensity
    smoothing: float
    n_parameters: float  # Effective: the candidates' weighted mean, and the polynomial's.
    log_likelihood: float
    gap: float
    n_iter: int
    converged: bool
    tried: list[BaseCandidate]
    weights: np.ndarray


@np.errstate(all="ignore")
def fit_adaptive(
    data: Observations,
    support: tuple[float | None, float | None],
    settings: AdaptiveSettings,
    on_progress: Callable[[int], object] = lambda n_mixtures: None,
    first: BaseCandidate | None = None,
) -> AdaptiveFit:
    """Fit observations that lie in `support`, and that no single value agrees with.

    A refit has the mixture `first`, and fits only that one.
    """
    start = -math.inf if support[0] is None else support[0]
    end = math.inf if support[1] is None else support[1]
    data = replace(data, bounds=data.bounds.clip(start, end), windows=data.windows.clip(start, end))
    # An outlier's component would not vanish at an end.
    bulk, outliers = (data, None) if settings.vanishing_order else split_outliers(data)
    spread, extent = spread_ties(bulk, start, end)
    summary = _summary(spread)
    layout = column_layout(summary, extent, (start, end))
    search = BaseSearch(summary, layout, settings.parameter_cost, on_progress)
    tried = (first and search.follow(first)) or search.run(settings.vanishing_order)
    weights = average_weights(tried)
    base = average_base(tried, weights, layout, outliers, not settings.vanishing_order, summary)
    if outliers is not None:
        spread = spread_ties(data, start, end)[0]
        summary = _summary(spread)

    # With more terms than about the square root of the rows, no smoothing that is chosen uses them.
    highest = min(settings.max_degree, 2 * math.ceil(math.sqrt(data.total)))
    given = settings.smoothing, settings.degree, highest, settings.parameter_cost
    choice = choose_factor(_to_uniform(base, summary), *given)
    fit = fit_factor(_to_uniform(base, spread), choice, settings.solver_settings)
    density = AdaptiveDensity(base, fit.coefficients / fit.coefficients[0])
    return AdaptiveFit(
        density,
        choice.smoothing,
        float(weights @ [candidate.n_parameters for candidate in tried] + choice.n_parameters),
        density.total_log_likelihood(data),
        fit.gap,
        fit.n_iter,
        fit.converged,
        tried,
        weights,
    )


def _summary(data: Observations) -> Observations:
    """Return the rows that the base is fitted to. More rows can show finer features."""
    n_points = int(np.clip(32 * data.total**0.25, 160, 640))
    if len(data) <= n_points:
        return data
    # A summary takes third powers. Scaling by a power of 2 keeps them in range, and loses nothing.
    unit = 2.0 ** math.frexp(np.ptp(data.locations()[0]))[1]
    return data.mapped(lambda x: x / unit).summary(n_points).mapped(lambda x: x * unit)


def _to_uniform(base: AdaptiveBase, data: Observations) -> Observations:
    """Return the rows under F₀."""
    cdf = functools.partial(in_chunks, functools.partial(base.tail, right=False), base.width)
    u = at_ascending(cdf, data.values)
    uniform = Observations(np.maximum.accumulate(u.clip(0, 1, out=u), out=u), data.counts)
    if data.is_truncated:
        windows = cdf(data.windows.ravel()).reshape(-1, 2)
        windows[:, 0] = np.minimum(windows[:, 0], windows[:, 1] - _NARROWEST_WINDOW).clip(0)
        windows[:, 1] = np.maximum(windows[:, 1], _NARROWEST_WINDOW)
        uniform = replace(uniform, windows=windows, window_counts=data.window_counts)
    if not len(data.bounds):
        return uniform
    bounds = cdf(data.bounds.ravel()).reshape(-1, 2)
    # This turns an interval too narrow for its difference to have digits into a value.
    return replace(uniform, bounds=bounds, interval_counts=data.interval_counts).standardised(0, 1)
