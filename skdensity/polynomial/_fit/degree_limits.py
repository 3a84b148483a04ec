"""Which bases a fit tries, and up to which degree."""

from __future__ import annotations

import math

from .._model.bases import BASES
from .._model.constraints import DensityConstraints, UnsuitableError
from .._model.nested_models import MAX_DEGREE, NestedModels, nested_models
from .._model.observations import Observations
from .degree_search import DegreeSearch
from .settings import PolynomialSettings


def degree_searches(
    data: Observations,
    constraints: DensityConstraints,
    settings: PolynomialSettings,
    effective_size: float,
) -> list[DegreeSearch]:
    """List the nested models that suit the constraints and the data, each with its degrees."""
    bases = [base for base in BASES.values() if base.is_candidate(constraints)]
    searches, refusals = [], []
    for base in bases if settings.base == "auto" else [BASES[settings.base]]:
        try:
            found = nested_models(base, constraints, data)
            if settings.average:
                _check_common_mode(found[0])
            limit = _highest_degree(found, settings, effective_size)
        except UnsuitableError as error:
            refusals.append(str(error))
        else:
            searches += [DegreeSearch(nested, nested.degrees(limit)) for nested in found]
    if searches:
        return [search for search in searches if search.degrees]
    if settings.base == "auto":
        refusals.insert(0, "No base suits these data and parameters.")
    raise ValueError("\n".join(refusals))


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
    found: list[NestedModels], settings: PolynomialSettings, effective_size: float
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
    return min(limit, max(least, constrained + int(effective_size / 2)))
