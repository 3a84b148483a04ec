"""The fit of one column: list the models allowed, search them, choose, and solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import progress
from ..._core.scores import penalty_per_parameter
from .._densities.average import AveragedDensity
from .._densities.polynomial_density import PolynomialDensity
from .._model.bases import BASES
from .._model.constraints import DensityConstraints
from .._model.nested_models import MAX_DEGREE
from .._model.observations import Observations
from .._refits import Start, drawn_from
from .base_search import CandidateModel, refine_theta
from .degree_limits import degree_searches, reached_limit
from .degree_search import DegreeSearch, search_all, search_best
from .misfit import Misfit, find_misfit
from .problem import FixedBaseProblem
from .selection_table import score_entries
from .settings import PolynomialSettings
from .smoothing_search import search_smoothings
from .solve import PolynomialFit, check_size, solve_fixed_base
from .soundness import is_sound
from .spikes import Spike

# By default, higher degrees are tried only while the criterion is near its best. They are the
# slowest to fit, and are seldom chosen.
_ALWAYS_TRIED_DEGREE = 20
# An average weights a model by exp(-Δ / 6), where Δ is its criterion less the best. Akaike's own
# weights, exp(-Δ / 2), leave nearly all to one or two models, and predict held-out rows worse.
# benchmarks/density/heldout.py compares the average with the best model alone.
_AVERAGE_SPAN = 6.0
# An average drops models below this share of the best one's weight. Each model kept costs a solve,
# and time in every evaluation.
_LEAST_WEIGHT = 1e-3
# By how much, per row, the search may overrate a log-likelihood before the choice is made again.
# With less, the error of the search's summaries alone would have many candidates solved.
_SUMMARY_ERROR = 1e-4
# A refit stops moving its base for less than this log-likelihood: a seventh of a standard error.
_REFIT_GAIN = 0.01

_NO_DENSITY = (
    "No density of this degree, base and shape gives every row a positive likelihood, within "
    "rounding. Change the degree, or check that loc, scale, support and mode lie near the data."
)

_Solved = tuple[PolynomialDensity, PolynomialFit]


class ColumnFit(NamedTuple):
    """The density of a column, and how it was found."""

    state: dict[str, Any]  # From `AveragedDensity.to_state`.
    degree: int
    smoothing: float
    n_parameters: float
    log_likelihood: float
    gap: float
    n_iter: int
    converged: bool
    estimated_ends: tuple[bool, bool]
    effective_size: float
    can_spike: bool  # Whether the degree allows a root in about every gap between values.
    misses_data: bool  # Whether a given mode holds the density away from the data.
    tried: list[dict[str, Any]]
    misfit: Misfit | None = None
    spike: Spike | None = None  # Looked for only with the adaptive base.
    start: Start | None = None


def fit_column(
    data: Observations,
    constraints: DensityConstraints,
    settings: PolynomialSettings,
    start: CandidateModel | None = None,
) -> ColumnFit:
    """Fit one column: search the models allowed, choose among them, and solve on all the data.

    A refit has a `start`, and fits only that model.
    """
    effective_size = data.effective_size()
    penalty = penalty_per_parameter(settings.criterion, data.total)
    likely_degree = min(
        MAX_DEGREE if settings.max_degree is None else settings.max_degree, _ALWAYS_TRIED_DEGREE
    )
    degree = likely_degree if settings.degree is None else settings.degree
    check_size(len(data), degree + 1, settings.solver_settings.solver)
    if smoothed := settings.smoothing != 0:
        highest = MAX_DEGREE if settings.max_degree is None else settings.max_degree
        settings = settings._replace(max_degree=highest)
    searches, chosen = [], start and _follow(start, data, settings)
    if not chosen:
        searches = degree_searches(data, constraints, settings, effective_size)
        chosen = (_choose_smoothed if smoothed else _choose)(searches, settings, penalty)
    tried, used, weights, solved = chosen
    best, (components, fits) = tried[used[0]], zip(*solved, strict=True)
    density = AveragedDensity(components, weights / weights.sum())
    for candidate in tried:  # A higher degree holds the best model, so is at least as likely.
        if candidate.nested is best.nested and candidate.degree > best.degree:
            candidate.log_likelihood = max(candidate.log_likelihood, best.log_likelihood)

    rows = [_table_row(candidate, data.total, candidate is best) for candidate in tried]
    if settings.average:
        shares = dict(zip(used, density.weights, strict=True))
        rows = [{**row, "weight": shares.get(index, 0.0)} for index, row in enumerate(rows)]
    given = best.nested.base.support(best.nested.constraints)
    guessed_origin = settings.base == "auto" and constraints.start is None
    mode_moves_base = best.nested.has_fixed_mode and constraints.scale is None
    automatic = settings.chooses_complexity
    n_free = best.n_parameters if smoothed else best.degree - best.nested.lowest_degree
    limit = None if smoothed or start else reached_limit(best, searches, settings)
    return ColumnFit(
        state=density.to_state(),
        degree=best.degree,
        smoothing=best.nested.smoothing,
        n_parameters=best.n_parameters,
        log_likelihood=fits[0].log_likelihood
        if len(fits) == 1
        else density.total_log_likelihood(data),
        gap=max(fit.gap for fit in fits),
        n_iter=max(fit.n_iter for fit in fits),
        converged=all(fit.converged for fit in fits),
        estimated_ends=(given[0] is None or guessed_origin, given[1] is None),
        effective_size=effective_size,
        can_spike=bool(len(data.values)) and not automatic and n_free >= max(effective_size, 2),
        misses_data=mode_moves_base and _misses_data(density, data),
        tried=rows,
        misfit=None
        if start
        else find_misfit(_cdf(density), data, limit, constraints, not automatic),
        start=None if start else _rivals(tried, best, penalty),
    )


def _rivals(tried: list[CandidateModel], best: CandidateModel, penalty: float) -> Start:
    """Let each refit draw a model with the best one's support, by its weight in an average.

    So the refits also differ by the choice of the model.
    """
    ends = [candidate.nested.placement_at(candidate.maxima[0])[2:] for candidate in tried]
    alike = [c for c, own in zip(tried, ends, strict=True) if own == ends[tried.index(best)]]
    used, weights = _used_and_weights(alike, penalty, average=True)
    none = Observations(np.empty(0), np.empty(0))  # So that the fit does not hold on to its rows.
    return drawn_from(
        [replace(alike[k], nested=alike[k].nested.on_rows(none)) for k in used], weights
    )


def _follow(
    start: CandidateModel, data: Observations, settings: PolynomialSettings
) -> tuple[list[CandidateModel], np.ndarray, np.ndarray, list[_Solved]] | None:
    """Return the same as `_choose` for the maximum nearest to `start`, if that is sound."""
    warped = start.nested.base.warp_data(data, start.nested.constraints)
    candidate = replace(start, nested=start.nested.on_rows(warped), maxima=start.maxima[:1])
    keeps_ends = None in candidate.nested.coordinates.support
    theta = candidate.maxima[0] if keeps_ends else refine_theta(candidate, _REFIT_GAIN / data.total)
    density, fit = _solve_candidate(candidate, theta, settings)
    if not is_sound(density, candidate.nested):
        return None
    candidate.maxima, candidate.log_likelihood = theta[None], fit.log_likelihood
    return [candidate], np.zeros(1, dtype=int), np.ones(1), [(density, fit)]


def _choose(
    searches: list[DegreeSearch], settings: PolynomialSettings, penalty: float
) -> tuple[list[CandidateModel], np.ndarray, np.ndarray, list[_Solved]]:
    """Return the candidates, the positions and weights of those used, and their solutions.

    A candidate counts only with the likelihood that its density really has. If a solution shows
    that the search overrated it, the choice is made again. What every solution falls short by is
    the bias of the search's summary, which says nothing about the choice.
    """
    solved: dict[CandidateModel, _Solved] = {}
    shortfalls: dict[CandidateModel, float] = {}
    bias = 0.0
    while True:
        tried = _search_candidates(searches, settings, penalty)
        used, weights = _used_and_weights(tried, penalty, settings.average)
        chosen = [tried[index] for index in used]
        for candidate in chosen:
            if candidate.settled:
                continue
            search = next(search for search in searches if search.nested is candidate.nested)
            theta = refine_theta(candidate) if candidate is chosen[0] else candidate.maxima[0]
            density, fit = _solve_candidate(candidate, theta, settings)
            if not is_sound(density, candidate.nested):
                search.reject(candidate)
                break
            solved[candidate] = density, fit
            # With the gap, so that a solver that was stopped early does not change the choice.
            shortfalls[candidate] = candidate.log_likelihood - fit.log_likelihood - fit.gap
            candidate.maxima, candidate.settled, candidate.thorough = theta[None], True, True
            if shortfalls[candidate] > _SUMMARY_ERROR * candidate.nested.warped.total:
                bias = max(min(shortfalls.values()), 0.0) if len(solved) > 1 else 0.0
                for other, (_, found) in solved.items():
                    other.log_likelihood = found.log_likelihood + bias
                break
        else:
            for candidate in tried:
                candidate.log_likelihood -= bias
            for candidate in chosen:
                candidate.log_likelihood = solved[candidate][1].log_likelihood
            return tried, used, weights, [solved[candidate] for candidate in chosen]


def _choose_smoothed(
    searches: list[DegreeSearch], settings: PolynomialSettings, penalty: float
) -> tuple[list[CandidateModel], np.ndarray, np.ndarray, list[_Solved]]:
    """Return the same as `_choose`, for models with a roughness penalty."""
    with progress(settings.verbose, len(searches), "Models") as bar:
        tried = search_smoothings(searches, settings, penalty, bar.update)
    while tried:
        used, weights = _used_and_weights(tried, penalty, settings.average)
        results = []
        for index in used:
            candidate = tried[index]
            theta = refine_theta(candidate)
            density, fit = _solve_candidate(candidate, theta, settings)
            if not is_sound(density, candidate.nested):
                del tried[index]
                break
            candidate.maxima, candidate.log_likelihood = theta[None], fit.log_likelihood
            results.append((density, fit))
        else:
            return tried, used, weights, results
    raise ValueError(_NO_DENSITY)


def _used_and_weights(
    tried: list[CandidateModel], penalty: float, average: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the candidates to use, the best first, and their weights."""
    criteria = np.array([candidate.criterion(penalty) for candidate in tried])
    order = np.argsort(criteria, kind="stable")
    weights = np.exp((criteria.min() - criteria) / _AVERAGE_SPAN)
    used = order[weights[order] >= _LEAST_WEIGHT] if average else order[:1]
    return used, weights[used]


