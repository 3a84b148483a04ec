"""The fit of one column: list the models allowed, search them, choose one, and solve it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._runtime import progress
from ._bases import BASES, Placement
from ._curve import Curve
from ._family import Family, families
from ._observations import Observations
from ._request import Request, UnsuitableError
from ._search import Candidate, polish, survey
from ._solve import Controls, Fit, Problem

MAX_DEGREE = 40


class Plan(NamedTuple):
    """Which models to try, and how."""

    base: str
    degree: int | None  # None: choose by the criterion.
    max_degree: int
    criterion: str
    controls: Controls
    verbose: int


class ColumnFit(NamedTuple):
    """The chosen model of a column, and how it was found."""

    curve: dict[str, Any]  # The state of a `Curve`.
    degree: int
    free_degree: int  # What the zeros at the boundary leave of it.
    n_parameters: int
    fit: Fit
    estimated_ends: tuple[bool, bool]
    effective_size: float
    tried: list[dict[str, Any]]


def penalty_per_parameter(criterion: str, n_rows: float) -> float:
    """Return what a parameter adds to AIC or BIC."""
    return 2.0 if criterion == "aic" else math.log(max(n_rows, 1.0))


def fit_column(data: Observations, request: Request, plan: Plan) -> ColumnFit:
    """Fit the model that `plan` and `request` describe."""
    effective_size = data.effective_size()
    ladders = _ladders(data, request, plan, effective_size)
    penalty = penalty_per_parameter(plan.criterion, data.total)
    if plan.degree is not None and len(ladders) == 1 and not ladders[0][0].n_searched:
        family, degrees = ladders[0]  # One convex problem, and nothing to search or compare.
        tried = [Candidate(family, degrees[-1], np.empty((1, 0)), 0.0, thorough=True)]
    else:
        with progress(plan.verbose, sum(len(degrees) for _, degrees in ladders), "Models") as bar:
            tried = survey(ladders, penalty if plan.degree is None else None, bar.update)
    tried = _best_of_each_model(tried, every_degree=plan.degree is None)
    best = min(tried, key=lambda candidate: candidate.criterion(penalty))

    family, theta = best.family, polish(best)
    placement = family.settle(theta)
    fit = _solve(family, best.degree, theta, placement, plan.controls)
    best.summits, best.log_likelihood = theta[None], fit.log_likelihood
    curve = Curve.from_coefficients(family.base, placement, fit.coefficients, request.order)
    given = family.base.support(request)
    guessed_origin = plan.base == "auto" and request.start is None
    return ColumnFit(
        curve.state,
        best.degree,
        best.degree - family.lowest,
        best.n_parameters,
        fit,
        (given[0] is None or guessed_origin, given[1] is None),
        effective_size,
        [_describe(candidate, candidate is best) for candidate in tried],
    )


def _ladders(
    data: Observations, request: Request, plan: Plan, effective_size: float
) -> list[tuple[Family, list[int]]]:
    """List the families that suit the request and the data, each with its degrees."""
    bases = [base for base in BASES.values() if base.is_candidate(request)]
    ladders, refusals = [], []
    for base in bases if plan.base == "auto" else [BASES[plan.base]]:
        try:
            ladders += _base_ladders(families(base, request, data), plan, effective_size)
        except UnsuitableError as error:
            refusals.append(str(error))
    if ladders:
        return ladders
    if plan.base == "auto":
        refusals.insert(0, "No base suits these data and parameters.")
    raise ValueError("\n".join(refusals))


def _base_ladders(
    found: list[Family], plan: Plan, effective_size: float
) -> list[tuple[Family, list[int]]]:
    least = min(degree for family in found for degree in family.degrees(MAX_DEGREE))
    limit = plan.max_degree if plan.degree is None else plan.degree
    if limit < least:
        raise UnsuitableError(
            f"With this boundary, shape and mode, the {found[0].base.name} base needs a degree of "
            f"at least {least}, but {'max_degree' if plan.degree is None else 'degree'} is {limit}."
        )
    if plan.degree is None:
        # Two degrees buy a root, and roots between the distinct values would leave spikes on them.
        limit = min(limit, max(least, found[0].lowest + int(effective_size / 2)))
    return [(family, family.degrees(limit)) for family in found if family.degrees(limit)]


def _best_of_each_model(tried: list[Candidate], every_degree: bool) -> list[Candidate]:
    """Keep the best candidate of each base and degree, or of each base's highest degree alone.

    A model holds all those below it in its family, so it inherits the best that they found.
    """
    models: dict[tuple[str, int], Candidate] = {}
    for below, candidate in zip([None, *tried], tried, strict=False):
        nested = below is not None and below.family is candidate.family
        if below is not None and nested and below.log_likelihood > candidate.log_likelihood:
            candidate.summits, candidate.log_likelihood = below.summits, below.log_likelihood
    last = {id(candidate.family): candidate for candidate in tried}.values()
    for candidate in tried if every_degree else sorted(last, key=lambda c: -c.degree):
        key = candidate.family.base.name, candidate.degree if every_degree else -1
        if key not in models or candidate.log_likelihood > models[key].log_likelihood + 1e-7:
            models[key] = candidate
    feasible = [candidate for candidate in models.values() if len(candidate.summits)]
    if not feasible:
        raise ValueError(
            "No density of this degree, base and shape gives every row a positive likelihood. "
            "Raise the degree, or check that loc, scale, support and mode lie near the data."
        )
    return feasible


def _solve(
    family: Family, degree: int, theta: np.ndarray, placement: Placement, controls: Controls
) -> Fit:
    cone = family.cone(degree)
    maps = cone.maps(family.place(theta[None])[2], family.base.drift(np.array([placement.scale])))
    data = family.warped.standardised(placement.loc, placement.scale)
    points = data.landmarks()[0]
    farthest = max(points.max(), -points.min())
    if degree * math.log10(max(farthest, 1.0)) > 250 or farthest > 1e100:
        raise ValueError(
            f"The data lie up to {farthest:.3g} times `scale` away from `loc`, too far for a "
            f"polynomial of degree {degree}. Give both in the data's units, or leave them None."
        )
    fit = Problem(cone, maps, data).solve(controls)
    if not np.isfinite(fit.coefficients).all():
        raise ValueError(
            f"No density of degree {degree} with this loc and scale has its mode at "
            f"{family.request.mode}. Raise the degree, or leave loc and scale None."
        )
    return fit


def _describe(candidate: Candidate, selected: bool) -> dict[str, Any]:
    placement, n_rows = candidate.family.settle(candidate.summits[0]), candidate.family.warped.total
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
