"""The fit of one column with the adaptive base: the base first, then the polynomial.

With the base fixed, u = F₀(x) lies in [0, 1], and the polynomial is the penalised
maximum-likelihood density of u with the uniform base. Nothing here validates or warns.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from .._fit.problem import FixedBaseProblem
from .._fit.settings import PolynomialSolverSettings
from .._fit.solve import solve_fixed_base
from .._model.bases import BASES
from .._model.basis import polynomial_basis
from .._model.nested_models import MAX_DEGREE
from .._model.observations import Observations
from .._model.roughness import penalised_cone
from .density import AdaptiveDensity
from .mixture import AdaptiveBase
from .search import BaseCandidate, BaseSearch, average_base, average_weights, column_layout
from .series import SMOOTHINGS, series_gains
from .ties import spread_ties

# An automatic degree leaves out the terms that the penalty would shrink below this share. A smaller
# share changes the density little, and makes it slower to fit and to evaluate.
_LEAST_SHRINKAGE = 0.05


class AdaptiveSettings(NamedTuple):
    """The choices of a fit. `None` is automatic."""

    vanishing_order: int = 0  # Of the density's zero at each finite end.
    smoothing: float | None = None
    degree: int | None = None
    max_degree: int = MAX_DEGREE
    parameter_cost: float = 0.0  # The least that a parameter of the base must gain.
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


def fit_adaptive_column(
    values: np.ndarray,
    weights: np.ndarray | None = None,
    support: tuple[float | None, float | None] = (None, None),
) -> AdaptiveFit:
    """Fit finite values with the default settings. An open end of `support` is None or infinite.

    Two or more values with weight must differ, and all must lie in `support`. Weights count rows.
    """
    return fit_adaptive(Observations.collect(values, None, weights), support, AdaptiveSettings())


@np.errstate(all="ignore")
def fit_adaptive(
    data: Observations, support: tuple[float | None, float | None], settings: AdaptiveSettings
) -> AdaptiveFit:
    """Fit observations that lie in `support`, and that no single value agrees with."""
    start = -math.inf if support[0] is None else support[0]
    end = math.inf if support[1] is None else support[1]
    spread, extent = spread_ties(replace(data, bounds=data.bounds.clip(start, end)), start, end)
    summary = _summary(spread)
    layout = column_layout(summary, extent, (start, end))
    tried = BaseSearch(summary, layout, settings.parameter_cost).run(settings.vanishing_order)
    weights = average_weights(tried, layout.support)
    base = average_base(tried, weights, layout, reserve=not settings.vanishing_order)

    uniform, base_log_likelihood = _to_uniform(base, spread)
    smoothing, degree, n_terms = _choose_polynomial(_to_uniform(base, summary)[0], settings)
    cone = penalised_cone(BASES["uniform"], degree, None, False, 0)
    problem = FixedBaseProblem(cone, cone.penalised_maps(smoothing), uniform)
    fit = solve_fixed_base(problem, settings.solver_settings)
    density = AdaptiveDensity(base, fit.coefficients / fit.coefficients[0])
    if spread.values is data.values and not len(data.bounds):
        log_likelihood = base_log_likelihood + fit.log_likelihood
        log_likelihood -= data.total * math.log(fit.coefficients[0])
    else:
        log_likelihood = data.counts @ density.log_density(data.values)
        log_likelihood += data.interval_counts @ density.log_likelihood(*data.bounds.T)
    return AdaptiveFit(
        density,
        smoothing,
        weights @ [candidate.n_parameters for candidate in tried] + n_terms,
        float(log_likelihood),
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
    summary = replace(data, values=data.values / unit, bounds=data.bounds / unit).summary(n_points)
    return replace(summary, values=summary.values * unit, bounds=summary.bounds * unit)


def _to_uniform(base: AdaptiveBase, data: Observations) -> tuple[Observations, float]:
    """Return the rows under F₀, and the base's log-likelihood of the exact ones."""
    u, log_likelihood = np.empty(len(data.values)), 0.0
    for rows in row_chunks(len(u), max(len(base.weights) // 2, 4)):
        log_density, u[rows] = base.log_density_and_cdf(data.values[rows])
        log_likelihood += data.counts[rows] @ log_density
    uniform = Observations(np.maximum.accumulate(u), data.counts)
    if len(data.bounds):
        ends = data.bounds.ravel()
        cdf = [base.tail(ends[rows], False) for rows in row_chunks(len(ends), len(base.weights))]
        bounds = np.concatenate(cdf).reshape(-1, 2)
        # This turns an interval too narrow for its difference to have digits into a value.
        uniform = replace(uniform, bounds=bounds, interval_counts=data.interval_counts)
        uniform = uniform.standardised(0.0, 1.0)
    return uniform, float(log_likelihood)


def _choose_polynomial(data: Observations, settings: AdaptiveSettings) -> tuple[float, int, float]:
    """Return the smoothing, the degree, and the effective number of coefficients."""
    # With more terms than about the square root of the rows, no smoothing is chosen that uses them.
    highest = min(settings.max_degree, 2 * math.ceil(math.sqrt(data.total)))
    highest = highest if settings.degree is None else settings.degree
    rows = polynomial_basis(BASES["uniform"], max(highest // 2, 1)).design(data)[0]
    rows, shares = rows[1:] / rows[0], data.all_counts / data.total
    smoothings = SMOOTHINGS if settings.smoothing is None else np.array([settings.smoothing])
    mean_squares = rows**2 @ shares if len(data.bounds) else 1.0
    gains, n_terms = series_gains(rows @ shares, mean_squares, data.total, smoothings)
    best = int(gains.argmax())
    smoothing = float(smoothings[best])
    if settings.degree is None and smoothing:
        highest = min(highest, 2 * math.ceil((2 / _LEAST_SHRINKAGE / smoothing) ** (1 / 3)))
    return smoothing, highest, float(n_terms[best] if smoothing and highest else highest)
