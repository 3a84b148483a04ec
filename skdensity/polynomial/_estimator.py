"""What the two polynomial estimators share: information criteria, tables and warnings."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.runtime import warn
from .._core.stored_state import public
from ._column import ColumnFit, Plan, penalty_per_parameter


@public("skdensity.polynomial")
class OutsideSupportWarning(UserWarning):
    """A row scores -inf because it lies outside a support that was estimated from other rows."""


@public("skdensity.polynomial")
class FewValuesWarning(UserWarning):
    """The degree that was asked for is high enough to put a spike on each distinct value."""


def information_criterion(
    name: str, log_likelihood: float, n_parameters: int, n_rows: float
) -> float:
    """Return AIC or BIC on the usual scale, where lower is better."""
    return -2 * log_likelihood + penalty_per_parameter(name, n_rows) * n_parameters


def as_table(rows: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Turn a list of rows into a dict of columns."""
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def warn_if_underweight(weights: np.ndarray | None, plan: Plan) -> None:
    """Warn of weights that look normalised, where a criterion takes them for a number of rows."""
    if weights is None or (plan.degree is not None and plan.base != "auto"):
        return
    n_rows = np.count_nonzero(weights)
    if weights.sum() < n_rows / 4:
        warn(
            f"The weights (or counts) of {n_rows} rows sum to {weights.sum():.3g}, and "
            f"{plan.criterion.upper()} takes that for the number of observations. Scale them to "
            "sum to the true number, or fix the degree.",
        )


def warn_if_unsound(column: ColumnFit, label: str) -> None:
    """Warn of a fit that is the most likely of its model, and yet no use."""
    if column.astray:
        warn(
            f"{label}: a density of degree {column.degree} can peak at the given mode only by "
            "missing most of the data. Check `mode`, or loosen `boundary`, or change the base."
        )
    if column.spiky:
        warn(
            f"{label} has the equivalent of {column.effective_size:.3g} distinct values once ties "
            f"are discounted, and degree {column.degree} can put a spike on each. Lower the degree "
            "or use degree='auto'. Rounded values are better given as intervals.",
            FewValuesWarning,
        )


def warn_if_not_converged(estimator: Any) -> None:
    """Warn that the gap is above the tolerance, and say what to change."""
    if not estimator.converged_:
        other = "'ipm'" if estimator.solver == "auto" else "'auto'"
        warn(
            f"solver={estimator.solver!r} stopped after {estimator.n_iter_} iterations, with the "
            f"log-likelihood up to {estimator.dual_gap_:.3g} below its maximum. Raise max_iter or "
            f"tol, lower the degree, or try solver={other}.",
            ConvergenceWarning,
        )
