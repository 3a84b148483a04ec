"""Fit a joint density: check the size, search the degrees and the base, solve, certify."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from math import comb
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import progress, single_threaded_blas, warn
from ..._core.scores import penalty_per_parameter
from ..._core.solver_options import read_solver_options
from ...exceptions import FewValuesWarning
from .._fit.selection_table import as_table, score_entries
from .._fit.settings import PolynomialSettings
from .._model.observations import Observations
from .base_search import search_degrees, start_on_fixed_base
from .basis import Array
from .certificate import gap_per_row
from .coordinates import JointCoordinates, choose_coordinates, distinct_rows
from .density import JointDensity
from .likelihood import JointModel, JointSample
from .newton import JointNewtonResult, descend
from .program import check_program_size, solve_program

# The highest total degree for each number of columns: a Gram matrix of order 70 at most. Higher
# degrees fit finer detail, but a Newton step costs the cube of that order.
_MAX_DEGREE = {2: 20, 3: 10, 4: 8}
# The search ends after this many degrees in a row fail to improve the criterion. More would find a
# late improvement, at the cost of the slowest fits.
_PATIENCE = 2


class JointFit(NamedTuple):
    """The outcome of `fit_joint`."""

    density: JointDensity
    log_likelihood: float
    dual_gap: float
    converged: bool
    n_iter: int
    n_parameters: int
    selection_results: dict[str, Array]
    degree_limit: int | None  # `max_degree`, if that is what ended the search.
    model: JointModel


def fit_joint(
    X: Array,
    weights: Array | None,
    settings: PolynomialSettings,
    loc: Any,
    scale: Any,
    n_jobs: int | None,
    start: JointModel | None = None,
) -> JointFit:
    """Fit a sum of squares times a multivariate normal density to the rows of `X`.

    The degree and the base are always searched by Newton's method, and the chosen solver
    then solves the convex program of the degree and the base that were chosen. A refit follows the
    model `start` to the nearest maximum instead.
    """
    degree, (solver, tol, max_iter, options) = settings.degree, settings.solver_settings
    _check_size(X.shape[1], degree)
    if solver == "auto":
        read_solver_options(solver, options)  # The joint Newton method takes none.
    tol = 1e-8 if tol is None else tol
    max_iter = 200 if max_iter is None else max_iter
    rows, weights = distinct_rows(X, np.ones(len(X)) if weights is None else weights)
    total = float(weights.sum())
    check_program_size(len(rows), comb((degree or 0) + X.shape[1], X.shape[1]), solver)
    with single_threaded_blas():
        coordinates = choose_coordinates(rows, weights, loc, scale)
        sample = coordinates.standardise(rows, weights)
        table = _JointSelectionTable(coordinates, total)
        if start is not None:
            model = descend(start, sample, coordinates.free, tol=1e-3 / total, max_iter=100).model
        elif degree is None:
            model = _select(rows, sample, table, settings, n_jobs)
        else:
            _warn_of_ties(rows, sample, degree)
            model = _fit_degree(sample, coordinates, degree - degree % 2, settings.verbose, n_jobs)
        with progress(settings.verbose, None, "Solving") as bar:
            bar.leave = False
            final, gap = _solve(model, sample, solver, options, tol / 10, max_iter, bar.update)
    entry, limit = table.record(final), settings.max_degree
    return JointFit(
        density=coordinates.density(final.model),
        log_likelihood=entry["log_likelihood"],
        dual_gap=total * gap,
        converged=gap <= tol,
        n_iter=max(final.n_iter, 1),
        n_parameters=int(entry["n_parameters"]),
        selection_results=as_table(list(table.entries.values())),
        degree_limit=limit if limit is not None and entry["degree"] + 2 > limit else None,
        model=final.model,
    )


class _JointSelectionTable:
    """The likelihood and the criteria of each degree tried."""

    def __init__(self, coordinates: JointCoordinates, total_weight: float) -> None:
        self.coordinates = coordinates
        self.total = total_weight
        self.entries: dict[int, dict[str, float]] = {}

    def record(self, found: JointNewtonResult) -> dict[str, float]:
        degree = 2 * found.model.basis.degree
        log_likelihood = self.total * self.coordinates.mean_log_likelihood(found.value)
        n_parameters = _n_parameters(self.coordinates, degree)
        self.entries[degree] = {
            "degree": degree,
            **score_entries(log_likelihood, self.total, n_parameters),
        }
        return self.entries[degree]


def _select(
    rows: Array,
    sample: JointSample,
    table: _JointSelectionTable,
    settings: PolynomialSettings,
    n_jobs: int | None,
) -> JointModel:
    """Raise the degree until the criterion stops improving, and return the best model.

    As in one column, a degree above the limit for ties is allowed only if the rows beside the point
    masses gain by it.
    """
    coordinates, n_columns = table.coordinates, rows.shape[1]
    n_values, n_untied, untied = _count_values(rows, sample.weights)
    degrees = _automatic_degrees(n_untied, sample, coordinates, settings.max_degree)
    penalty = penalty_per_parameter(settings.criterion, table.total)
    models, scores, untied_scores, best = [], [], [], 0
    with progress(settings.verbose, len(degrees), "Models") as bar:
        for found in search_degrees(sample, coordinates.free, degrees, n_jobs):
            entry = table.record(found)
            models.append(found.model)
            scores.append(entry[settings.criterion])
            n_allowed = n_values // 2 + 1
            if n_allowed < len(degrees):
                logs = coordinates.density(found.model).logpdf(rows[untied])
                log_likelihood = table.total * (sample.weights[untied] @ logs)
                untied_scores.append(penalty * entry["n_parameters"] - 2 * log_likelihood)
                n_allowed = max(n_allowed, int(np.argmin(untied_scores)) + 1)
            best = int(np.argmin(scores[:n_allowed]))
            size = comb(degrees[best] + n_columns, n_columns)
            check_program_size(len(rows), size, settings.solver_settings.solver)
            bar.update()
            if len(scores) - best > _PATIENCE:
                break
    for degree in degrees[n_allowed : len(scores)]:
        del table.entries[degree]
    return models[best]


def _fit_degree(
    sample: JointSample,
    coordinates: JointCoordinates,
    degree: int,
    verbose: int,
    n_jobs: int | None,
) -> JointModel:
    """Fit one degree. A free base is searched at each lower one first, so none does better."""
    if not coordinates.free.any():
        return start_on_fixed_base(sample, degree)
    degrees = range(0, degree + 1, 2)
    with progress(verbose, len(degrees), "Models") as bar:
        for found in search_degrees(sample, coordinates.free, degrees, n_jobs):
            model = found.model
            bar.update()
    return model


def _solve(
    model: JointModel,
    sample: JointSample,
    solver: str,
    options: Mapping[str, Any] | None,
    tol: float,
    max_iter: int,
    on_progress: Callable[[], object],
) -> tuple[JointNewtonResult, float]:
    """Solve the convex problem of the model's base, and bound the gap per row."""
    fixed = np.zeros(model.affine.shape, dtype=bool)
    newton = descend(model, sample, fixed, tol=tol, max_iter=max_iter, on_progress=on_progress)
    gap = gap_per_row(newton.model, sample)
    if solver == "auto":
        return newton, gap
    # A certificate shrinks only as the square root of the true gap. The optimum is the
    # same for every route, so the bound on it from Newton's model holds here as well.
    routed = solve_program(
        model, sample, solver, tol=tol, max_iter=max_iter, options=options, on_progress=on_progress
    )
    return routed, min(gap_per_row(routed.model, sample), max(routed.value - newton.value + gap, 0))