def _search_candidates(
    searches: list[DegreeSearch], settings: PolynomialSettings, penalty: float
) -> list[CandidateModel]:
    """Search, and keep the best candidate of each base, and of each degree if that is open."""
    if settings.degree is not None and len(searches) == 1 and not searches[0].nested.n_searched:
        # One convex problem, with nothing to compare it with. Its solve gives the likelihood.
        (search,) = searches
        search.degrees = search.degrees[-1:]
        search.tried = search.tried or [
            CandidateModel(search.nested, search.degrees[0], np.empty((1, 0)), 0.0, True)
        ]
    always_tried = (
        _ALWAYS_TRIED_DEGREE
        if settings.degree is None and settings.max_degree is None
        else MAX_DEGREE
    )
    n_models = sum(degree <= always_tried for search in searches for degree in search.degrees)
    with progress(settings.verbose and not searches[0].tried, n_models, "Models") as bar:

        def advance() -> None:
            bar.total = max(bar.total, bar.n + 1)  # Higher degrees and second searches come on top.
            bar.update()

        if settings.degree is None:
            search_best(searches, penalty, always_tried, advance)
            tried = [candidate for search in searches for candidate in search.tried]
        else:
            search_all(searches, advance)
            tried = sorted(
                (search.highest_candidate() for search in searches), key=lambda last: -last.degree
            )
    models: dict[tuple[str, int | None], CandidateModel] = {}
    for candidate in filter(lambda candidate: len(candidate.maxima), tried):
        key = candidate.nested.base.name, candidate.degree if settings.degree is None else None
        if key not in models or candidate.log_likelihood > models[key].log_likelihood + 1e-7:
            models[key] = candidate
    if not models:
        raise ValueError(_NO_DENSITY)
    return [
        models[key] for key in sorted(models, key=lambda key: (list(BASES).index(key[0]), key[1]))
    ]


