"""Reading estimators and data for the displays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._bootstrap import BootstrapResult
from .._likelihoods import values_in_order
from .._tables.features import check_X
from .._tables.numbers import check_per_row
from .._tables.per_column import check_feature, column_labels
from .._tables.per_row import FAMILY_KEYWORDS, fitted_keywords, given_keywords
from .._tables.sample_weight import check_sample_weight
from ..auto_density._encoded import EncodedDensity

_MOST_BINS = 80  # More show finer detail, and more noise, than a figure of usual width can hold.


def require(estimator: BaseEstimator, kind: str | type, display: type, wanted: str) -> None:
    """Check that the estimator is fitted, and is of a kind that the display can draw.

    `kind` is a class, or the name of an attribute that such estimators have.
    """
    check_is_fitted(estimator)
    wrapped = hasattr(estimator, "best_estimator_") or hasattr(estimator, "steps")
    suits = hasattr(estimator, kind) if isinstance(kind, str) else isinstance(estimator, kind)
    if wrapped or not suits:
        raise ValueError(
            f"{display.__name__} draws {wanted}, but got {type(estimator).__name__}. From a search "
            "pass its best_estimator_, and from a pipeline the step itself."
        )


def input_names(estimator: BaseEstimator) -> list[str]:
    """Return the names of the estimator's columns."""
    unnamed = [f"x{label}" for label in column_labels(estimator)]
    return [str(name) for name in getattr(estimator, "feature_names_in_", unnamed)]


def output_names(estimator: BaseEstimator) -> list[str]:
    """Return the names of the columns that the estimator returns."""
    return [str(name) for name in estimator.get_feature_names_out()]


def parameter_names(estimator: BaseEstimator) -> list[str]:
    """Return the names of the coordinates of a prior."""
    if getattr(estimator, "family", "") == "precomputed" and isinstance(estimator.grid, str):
        return ["Column of the likelihood matrix"]
    return output_names(estimator)


def parameter_label(estimator: BaseEstimator, name: str) -> str:
    """Return the label of an axis of parameters. That of a column of counts is their rate."""
    for keyword, unit in ("exposure", "unit of exposure"), ("trials", "trial"):
        if keyword in fitted_keywords(estimator) and isinstance(
            getattr(estimator, "family", ""), str
        ):
            return f"{name} per {unit}"
    return name


def null_of(estimator: BaseEstimator, column: int) -> float:
    """Return the null of one column of an `EmpiricalBayes`."""
    null = values_in_order(estimator.null, "null", column_labels(estimator))
    return float(np.broadcast_to(null, len(estimator.null_proportion_))[column])


def pop_row_keywords(kwargs: dict[str, Any]) -> dict[str, Any]:
    """Take the keywords that are meant for the estimator out of `kwargs`."""
    names = (*FAMILY_KEYWORDS, "covariates")
    return given_keywords(**{name: kwargs.pop(name, None) for name in names})


def chosen_parameter(estimator: BaseEstimator, feature: Any, display: type) -> tuple[int, str]:
    """Check that the estimator is an `EmpiricalBayes`, and return a feature's column and label."""
    require(estimator, "null_proportion_", display, "an EmpiricalBayes")
    names = parameter_names(estimator)
    column = position(estimator, feature, names)
    return column, parameter_label(estimator, names[column])


def position(estimator: BaseEstimator, feature: Any, names: list[str]) -> int:
    """Return the column that `feature` means: one of `names`, an integer label, or a position."""
    labels = names if isinstance(feature, str) else column_labels(estimator)[: len(names)]
    return check_feature(feature, labels, len(names))


def feature_at(estimator: BaseEstimator, column: int) -> Any:
    """Return what the estimator's own methods call a column."""
    return [*column_labels(estimator), column][min(column, estimator.n_features_in_)]


def positions(estimator: BaseEstimator, features: Any, names: list[str]) -> list[int]:
    """Return the one or two columns to draw; None means the first two."""
    if features is None:
        return list(range(min(len(names), 2)))
    listed = [features] if np.ndim(features) == 0 else list(features)
    chosen = [position(estimator, feature, names) for feature in listed]
    if len(set(chosen)) != len(chosen) or len(chosen) not in (1, 2):
        raise ValueError(f"features must name one column or two different ones, got {features!r}.")
    return chosen


