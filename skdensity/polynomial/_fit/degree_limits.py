"""Which bases a fit tries, and up to which degree.

A spike on an exact value raises the likelihood without bound, so an automatic degree stays within
half the number of distinct values, with ties discounted. Intervals cannot be overfitted in that
way, and neither need the values beside a point mass be. Where there are such rows, higher degrees
are allowed as far as those rows alone gain by them.
"""

from __future__ import annotations

import math

from .._model.bases import BASES
from .._model.constraints import DensityConstraints, UnsuitableError
from .._model.nested_models import MAX_DEGREE, NestedModels, cut_models, nested_models
from .._model.observations import Observations
from .base_search import CandidateModel
from .degree_search import DegreeSearch, UntiedRows
from .settings import PolynomialSettings

# A `max_degree` up to this is blamed for a misfit whichever degree was chosen.
_FEW_DEGREES = 6


def degree_searches(
    data: Observations,
    constraints: DensityConstraints,
    settings: PolynomialSettings,
    effective_size: float,
) -> list[DegreeSearch]:
    """List the nested models that suit the constraints and the data, each with its degrees."""
    bases = [base for base in BASES.values() if base.is_candidate(constraints)]
    untied, untied_size = _untied_rows(data, effective_size)
    searches, refusals = [], []
    for base in bases if settings.base == "auto" else [BASES[settings.base]]:
        try:
            cut = settings.base == "auto" and not base.has_upper_end
            found = cut_models(base, constraints, data) if cut else []
            found = found or nested_models(base, constraints, data)
            if settings.average:
                _check_common_mode(found[0])
            limit = _highest_degree(found, settings, effective_size, untied_size)
            tied_limit = _highest_degree(found, settings, effective_size, effective_size)
        except UnsuitableError as error:
            refusals.append(str(error))
            continue
        for nested in found:
            searches.append(DegreeSearch(nested, nested.degrees(limit)))
            if len(data.values) and len(nested.degrees(tied_limit)) < len(searches[-1].degrees):
                rows = nested.summarise(base.warp_data(untied, nested.constraints))
                searches[-1].untied = UntiedRows(rows, tied_limit)
    if searches:
        return [search for search in searches if search.degrees]
    if settings.base == "auto":
        refusals.insert(0, "No base suits these data and parameters.")
    raise ValueError("\n".join(refusals))


def reached_limit(
    best: CandidateModel, searches: list[DegreeSearch], settings: PolynomialSettings
) -> int | None:
    """Return the limit on the degree that the best candidate has come up against, if it has."""
    limit = next(search for search in searches if search.nested is best.nested).degrees[-1]
    if settings.max_degree is not None and limit + 2 > settings.max_degree:
        # A criterion can be flat over the first few degrees, and improve only beyond them.
        return limit if limit <= max(best.degree + 2, _FEW_DEGREES) else None
    return limit if limit < best.degree + 2 else None


def _untied_rows(data: Observations, effective_size: float) -> tuple[Observations, float]:
    """Return the rows that may raise the degree past the limit for ties, and their number."""
    if data.is_truncated:  # Some of the rows have no likelihood without their own windows.
        return data, effective_size
    if len(masses := data.point_masses()):
        untied = data.without(masses)
        return untied, untied.effective_size() + float(untied.interval_counts.sum())
    return data.without(slice(None)), effective_size + float(data.interval_counts.sum())


def _check_common_mode(nested: NestedModels) -> None:
    shape = nested.constraints.shape
    if (
        shape in ("decreasing", "increasing")
        and nested.coordinates.support[shape == "increasing"] is None
    ):
        raise UnsuitableError(
            f"With censored rows each {shape} model estimates its own highest end, and their "
            f"average is not {shape}. With average=True, give that end in `support`."
        )


def _highest_degree(
    found: list[NestedModels], settings: PolynomialSettings, effective_size: float, n_values: float
) -> int:
    first = min(found, key=lambda nested: nested.least_feasible_degree)
    least, constrained = (
        first.least_feasible_degree,
        max(first.lowest_degree, first.least_feasible_degree - first.step),
    )
    if least > MAX_DEGREE:
        raise UnsuitableError(
            f"No density with the {first.base.name} base and a degree up to {MAX_DEGREE} has its "
            f"mode at {first.constraints.mode}: that is too close to an end at which the "
            "density is 0, or too far from the base. Use boundary='free', or leave mode, loc or "
            "scale None."
        )
    name, limit = (
        ("max_degree", settings.max_degree)
        if settings.degree is None
        else ("degree", settings.degree)
    )
    if limit is None:
        # With higher degrees than this, AIC fits a peak to each chance cluster of a small sample.
        n_rows = max(first.warped.total, effective_size)
        limit = min(max(constrained + int(math.sqrt(n_rows) + 1e-9), least), MAX_DEGREE)
    if limit < least:
        raise UnsuitableError(
            f"With this boundary, shape and mode, the {first.base.name} base needs a degree of "
            f"at least {least}, but {name} is {limit}."
        )
    if settings.degree is not None:
        return limit
    # A double root takes two degrees, and one in every gap would leave a spike on each value.
    return min(limit, max(least, constrained + int(n_values / 2)))
