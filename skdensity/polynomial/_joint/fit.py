"""Fit a joint density: check the size, search the degrees and the base, solve, certify."""

from __future__ import annotations

from collections.abc import Mapping
from math import comb
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import progress, single_threaded_blas, warn
from ..._core.solver_options import read_solver_options
from ...exceptions import FewValuesWarning
from .._fit.selection_table import as_table, score_entries
from .._fit.settings import PolynomialSettings
from .._model.observations import Observations
from .basis import Array
from .certificate import gap_per_row
from .coordinates import JointCoordinates, choose_coordinates, distinct_rows
from .density import JointDensity
from .likelihood import JointModel, JointSample
from .newton import JointNewtonResult, descend
from .program import check_program_size, solve_program
from .search import search_degrees, start_on_fixed_base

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


def fit_joint(
    X: Array,
    weights: Array | None,
    settings: PolynomialSettings,
    loc: Any,
    scale: Any,
    n_jobs: int | None,
) -> JointFit:
    """Fit a sum of squares times a multivariate normal density to the rows of `X`.

    The degree and the base are always searched by Newton's method, and the chosen solver
    then solves the convex program of the degree and the base that were chosen.
    """
    degree, (solver, tol, max_iter, options) = settings.degree, settings.solver_settings
    _check_size(X.shape[1], degree)
    if solver == "auto":
        read_solver_options(solver, options)  # The joint Newton method takes none.
    tol = 1e-8 if tol is None else tol
    max_iter = 200 if max_iter is None else max_iter
    rows, weights = distinct_rows(X, np.ones(len(X)) if weights is None else weights)
    total = float(weights.sum())
    with single_threaded_blas():
        coordinates = choose_coordinates(rows, weights, loc, scale)
        sample = coordinates.standardise(rows, weights)
        table = _JointSelectionTable(coordinates, total)
        if degree is None:
            degrees = _automatic_degrees(rows, sample, coordinates, settings.max_degree)
            model = _select(sample, table, degrees, settings, n_jobs)
        else:
            _warn_of_ties(rows, sample, degree)
            check_program_size(len(rows), comb(degree + X.shape[1], degree), solver)
            model = _fit_degree(sample, coordinates, degree - degree % 2, settings.verbose, n_jobs)
        final, gap = _solve(model, sample, solver, options, tol / 10, max_iter)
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
    )


class _JointSelectionTable:
    """The likelihood and the criteria of each degree tried."""

    def __init__(self, coordinates: JointCoordinates, total_weight: float) -> None:
        self.coordinates = coordinates
        self._total = total_weight
        self.entries: dict[int, dict[str, float]] = {}

    def record(self, found: JointNewtonResult) -> dict[str, float]:
        degree = 2 * found.model.basis.degree
        log_likelihood = self._total * self.coordinates.mean_log_likelihood(found.value)
        n_parameters = _n_parameters(self.coordinates, degree)
        self.entries[degree] = {
            "degree": degree,
            **score_entries(log_likelihood, self._total, n_parameters),
        }
        return self.entries[degree]


def _select(
    sample: JointSample,
    table: _JointSelectionTable,
    degrees: range,
    settings: PolynomialSettings,
    n_jobs: int | None,
) -> JointModel:
    """Raise the degree until the criterion stops improving, and return the best model."""
    models, scores = [], []
    with progress(settings.verbose, len(degrees), "Models") as bar:
        for found in search_degrees(sample, table.coordinates.free, degrees, n_jobs):
            models.append(found.model)
            scores.append(table.record(found)[settings.criterion])
            bar.update()
            if len(scores) - np.argmin(scores) > _PATIENCE:
                break
    return models[np.argmin(scores)]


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
) -> tuple[JointNewtonResult, float]:
    """Solve the convex problem of the model's base, and bound the gap per row."""
    fixed = np.zeros(model.affine.shape, dtype=bool)
    newton = descend(model, sample, fixed, tol=tol, max_iter=max_iter)
    gap = gap_per_row(newton.model, sample)
    if solver == "auto":
        return newton, gap
    # A certificate shrinks only as the square root of the true gap. The optimum is the
    # same for every route, so the bound on it from Newton's model holds here as well.
    routed = solve_program(model, sample, solver, tol=tol, max_iter=max_iter, options=options)
    return routed, min(gap_per_row(routed.model, sample), max(routed.value - newton.value + gap, 0))


def _n_parameters(coordinates: JointCoordinates, degree: int) -> int:
    """Count the polynomial's coefficients, less one for the integral, and the base's."""
    return comb(degree + len(coordinates.origin), degree) - 1 + int(coordinates.free.sum())


def _automatic_degrees(
    rows: Array, sample: JointSample, coordinates: JointCoordinates, max_degree: int | None
) -> range:
    """Return the degrees that cannot put ridges on ties, and leave two rows to a parameter."""
    n_values = round(_effective_values(rows, sample.weights).min())
    top = min(_MAX_DEGREE[rows.shape[1]], n_values, n_values if max_degree is None else max_degree)
    top -= top % 2
    while top > 0 and 2 * _n_parameters(coordinates, top) > round(
        1 / np.square(sample.weights).sum()
    ):
        top -= 2
    return range(0, top + 1, 2)


def _effective_values(rows: Array, shares: Array) -> Array:
    """Count the distinct values of each column, discounted for ties by Simpson's index."""
    return np.array([Observations.collect(x, weights=shares).effective_size() for x in rows.T])


def _warn_of_ties(rows: Array, sample: JointSample, degree: int) -> None:
    n_values = _effective_values(rows, sample.weights)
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
