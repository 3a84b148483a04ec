"""Tweedie's and Robbins's formulas on a marginal that is known only by its values."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from .._tables.table import named_as_in_fit
from ._counts import CountRows
from ._marginal_mixture import ObservedRows
from ._normal import NormalRows

LogDensity = Callable[[np.ndarray], np.ndarray]

# The step of the central differences, in standard errors: a marginal has no finer detail.
_STEP = 1e-4


def tweedie(log_density: LogDensity, rows: NormalRows) -> np.ndarray:
    """Return ``x + S grad log f(x)``, with the gradient from central differences."""
    steps = np.maximum(_STEP * np.sqrt(rows.variances), 4 * np.spacing(np.abs(rows.X)))
    gradient = np.empty(rows.X.shape)
    for j, unit in enumerate(np.eye(rows.X.shape[1])):
        above, below = rows.X + steps * unit, rows.X - steps * unit
        rise = _positive(log_density(above)) - _positive(log_density(below))
        gradient[:, j] = rise / (above[:, j] - below[:, j])
    return rows.step_along(gradient)


def robbins(log_density: LogDensity, rows: CountRows) -> np.ndarray:
    """Return ``(x + 1) f(x + 1) / (e f(x))``."""
    if rows.exposure.min() == 0:
        raise ValueError(
            "Robbins's formula divides by the exposure, which is zero in some rows. Drop them, "
            "or use marginal='mixture', which gives them the mean rate."
        )
    here = _positive(log_density(rows.X))
    ratios = [np.exp(log_density(rows.X + unit) - here) for unit in np.eye(rows.X.shape[1])]
    return np.asarray((rows.X + 1) * np.column_stack(ratios) / rows.exposure)


def _positive(log_densities: np.ndarray) -> np.ndarray:
    vanishing = np.flatnonzero(~np.isfinite(log_densities))
    if len(vanishing):
        raise ValueError(
            f"The marginal's log density is {log_densities[vanishing[0]]} at row {vanishing[0]}, "
            "where the formula is undefined. Use a marginal that is positive at every row."
        )
    return log_densities


def tabulate(counts: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Return each column's distinct counts above their relative frequencies."""
    tables = []
    for column in counts.T:
        values, index = np.unique(column, return_inverse=True)
        tables.append(np.array([values, np.bincount(index, weights) / weights.sum()]))
    return tables


def frequencies(tables: list[np.ndarray], counts: np.ndarray) -> np.ndarray:
    """Look up the relative frequency of each cell."""
    result = np.empty(counts.shape)
    for j, (values, shares) in enumerate(tables):
        index = np.searchsorted(values, counts[:, j]).clip(max=len(values) - 1)
        result[:, j] = np.where(values[index] == counts[:, j], shares[index], 0.0)
    return result


def robbins_from_tables(tables: list[np.ndarray], rows: CountRows) -> np.ndarray:
    """Apply Robbins's formula to the frequencies; a count never seen keeps its raw rate."""
    here, above = frequencies(tables, rows.X), frequencies(tables, rows.X + 1)
    shrunk = np.divide((rows.X + 1) * above, here, out=rows.X.copy(), where=here > 0)
    return np.asarray(shrunk / rows.exposure)


def is_estimator(marginal: Any) -> bool:
    """Tell a density estimator from a distribution or a function."""
    return hasattr(marginal, "get_params") and hasattr(marginal, "score_samples")


def evaluator(marginal: Any) -> Callable[..., Any]:
    """Return the function that gives the marginal's log density."""
    for name in ("score_samples", "logpmf", "logpdf", "__call__"):
        if hasattr(marginal, name) and not isinstance(marginal, type):
            if name == "logpmf" and _is_continuous(marginal):
                continue
            return marginal if name == "__call__" else getattr(marginal, name)
    raise ValueError(
        "marginal must be 'mixture', 'empirical', a density estimator with score_samples, a "
        f"scipy.stats distribution, or a function that returns log densities; got {marginal!r}."
    )


def _is_continuous(distribution: Any) -> bool:
    """Tell which of `logpmf` and `logpdf` holds the answer: SciPy's distributions have both."""
    if hasattr(distribution, "icdf"):  # Such as scipy.stats.Normal and scipy.stats.Mixture.
        return not np.isfinite(distribution.logpmf(distribution.median())).any()
    return hasattr(getattr(distribution, "dist", None), "logpdf")


def noise_keywords(marginal: Any, rows: ObservedRows) -> dict[str, Any]:
    """Return the keyword that tells the marginal each row's noise, if it takes one."""
    accepted = inspect.signature(evaluator(marginal)).parameters
    shape = rows.X.shape
    if isinstance(rows, CountRows):
        exposure = np.broadcast_to(rows.exposure, shape)
        return {"exposure": exposure} if "exposure" in accepted else {}
    if not is_estimator(marginal) and "covariance" not in accepted:
        # To a distribution of SciPy's, `scale` is a parameter of its own.
        return {}
    if rows.covariances is None and "scale" in accepted and is_estimator(marginal):
        return {"scale": np.broadcast_to(np.sqrt(rows.variances), shape)}
    if "covariance" in accepted:
        return {"covariance": np.broadcast_to(rows.noise(), (*shape, shape[1]))}
    return {}


def fit_marginal(marginal: Any, rows: ObservedRows, weights: np.ndarray) -> Any:
    """Fit a clone of a density estimator."""
    keywords = noise_keywords(marginal, rows)
    if (weights != 1).any():
        accepted = inspect.signature(marginal.fit).parameters
        if "sample_weight" not in accepted and "kwargs" not in accepted:
            raise ValueError(
                f"{type(marginal).__name__} takes no sample_weight. Repeat the rows instead, or "
                "use a marginal that does."
            )
        keywords["sample_weight"] = weights
    return clone(marginal).fit(rows.X, None, **keywords)


def log_density_of(marginal: Any, rows: ObservedRows) -> LogDensity:
    """Return the marginal's log density as a function of points, one for each of the rows."""
    evaluate, keywords = evaluator(marginal), noise_keywords(marginal, rows)

    def log_density(points: np.ndarray) -> np.ndarray:
        values = np.asarray(evaluate(named_as_in_fit(marginal, points), **keywords), dtype=float)
        if values.size not in (len(points), points.size):
            raise ValueError(
                f"The marginal returned shape {values.shape} for {len(points)} rows. It must "
                "return one log density for each row."
            )
        # A univariate distribution gives a value for each cell: the columns are independent.
        return np.asarray(values.reshape(len(points), -1).sum(axis=1))

    return log_density