def _solve_candidate(
    candidate: CandidateModel, theta: np.ndarray, settings: PolynomialSettings
) -> _Solved:
    """Solve a candidate's convex problem at θ, on all the data."""
    nested, degree = candidate.nested, candidate.degree
    placement, cone = nested.placement_at(theta), nested.cone(degree)
    maps = cone.maps(
        nested.parameters_at(theta[None])[2], nested.base.tilt(np.array([placement.scale]))
    )
    data = nested.warped.standardised(placement.loc, placement.scale)
    points = data.locations()[0]
    farthest = max(points.max(), -points.min())
    if max(degree, 2) * math.log10(max(farthest, 1.0)) > 250:
        raise ValueError(
            f"The data lie up to {farthest:.3g} times `scale` away from `loc`, too far for a "
            f"polynomial of degree {degree}. Give both in the data's units, or leave them None."
        )
    with progress(settings.verbose, None, "Solving") as bar:
        bar.leave = False
        problem = FixedBaseProblem(cone, maps, data)
        fit = solve_fixed_base(problem, settings.solver_settings, on_progress=bar.update)
    if not np.isfinite(fit.coefficients).all():
        raise ValueError(
            f"No density of degree {degree} with this base has its mode at "
            f"{nested.constraints.mode}. Raise the degree, or leave loc and scale None."
        )
    return PolynomialDensity.from_coefficients(
        nested.base, placement, fit.coefficients, cone.vanishing_order
    ), fit


def _cdf(density: AveragedDensity) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: density.weights @ [component.cdf(x) for component in density.components]


def _misses_data(density: AveragedDensity, data: Observations) -> bool:
    """Tell whether half of the data lie where the density has next to no mass."""
    lower, upper = (np.concatenate([data.values, ends]) for ends in data.bounds.T)
    low, high = density.quantile(np.array([1e-4, 1 - 1e-4]))
    return bool(data.all_counts @ ((upper < low) | (lower > high)) > data.total / 2)


def _table_row(candidate: CandidateModel, n_rows: float, selected: bool) -> dict[str, Any]:
    placement = candidate.nested.placement_at(candidate.maxima[0])
    return {
        "base": candidate.nested.base.name,
        "degree": candidate.degree,
        **({"smoothing": candidate.nested.smoothing} if candidate.nested.smoothing else {}),
        "loc": placement.loc,
        "scale": placement.scale,
        **score_entries(candidate.log_likelihood, n_rows, candidate.n_parameters),
        "selected": selected,
    }
