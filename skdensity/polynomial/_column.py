"""The fit of one column: list the models allowed, search them, choose, and solve."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._core.runtime import progress
from ._bases import BASES
from ._blend import Blend
from ._curve import Curve
from ._family import MAX_DEGREE, Family, families
from ._observations import Observations
from ._request import Request, UnsuitableError
from ._search import Candidate, Ladder, polish, search_all, search_best
from ._solve import Controls, Fit, Problem

_USUAL_DEGREE = 20  # By default, higher degrees are tried only while they keep winning.
# An average weights a model by exp(-Δ / 6), where Δ is its criterion less the best. Akaike's own
# weights, exp(-Δ / 2), leave nearly all to one or two models, and predict held-out rows worse.
_AVERAGE_SPAN = 6.0
_LEAST_WEIGHT = 1e-3


class Plan(NamedTuple):
    """Which models to try, and how."""

    base: str
    degree: int | None  # None: choose by the criterion.
    max_degree: int | None
    criterion: str
    controls: Controls
    verbose: int
    average: bool = False


class ColumnFit(NamedTuple):
    """The density of a column, and how it was found."""

    state: dict[str, Any]  # Of a `Blend`.
    degree: int
    n_parameters: int
    log_likelihood: float
    gap: float
    n_iter: int
    converged: bool
    estimated_ends: tuple[bool, bool]
    effective_size: float
    spiky: bool  # Whether the degree can put a root between each two distinct values, or nearly.
    astray: bool  # Whether a given mode holds the density away from the data.
    tried: list[dict[str, Any]]


def penalty_per_parameter(criterion: str, n_rows: float) -> float:
    """Return what a parameter adds to AIC or BIC."""
    return 2.0 if criterion == "aic" else math.log(max(n_rows, 1.0))


def fit_column(data: Observations, request: Request, plan: Plan) -> ColumnFit:
    """Fit the model that `plan` and `request` describe."""
    effective_size = data.effective_size()
    penalty = penalty_per_parameter(plan.criterion, data.total)
    tried = _candidates(_ladders(data, request, plan, effective_size), plan, penalty)
    criteria = np.array([candidate.criterion(penalty) for candidate in tried])
    order = np.argsort(criteria, kind="stable")
    best, weights = tried[order[0]], np.exp((criteria.min() - criteria) / _AVERAGE_SPAN)
    used = order[weights[order] >= _LEAST_WEIGHT] if plan.average else order[:1]
    best.summits = polish(best)[None]
    curves, fits = zip(*(_solve(tried[index], plan.controls) for index in used), strict=True)
    blend = Blend([curve.state for curve in curves], weights[used] / weights[used].sum())
    for candidate in tried:  # The models that hold the best are still at least as likely.
        if candidate.family is best.family and candidate.degree > best.degree:
            candidate.log_likelihood = max(candidate.log_likelihood, best.log_likelihood)

    rows = [_describe(candidate, data.total, candidate is best) for candidate in tried]
    if plan.average:
        shares = dict(zip(used, blend.weights, strict=True))
        rows = [{**row, "weight": shares.get(index, 0.0)} for index, row in enumerate(rows)]
    given = best.family.base.support(request)
    guessed_origin = plan.base == "auto" and request.start is None
    return ColumnFit(
        state=blend.state,
        degree=best.degree,
        n_parameters=best.n_parameters,
        log_likelihood=fits[0].log_likelihood if len(fits) == 1 else _log_likelihood(blend, data),
        gap=max(fit.gap for fit in fits),
        n_iter=max(fit.n_iter for fit in fits),
        converged=all(fit.converged for fit in fits),
        estimated_ends=(given[0] is None or guessed_origin, given[1] is None),
        effective_size=effective_size,
        spiky=best.degree - best.family.lowest >= max(effective_size, 2),
        astray=best.family.holds_peak and request.scale is None and _misses(blend, data),
        tried=rows,
    )


def _ladders(
    data: Observations, request: Request, plan: Plan, effective_size: float
) -> list[Ladder]:
    """List the families that suit the request and the data, each with its degrees."""
    bases = [base for base in BASES.values() if base.is_candidate(request)]
    ladders, refusals = [], []
    for base in bases if plan.base == "auto" else [BASES[plan.base]]:
        try:
            found = families(base, request, data)
            if plan.average:
                _check_common_peak(found[0])
            limit = _highest_degree(found, plan, effective_size)
        except UnsuitableError as error:
            refusals.append(str(error))
        else:
            ladders += [Ladder(family, family.degrees(limit)) for family in found]
    if ladders:
        return [ladder for ladder in ladders if ladder.degrees]
    if plan.base == "auto":
        refusals.insert(0, "No base suits these data and parameters.")
    raise ValueError("\n".join(refusals))


def _check_common_peak(family: Family) -> None:
    shape = family.request.shape
    if (
        shape in ("decreasing", "increasing")
        and family.chart.support[shape == "increasing"] is None
    ):
        raise UnsuitableError(
            f"With censored rows each {shape} model estimates its own highest end, and their "
            f"average is not {shape}. With average=True, give that end in `support`."
        )


def _highest_degree(found: list[Family], plan: Plan, effective_size: float) -> int:
    first = min(found, key=lambda family: family.least)
    least, spent = first.least, max(first.lowest, first.least - first.step)
    if least > MAX_DEGREE:
        raise UnsuitableError(
            f"No density with the {first.base.name} base and a degree up to {MAX_DEGREE} has its "
            f"mode at {first.request.mode}: that is too close to an end at which the density is 0, "
            "or too far from the base. Use boundary='free', or leave mode, loc or scale None."
        )
    name, limit = (
        ("max_degree", plan.max_degree) if plan.degree is None else ("degree", plan.degree)
    )
    if limit is None:
        # Given more room than this, AIC draws a comb through a small sample.
        n_rows = max(first.warped.total, effective_size)
        limit = min(max(spent + int(math.sqrt(n_rows) + 1e-9), least), MAX_DEGREE)
    if limit < least:
        raise UnsuitableError(
            f"With this boundary, shape and mode, the {first.base.name} base needs a degree of "
            f"at least {least}, but {name} is {limit}."
        )
    if plan.degree is not None:
        return limit
    # Two degrees buy a root, and roots between the distinct values would leave spikes on them.
    return min(limit, max(least, spent + int(effective_size / 2)))


def _candidates(ladders: list[Ladder], plan: Plan, penalty: float) -> list[Candidate]:
    """Search, and keep the best candidate of each base, and of each degree if that is open."""
    if plan.degree is not None and len(ladders) == 1 and not ladders[0].family.n_searched:
        # One convex problem, with nothing to search or to compare it with.
        return [Candidate(ladders[0].family, ladders[0].degrees[-1], np.empty((1, 0)), 0.0, True)]
    assured = _USUAL_DEGREE if plan.degree is None and plan.max_degree is None else MAX_DEGREE
    n_models = sum(degree <= assured for ladder in ladders for degree in ladder.degrees)
    with progress(plan.verbose, n_models, "Models") as bar:
        if plan.degree is None:
            search_best(ladders, penalty, assured, bar.update)
            tried = [candidate for ladder in ladders for candidate in ladder.tried]
        else:
            search_all(ladders, bar.update)
            tried = sorted((ladder.top() for ladder in ladders), key=lambda last: -last.degree)
    models: dict[tuple[str, int | None], Candidate] = {}
    for candidate in filter(lambda candidate: len(candidate.summits), tried):
        key = candidate.family.base.name, candidate.degree if plan.degree is None else None
        if key not in models or candidate.log_likelihood > models[key].log_likelihood + 1e-7:
            models[key] = candidate
    if not models:
        raise ValueError(
            "No density of this degree, base and shape gives every row a positive likelihood. "
            "Raise the degree, or check that loc, scale, support and mode lie near the data."
        )
    return [
        models[key] for key in sorted(models, key=lambda key: (list(BASES).index(key[0]), key[1]))
    ]


def _solve(candidate: Candidate, controls: Controls) -> tuple[Curve, Fit]:
    """Solve a candidate on all the data, and correct its log-likelihood to theirs."""
    family, degree, theta = candidate.family, candidate.degree, candidate.summits[0]
    placement, cone = family.settle(theta), family.cone(degree)
    maps = cone.maps(family.place(theta[None])[2], family.base.drift(np.array([placement.scale])))
    data = family.warped.standardised(placement.loc, placement.scale)
    points = data.landmarks()[0]
    farthest = max(points.max(), -points.min())
    if max(degree, 2) * math.log10(max(farthest, 1.0)) > 250:
        raise ValueError(
            f"The data lie up to {farthest:.3g} times `scale` away from `loc`, too far for a "
            f"polynomial of degree {degree}. Give both in the data's units, or leave them None."
        )
    fit = Problem(cone, maps, data).solve(controls)
    if not np.isfinite(fit.coefficients).all():
        raise ValueError(
            f"No density of degree {degree} with this base has its mode at {family.request.mode}. "
            "Raise the degree, or leave loc and scale None."
        )
    candidate.log_likelihood = fit.log_likelihood
    return Curve.from_coefficients(family.base, placement, fit.coefficients, cone.order), fit


def _log_likelihood(blend: Blend, data: Observations) -> float:
    exact = data.counts @ blend.log_density(data.values)
    return float(exact + data.interval_counts @ blend.log_likelihood(*data.bounds.T))


def _misses(blend: Blend, data: Observations) -> bool:
    """Tell whether half of the data lie where the density has next to no mass."""
    lower, upper = (np.concatenate([data.values, ends]) for ends in data.bounds.T)
    low, high = blend.quantile(np.array([1e-4, 1 - 1e-4]))
    return bool(data.all_counts @ ((upper < low) | (lower > high)) > data.total / 2)


def _describe(candidate: Candidate, n_rows: float, selected: bool) -> dict[str, Any]:
    placement = candidate.family.settle(candidate.summits[0])
    return {
        "base": candidate.family.base.name,
        "degree": candidate.degree,
        "loc": placement.loc,
        "scale": placement.scale,
        "log_likelihood": candidate.log_likelihood,
        "n_parameters": candidate.n_parameters,
        "aic": candidate.criterion(penalty_per_parameter("aic", n_rows)),
        "bic": candidate.criterion(penalty_per_parameter("bic", n_rows)),
        "selected": selected,
    }
