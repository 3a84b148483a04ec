"""Densities of several columns, independent or joint, and the fits that produce them."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._core.runtime import parallel_map, warn
from ._bases import BASES, Placement
from ._blend import Blend, single
from ._column import ColumnFit, Plan, fit_column
from ._curve import Curve
from ._estimator import OutsideSupportWarning, as_table, warn_if_unsound
from ._joint import JointDensity, fit_joint
from ._observations import Observations
from ._request import Request
from ._settings import check_spread, read_requests
from ._space import orthonormal_values, space

_NOT_JOINT = {
    "support": None,
    "shape": None,
    "mode": None,
    "symmetric": False,
    "boundary": "free",
    "average": False,
}


class IndependentDensity:
    """One blend for each column, with the methods of `JointDensity`."""

    def __init__(
        self, states: list[dict[str, Any]], estimated_ends: np.ndarray, names: list[Any]
    ) -> None:
        self.blends = [Blend(**state) for state in states]
        self.estimated_ends, self.names = estimated_ends, names

    def logpdf(self, X: np.ndarray, upper: np.ndarray | None = None) -> np.ndarray:
        """Return each row's log-density, with a probability in its place for an interval."""
        total = np.zeros(len(X))
        for j, blend in enumerate(self.blends):
            low, high = X[:, j], X[:, j] if upper is None else upper[:, j]
            scores = blend.log_density(low) if upper is None else blend.log_likelihood(low, high)
            lost = np.isneginf(scores)
            # A warp can put the end itself out of reach, as the logarithm does with 0.
            unreachable = np.isneginf(blend.best.base.warp(low[lost], blend.start))
            beyond = [(low[lost] < blend.start) | unreachable, high[lost] > blend.end]
            if count := np.count_nonzero(self.estimated_ends[j][:, None] & beyond):
                warn(
                    f"{count} row(s) of column {self.names[j]!r} score -inf: they lie outside "
                    f"({blend.start:g}, {blend.end:g}), the support that was estimated from the "
                    "training rows. Set `support` to the range that the values can take.",
                    OutsideSupportWarning,
                )
            total += scores
        return total

    def rosenblatt(self, X: np.ndarray) -> np.ndarray:
        """Return each column's distribution function."""
        return np.column_stack(
            [np.exp(blend.log_tail(X[:, j], right=False)) for j, blend in enumerate(self.blends)]
        )

    def inverse_rosenblatt(self, U: np.ndarray) -> np.ndarray:
        """Return each column's quantiles."""
        return np.column_stack([blend.quantile(U[:, j]) for j, blend in enumerate(self.blends)])

    def sample(self, n_samples: int, generator: np.random.Generator) -> np.ndarray:
        """Draw rows."""
        return np.column_stack([blend.sample(n_samples, generator) for blend in self.blends])


def column_names(estimator: Any) -> list[Any]:
    """Return the names of the columns, or else their positions."""
    return list(getattr(estimator, "feature_names_in_", range(estimator.n_features_in_)))


def fit_independently(
    estimator: Any, plan: Plan, X: np.ndarray, upper: np.ndarray | None, weights: np.ndarray | None
) -> dict[str, Any]:
    """Fit one model to each column, and return the estimator's fitted attributes."""
    labels = [f"Column {name!r}" for name in column_names(estimator)]
    tasks = [
        (labels[j], X[:, j], None if upper is None else upper[:, j], request)
        for j, request in enumerate(read_requests(estimator, X.shape[1]))
    ]
    fit_one = functools.partial(_fit_task, weights=weights, plan=plan)
    columns = parallel_map(fit_one, tasks, estimator.n_jobs)
    for label, column in zip(labels, columns, strict=True):
        warn_if_unsound(column, label)
    return {
        "_columns_": [column.state for column in columns],
        "_joint_": None,
        "_estimated_ends_": np.array([column.estimated_ends for column in columns]),
        "n_parameters_": sum(column.n_parameters for column in columns),
        "log_likelihood_": sum(column.log_likelihood for column in columns),
        "dual_gap_": sum(column.gap for column in columns),
        "converged_": all(column.converged for column in columns),
        "n_iter_": max(column.n_iter for column in columns),
        "selection_results_": as_table(
            [{"feature": j, **row} for j, column in enumerate(columns) for row in column.tried]
        ),
    }


def _fit_task(
    task: tuple[str, np.ndarray, np.ndarray | None, Request], weights: np.ndarray | None, plan: Plan
) -> ColumnFit:
    label, lower, upper, request = task
    data = Observations.collect(lower, upper, weights)
    try:
        check_spread(data, request)
        return fit_column(data, request, plan)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None


def fit_jointly(
    estimator: Any, plan: Plan, X: np.ndarray, upper: np.ndarray | None, weights: np.ndarray | None
) -> dict[str, Any]:
    """Fit the joint model, and return the estimator's fitted attributes."""
    _check_joint(estimator, X, upper)
    fit = fit_joint(X, weights, plan, estimator.loc, estimator.scale, estimator.n_jobs)
    model = JointDensity(**fit.state)
    tried = fit.selection_results
    n_tried = len(tried["degree"])
    return {
        "_columns_": [single(_marginal(model, j)).state for j in range(X.shape[1])],
        "_joint_": fit.state,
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
    }


def _check_joint(estimator: Any, X: np.ndarray, upper: np.ndarray | None) -> None:
    given = [
        name
        for name, default in _NOT_JOINT.items()
        if np.iterable(value := getattr(estimator, name)) != np.iterable(default)
        or value != default
    ]
    if estimator.base not in ("normal", "auto"):
        given.append(f"base={estimator.base!r}")
    if upper is not None and (upper != X).any():
        given.append("upper")
    if given:
        raise ValueError(
            "dependence='joint' is a polynomial times a multivariate normal, fitted to exact rows. "
            f"It does not take {', '.join(given)}. Use dependence='independent' for that."
        )


def _marginal(model: JointDensity, feature: int) -> Curve:
    base, gram = BASES["normal"], model.marginal_gram(feature)
    polynomials = space(base, model.degree)
    values = orthonormal_values(base, polynomials.nodes, len(gram))
    coefficients = (values * (gram @ values)).sum(axis=0) @ polynomials.from_values
    scale = math.hypot(*model.cholesky[feature])
    placement = Placement(float(model.mean[feature]), scale, *base.bounds)
    return Curve.from_coefficients(base, placement, coefficients)
