"""The fit of a table, column by column or jointly, as the attributes of a `PolyBaseDensity`."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._core.runtime import parallel_map
from ._adaptive.as_base import fit_column_adaptively
from ._densities.average import AveragedDensity
from ._densities.column_density import column_density
from ._densities.polynomial_density import PolynomialDensity
from ._diagnostics import (
    ADAPTIVE_REMEDIES,
    DENSITY_REMEDIES,
    JOINT_REMEDIES,
    warn_if_misfit,
    warn_if_unsound,
)
from ._fit.misfit import find_misfit
from ._fit.model_choice import ColumnFit, fit_column
from ._fit.selection_table import as_table
from ._fit.settings import PolynomialSettings
from ._input_rows import RowEnds, check_spread
from ._joint.density import JointDensity
from ._joint.fit import fit_joint
from ._model.bases import BASES
from ._model.bases.base import BasePlacement
from ._model.basis import orthonormal_values, polynomial_basis
from ._model.constraints import DensityConstraints
from ._model.observations import Observations
from ._refits import drawn_from
from ._truncation import observe, warn_of_unseen_ranges, with_penalty_on_unseen_mass


def fit_independently(
    rows: RowEnds,
    weights: np.ndarray | None,
    names: list[Any],
    settings: PolynomialSettings,
    constraints: list[DensityConstraints],
    n_jobs: int | None,
    starts: list[Any] | None,
) -> tuple[dict[str, Any], list[Any]]:
    """Fit one model to each column. Return the fitted attributes, and the starts for refits."""
    labels = [f"Column {name!r}" for name in names]
    by_column = (rows.take(np.s_[:, j]) for j in range(len(names)))
    tasks = list(zip(labels, by_column, constraints, starts or [None] * len(names), strict=True))
    fit_one = functools.partial(_fit_task, weights=weights, settings=settings)
    columns = parallel_map(fit_one, tasks, n_jobs)
    remedies = ADAPTIVE_REMEDIES if settings.base == "adaptive" else DENSITY_REMEDIES
    for (label, cells, fixed, _), column in zip(tasks, columns, strict=True):
        warn_if_unsound(column, label, remedies)
        if cells.is_truncated and not starts:
            support = _known_support(settings.base, fixed)
            warn_of_unseen_ranges(cells, weights, support, column_density(column.state), label)
    return {
        "_columns_": [column.state for column in columns],
        "_joint_": None,
        "_estimated_ends_": np.array([column.estimated_ends for column in columns]),
        "smoothing_": np.array([column.smoothing for column in columns]),
        "n_parameters_": sum(column.n_parameters for column in columns),
        "log_likelihood_": sum(column.log_likelihood for column in columns),
        "dual_gap_": sum(column.gap for column in columns),
        "converged_": all(column.converged for column in columns),
        "n_iter_": max(column.n_iter for column in columns),
        "selection_results_": as_table(
            [{"feature": j, **row} for j, column in enumerate(columns) for row in column.tried]
        ),
    }, [column.start for column in columns]


def _fit_task(
    task: tuple[str, RowEnds, DensityConstraints, Any],
    weights: np.ndarray | None,
    settings: PolynomialSettings,
) -> ColumnFit:
    label, cells, constraints, start = task
    data = observe(cells, weights, _known_support(settings.base, constraints))
    try:
        check_spread(data, constraints)
        fit = fit_column_adaptively if settings.base == "adaptive" else fit_column
        column = fit(with_penalty_on_unseen_mass(data), constraints, settings, start)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    if not data.is_truncated:
        return column
    return column._replace(log_likelihood=column_density(column.state).total_log_likelihood(data))


def _known_support(base: str, constraints: DensityConstraints) -> tuple[float, float]:
    """Return the ends that every model tried keeps within."""
    start, end = constraints.start, constraints.end
    if start is None and base in BASES and BASES[base].has_origin:
        start = (constraints.loc or 0.0) if base == "exponential" else 0.0
    return -math.inf if start is None else start, math.inf if end is None else end


def fit_jointly(
    X: np.ndarray,
    weights: np.ndarray | None,
    names: list[Any],
    settings: PolynomialSettings,
    loc: Any,
    scale: Any,
    n_jobs: int | None,
    starts: list[Any] | None,
) -> tuple[dict[str, Any], list[Any]]:
    """Fit the joint model, and return the same as `fit_independently`."""
    fit = fit_joint(X, weights, settings, loc, scale, n_jobs, starts[0] if starts else None)
    model = fit.density
    tried = fit.selection_results
    n_tried = len(tried["degree"])
    marginals = [_marginal(model, j) for j in range(X.shape[1])]
    for name, marginal, x in zip(names, marginals, X.T, strict=True):
        data, fixed = Observations.collect(x, weights=weights), settings.degree is not None
        misfit = find_misfit(marginal.cdf, data, fit.degree_limit, outliers_only=fixed)
        warn_if_misfit(misfit, f"Column {name!r}", JOINT_REMEDIES)
    return {
        "_columns_": [AveragedDensity.of_one(marginal).to_state() for marginal in marginals],
        "_joint_": model.to_state(),
        "smoothing_": np.zeros(X.shape[1]),
        "base_covariance_": model.covariance,
        "n_parameters_": fit.n_parameters,
        "log_likelihood_": fit.log_likelihood,
        "dual_gap_": fit.dual_gap,
        "converged_": fit.converged,
        "n_iter_": fit.n_iter,
        "selection_results_": {
            "feature": np.full(n_tried, -1),
            "base": np.full(n_tried, "normal"),
            "loc": np.full(n_tried, np.nan),
            "scale": np.full(n_tried, np.nan),
            **tried,
            "selected": tried["degree"] == model.degree,
        },
    }, [drawn_from([fit.model], np.ones(1))]


def _marginal(model: JointDensity, feature: int) -> PolynomialDensity:
    base, gram = BASES["normal"], model.marginal_gram(feature)
    polynomials = polynomial_basis(base, model.degree)
    values = orthonormal_values(base, polynomials.nodes, len(gram))
    coefficients = (values * (gram @ values)).sum(axis=0) @ polynomials.from_values
    scale = math.hypot(*model.cholesky[feature])
    placement = BasePlacement(float(model.mean[feature]), scale, *base.bounds)
    return PolynomialDensity.from_coefficients(base, placement, coefficients)
