"""The user's own regressors: copies fitted on each fold, and on all the rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._core.runtime import parallel_map, warn
from .._tables.numbers import to_numbers
from .._tables.table import take_rows


def listed_regressors(estimator: Any) -> list[Any]:
    """Check the parameter `estimator`, and return it as a list."""
    if estimator is None:
        return []
    listed = list(estimator) if isinstance(estimator, list | tuple) else [estimator]
    for each in listed or [None]:
        usable = hasattr(each, "fit") and hasattr(each, "predict") and not isinstance(each, type)
        if not usable or (hasattr(each, "__sklearn_tags__") and is_classifier(each)):
            raise ValueError(
                "estimator must be None, a regressor such as Ridge(), or a list of regressors; "
                f"got {estimator!r}."
            )
    return listed


def fit_regressors(
    regressors: list[Any],
    rows: tuple[Any, np.ndarray, np.ndarray],
    subsets: list[np.ndarray],
    n_jobs: int | None,
) -> list[list[Any]]:
    """Return fitted copies of the regressors, for each subset of the `rows`: X, y and weights."""
    (X, y, weights), tasks = rows, []
    for regressor in regressors:
        keyword = _weight_keyword(regressor) if np.ptp(weights[subsets[-1]]) else ""
        if keyword is None:
            warn(
                f"{type(regressor).__name__} takes no sample_weight, so its own fit is unweighted. "
                "The distribution around its predictions is weighted."
            )
        tasks += [(regressor, keyword, subset, X, y, weights) for subset in subsets]
    fitted = parallel_map(_fit, tasks, n_jobs)
    return [fitted[k :: len(subsets)] for k in range(len(subsets))]


def predictions_of(regressors: list[Any], X: Any, n_rows: int) -> np.ndarray:
    """Return a column for each fitted regressor."""
    result = np.empty((n_rows, len(regressors)))
    for k, regressor in enumerate(regressors):
        found = to_numbers(regressor.predict(X), "The predictions")
        if found.size != n_rows or not np.isfinite(found).all():
            raise ValueError(
                f"{type(regressor).__name__}.predict must return one finite number for each of the "
                f"{n_rows} rows, but it returned NaN, infinity or another shape, {found.shape}."
            )
        result[:, k] = found.ravel()
    return result


def _fit(task: tuple[Any, ...]) -> Any:
    regressor, keyword, rows, X, y, weights = task
    copy = clone(regressor)
    copy.fit(take_rows(X, rows), y[rows], **({keyword: weights[rows]} if keyword else {}))
    return copy


def _weight_keyword(regressor: Any) -> str | None:
    if isinstance(regressor, Pipeline):
        if get_config()["enable_metadata_routing"]:
            return "sample_weight"
        inner = _weight_keyword(regressor.steps[-1][1])
        return inner and f"{regressor.steps[-1][0]}__{inner}"
    return "sample_weight" if has_fit_parameter(regressor, "sample_weight") else None