def weighted_rows(
    estimator: BaseEstimator, X: Any, sample_weight: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of positive weight, and their weights."""
    if isinstance(estimator, EncodedDensity):
        rows = estimator.encode(X)
    else:
        rows = check_X(
            estimator, X, reset=False, allow_nan=get_tags(estimator).input_tags.allow_nan
        )
    weights = check_sample_weight(sample_weight, len(rows))
    return rows[weights > 0], weights[weights > 0]


def raw_estimates(estimator: BaseEstimator, X: Any, keywords: dict[str, Any]) -> np.ndarray:
    """Return each row's own estimate of its parameter: NaN where nothing was measured."""
    rows = check_X(estimator, X, reset=False, allow_nan=True)
    family = getattr(estimator, "family", "")
    if family == "precomputed":
        raise ValueError("Precomputed likelihoods have no raw estimates to draw.")
    known = {
        name: check_per_row(keywords[name], name, rows.shape, allow_inf=True, allow_nan=True)
        for name in ("scale", "exposure", "trials")
        if name in keywords
    }
    for name in {"exposure", "trials"} & set(fitted_keywords(estimator)) - set(known):
        raise ValueError(f"The estimator was fitted with `{name}`. Pass {name}=... with X.")
    if not isinstance(family, str):
        return np.reshape(family.estimate(rows, **known), (len(rows), -1))
    sizes = known.get("exposure", known.get("trials", np.ones(1)))
    measured = (sizes > 0) & np.isfinite(known.get("scale", 1.0))
    return np.asarray(rows / np.where(measured, sizes, np.nan))


def band(
    refits: Any, estimator: BaseEstimator, curve: Callable[[Any], np.ndarray], level: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the confidence limits of a curve, a function of a fit, if there are refits."""
    if refits is None:
        return None
    if not isinstance(refits, BootstrapResult) or type(refits.estimator_) is not type(estimator):
        raise ValueError(
            f"refits must be what skdensity.bootstrap returns for this {type(estimator).__name__}, "
            f"got {refits!r}."
        )
    return refits.interval(curve, level)


def padded(low: float, high: float, share: float) -> tuple[float, float]:
    """Widen a range by a share of its length at each end, or around a single point."""
    margin = share * (high - low) or 0.5 * abs(low) or 1.0
    return low - margin, high + margin


def bulk_range(values: np.ndarray) -> tuple[float, float]:
    """Return the range of the values, less those so far out that they would crush the rest."""
    low, high = (
        np.quantile(values, 0.02, method="higher"),
        np.quantile(values, 0.98, method="lower"),
    )
    reach = 2 * (high - low) or np.inf
    near = values[(values >= low - reach) & (values <= high + reach)]
    return float(near.min()), float(near.max())


def binned(
    values: np.ndarray, weights: np.ndarray, bins: Any, limits: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight per unit of length in each bin, and the edges."""
    if isinstance(bins, str):
        if bins != "auto":
            raise ValueError(f"bins must be 'auto', a number, the edges, or None; got {bins!r}.")
        bins = _automatic_edges(values, weights, limits)
    totals, edges = np.histogram(values, bins, range=limits, weights=weights)
    return totals / np.diff(edges), edges


def _automatic_edges(
    values: np.ndarray, weights: np.ndarray, limits: tuple[float, float]
) -> np.ndarray:
    """Choose bins; on rounded data, each gets the same number of possible values."""
    # Long tails call for more bins than the number of rows alone does.
    tails = (limits[1] - limits[0]) / (5 * np.ptp(np.quantile(values, [0.25, 0.75])) or np.inf)
    n_rows = max(weights.sum(), len(values))
    n_bins = int(np.clip(2.5 * n_rows ** (1 / 3) * max(tails, 1), 4, _MOST_BINS))
    width = (limits[1] - limits[0]) / n_bins
    distinct = np.unique(values[(values >= limits[0]) & (values <= limits[1])])
    if 1 < len(distinct) < 0.75 * n_rows:
        step = np.diff(distinct).min()
        counts = (distinct - distinct[0]) / step
        if step > width / 8 and np.abs(counts - counts.round()).max() < 1e-3:
            width = step * max(round(width / step), 1)
            return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)
    return np.linspace(*limits, n_bins + 1)


def mesh(axes: list[np.ndarray]) -> np.ndarray:
    """Return the points of a grid as rows, with the first coordinate varying fastest."""
    return np.column_stack([coordinate.ravel() for coordinate in np.meshgrid(*axes)])
