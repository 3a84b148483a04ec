"""The check of `X`, and of its columns against those that an estimator was fitted on."""

from __future__ import annotations

import numbers
from collections import Counter
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._core.runtime import warn
from .numbers import DATE_HINT, as_float_array, check_finite, to_numbers
from .schema import as_cells
from .table import Table, open_table


def check_X(
    estimator: BaseEstimator,
    X: Any,
    *,
    reset: bool,
    allow_inf: bool = False,
    allow_nan: bool = False,
    date_hint: str = DATE_HINT,
) -> np.ndarray:
    """Return `X` as a 2-D float64 array with at least one row and one column.

    With `reset`, record its number of columns and their names on `estimator`. Without, check that
    the estimator is fitted, and that the columns are those it was fitted on.
    """
    table = _open(estimator, X, reset)
    array = to_numbers(table, "X", date_hint)
    check_shape(array.shape)
    check_features(estimator, table.names, array.shape[1], reset=reset)
    check_finite(array, "X", allow_inf, allow_nan, table.names)
    return array


def open_X(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Check the shape and columns of `X` as `check_X` does, and leave its cells to a `Schema`."""
    table = as_cells(_open(estimator, X, reset), "X")
    check_shape(getattr(table.data, "shape", (0,)))  # An Arrow column has no shape.
    check_features(estimator, table.names, table.data.shape[1], reset=reset)
    return table


def _open(estimator: BaseEstimator, X: Any, reset: bool) -> Table:
    if not reset:
        check_is_fitted(estimator)
    if X is None:
        raise ValueError("X is None. Pass a 2-D array with one row per observation.")
    return open_table(X)


def check_transformed(estimator: BaseEstimator, X: Any, allow_any: bool = False) -> np.ndarray:
    """Check the input of `inverse_transform`, which has names only if `transform` gave it some.

    `allow_any` admits NaN and infinity.
    """
    table, n_columns = open_table(X), estimator.n_features_in_
    if table.names is not None and hasattr(estimator, "feature_names_in_"):
        return check_X(estimator, table, reset=False, allow_inf=allow_any, allow_nan=allow_any)
    array = as_float_array(table, "X", allow_inf=allow_any, allow_nan=allow_any)
    if array.ndim != 2 or array.shape[1] != n_columns:
        raise ValueError(
            f"X has shape {array.shape}, but must be 2-D, with {n_columns} features. For one "
            "column, use X.reshape(-1, 1)."
        )
    return array


def check_features(
    estimator: BaseEstimator, names: list[Any] | None, n_columns: int, *, reset: bool
) -> None:
    """Record `n_features_in_` and `feature_names_in_`, or check a table's columns against them.

    scikit-learn's `validate_data` does this only for the libraries that its version knows, and lets
    the reordered columns of others pass. The messages hold the phrases that its checks look for.
    """
    is_text = {isinstance(name, str) for name in names or ()}
    if len(is_text) > 1:
        raise TypeError(
            "Feature names are only supported if all input features have string names, but X has "
            f"the columns {names}. Convert them with X.columns = X.columns.astype(str)."
        )
    given = list(map(str, names)) if names and all(is_text) else []
    is_numbered = names and all(isinstance(name, numbers.Integral) for name in names)
    integers = list(map(int, names)) if names and is_numbered else []
    if reset:
        _check_settings(estimator, names or [])
        estimator.n_features_in_ = n_columns
        if given:
            estimator.feature_names_in_ = np.array(given, dtype=object)
        if integers:
            estimator._integer_labels_ = integers
        return
    numbered = getattr(estimator, "_integer_labels_", integers)
    if integers != numbered and sorted(integers) == sorted(numbered):
        raise ValueError(
            f"X must have its columns in the same order as in fit: {numbered}, not {integers}. To "
            "match them by position, pass X.to_numpy()."
        )
    fitted, owner = list(getattr(estimator, "feature_names_in_", ())), type(estimator).__name__
    if given and not fitted:
        warn(f"X has feature names, but {owner} was fitted without feature names")
    elif fitted and not given:
        warn(f"X does not have valid feature names, but {owner} was fitted with feature names")
    elif given != fitted:
        raise ValueError(
            "The feature names should match those that were passed during fit.\n"
            + (
                _listed("unseen at fit time", set(given) - set(fitted))
                + _listed("seen at fit time, yet now missing", set(fitted) - set(given))
                or "Feature names must be in the same order as they were in fit.\n"
            )
        )
    if n_columns != estimator.n_features_in_:
        raise ValueError(
            f"X has {n_columns} features, but {owner} is expecting {estimator.n_features_in_} "
            "features as input."
        )


def _check_settings(estimator: BaseEstimator, names: list[Any]) -> None:
    """Refuse a pandas parameter that names the columns in another order, as `X.std()` might."""
    for parameter, value in vars(estimator).items():
        labels = list(value.index) if hasattr(value, "iloc") else names
        if labels != names and Counter(labels) == Counter(names):
            raise ValueError(
                f"{parameter} has the columns of X in another order: {labels}, not {names}. "
                f"Pass {parameter}.loc[X.columns]."
            )


def _listed(heading: str, names: set[str]) -> str:
    shown = sorted(names)[:5] + ["..."] * (len(names) > 5)
    return "\n- ".join([f"Feature names {heading}:", *shown]) + "\n" if names else ""


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an `X` that is empty, or not 2-D."""
    if len(shape) < 2:
        found = "1D array" if shape else "scalar"
        raise ValueError(
            f"Expected 2D array, got {found} instead: X needs one row per observation. Reshape "
            "your data with X.reshape(-1, 1) for one column, or select it as frame[['name']]."
        )
    if len(shape) > 2:
        raise ValueError(
            f"X has {len(shape)} dimensions, but must be 2-D, with one row per observation."
        )
    for size, noun in zip(shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"X is empty: found array with 0 {noun}(s) (shape={shape}) while a minimum "
                "of 1 is required. Check the step that produced it."
            )