def _n_parameters(coordinates: JointCoordinates, degree: int) -> int:
    """Count the polynomial's coefficients, less one for the integral, and the base's."""
    return comb(degree + len(coordinates.origin), degree) - 1 + int(coordinates.free.sum())


def _automatic_degrees(
    n_values: int, sample: JointSample, coordinates: JointCoordinates, max_degree: int | None
) -> range:
    """Return the degrees that cannot put ridges on ties, and leave two rows to a parameter."""
    top = min(
        _MAX_DEGREE[len(coordinates.origin)],
        n_values,
        n_values if max_degree is None else max_degree,
    )
    top -= top % 2
    while top > 0 and 2 * _n_parameters(coordinates, top) > round(
        1 / np.square(sample.weights).sum()
    ):
        top -= 2
    return range(0, top + 1, 2)


def _count_values(rows: Array, shares: Array) -> tuple[int, int, Array]:
    """Return the fewest distinct values of a column, with its point masses and without them.

    Both are discounted for ties. The third result marks the rows that lie on no point mass.
    """
    n_values, n_untied, untied = [], [], np.ones(len(rows), dtype=bool)
    for x in rows.T:
        column = Observations.collect(x, weights=shares)
        masses = column.point_masses()
        untied &= ~np.isin(x, column.values[masses])
        n_values.append(round(column.effective_size()))
        n_untied.append(round(column.without(masses).effective_size()))
    return min(n_values), min(n_untied), untied


def _warn_of_ties(rows: Array, sample: JointSample, degree: int) -> None:
    n_values = np.array(
        [Observations.collect(x, weights=sample.weights).effective_size() for x in rows.T]
    )
    if degree - degree % 2 > round(n_values.min()):
        warn(
            f"Column {n_values.argmin()} has the equivalent of {n_values.min():.3g} distinct "
            f"values once ties are discounted, so a joint density of degree {degree} has ridges "
            "along them. Lower the degree or use degree='auto'.",
            FewValuesWarning,
        )


def _check_size(n_columns: int, degree: int | None) -> None:
    if n_columns not in _MAX_DEGREE:
        raise ValueError(
            f"dependence='joint' takes at most {max(_MAX_DEGREE)} columns, but X has {n_columns}. "
            "Reduce them first, for example with SparseNGCA, or use dependence='independent'."
        )
    if degree is not None and degree > _MAX_DEGREE[n_columns] + 1:
        raise ValueError(
            f"dependence='joint' takes a degree of at most {_MAX_DEGREE[n_columns]} for "
            f"{n_columns} columns, got {degree}. Lower the degree, or use fewer columns."
        )
