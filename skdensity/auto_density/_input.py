"""The arguments of `AutoDensity`, read and checked. Each refusal names its column."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._columns.detection import TYPES
from .._columns.model import ColumnModel
from .._core.validation import check_option
from .._tables.features import check_X
from .._tables.numbers import as_float_array
from .._tables.per_column import check_feature
from .._tables.table import column_names, is_frame

# A component has a full covariance matrix, so time grows as the cube of the columns.
MOST_COLUMNS = 200
# Differences of larger values, and the tails beyond them, would overflow.
_LARGEST = 1e290


def read_table(estimator: Any, X: Any, *, reset: bool) -> np.ndarray:
    """Return `X` as a float64 array in which NaN is missing."""
    shape: Any = getattr(X, "shape", ())
    if reset and len(shape) == 2:
        _check_width(shape[1])
    if is_frame(X):
        _refuse_labels(X)
    if isinstance(X, np.ma.MaskedArray) and X.dtype.kind in "fiub":
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    array = check_X(estimator, X, reset=reset, allow_nan=True)
    _check_width(array.shape[1])
    return array


def _check_width(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, and AutoDensity takes at most {MOST_COLUMNS}. Select "
            "the columns that matter, or reduce them first, for instance with "
            "sklearn.decomposition.PCA."
        )


def _refuse_labels(frame: Any) -> None:
    for name, dtype in zip(frame.columns, frame.dtypes, strict=True):
        kind = str(dtype).lower()
        if kind.startswith(("categor", "enum", "dictionary")):
            held = "categories"
        elif kind.startswith(("str", "large_str", "utf8")) or (
            kind == "object" and any(isinstance(item, str) for item in np.ravel(frame[name]))
        ):
            held = "text"
        else:
            continue
        raise ValueError(
            f"Column {name!r} of X holds {held}, not numbers. Drop it, or number its labels with "
            f"sklearn.preprocessing.OrdinalEncoder().fit_transform(X[[{name!r}]]), which keeps "
            "NaN. If the labels spell numbers, use pandas.to_numeric."
        )


def read_scores(estimator: Any, Z: Any) -> np.ndarray:
    """Check the input of `inverse_transform`, which has names only if `transform` gave it some."""
    if is_frame(Z) and hasattr(estimator, "feature_names_in_"):
        return check_X(estimator, Z, reset=False, allow_inf=True, allow_nan=True)
    scores = as_float_array(Z, "X", allow_inf=True, allow_nan=True)
    if scores.ndim != 2 or scores.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has shape {scores.shape}, but must be 2-D, with {estimator.n_features_in_} "
            "features."
        )
    return scores


def labels_of(estimator: Any) -> list[str]:
    """Return each column as messages call it: its quoted name, or its position."""
    names = getattr(estimator, "feature_names_in_", range(estimator.n_features_in_))
    return [repr(name) for name in names]


def position_of(estimator: Any, feature: Any) -> int:
    """Return the position of a column that is given by position or by name."""
    names = getattr(estimator, "feature_names_in_", [])
    return check_feature(feature, names, estimator.n_features_in_)


def _per_column(estimator: Any, name: str, is_single: bool, default: Any) -> list[Any]:
    """Return a parameter that is one value for all, a list or a dict, as a list."""
    value, d = getattr(estimator, name), estimator.n_features_in_
    if is_single:
        return [value] * d
    if isinstance(value, Mapping):
        try:
            named = {position_of(estimator, key): item for key, item in value.items()}
        except ValueError as error:
            raise ValueError(f"{name} has a key that is no column of X. {error}") from None
        return [named.get(j, default) for j in range(d)]
    if not isinstance(value, Sequence | np.ndarray) or len(value) != d:
        raise ValueError(
            f"{name} must be one value for all columns, a list with one for each of the {d} "
            f"columns, or a dict by name or position; got {value!r}."
        )
    return list(value)


def read_column_types(estimator: Any) -> list[str]:
    """Return each column's type, or "auto"."""
    types = _per_column(estimator, "column_types", isinstance(estimator.column_types, str), "auto")
    return [str(check_option(each, "column_types", ("auto", *TYPES))) for each in types]


def _is_pair(value: Any) -> bool:
    listed = isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim == 1)
    return listed and len(value) == 2 and all(isinstance(end, numbers.Real | None) for end in value)


def read_supports(estimator: Any) -> list[tuple[float, float]]:
    """Return each column's two bounds, which are infinite where none is given."""
    is_single, supports = estimator.support is None or _is_pair(estimator.support), []
    pairs = _per_column(estimator, "support", is_single, None)
    for label, pair in zip(labels_of(estimator), pairs, strict=True):
        ends = (None, None) if pair is None else pair if _is_pair(pair) else (np.nan, np.nan)
        low = -np.inf if ends[0] is None else float(ends[0])
        high = np.inf if ends[1] is None else float(ends[1])
        if not low < high:
            raise ValueError(
                f"The support of column {label} must be a pair (low, high) with low < high, and "
                f"None for an open end; got {pair!r}."
            )
        supports.append((low, high))
    return supports


def check_column(x: np.ndarray, label: str, support: tuple[float, float]) -> None:
    """Refuse a column that cannot be fitted."""
    if np.isnan(x).all():
        raise ValueError(f"Column {label} is missing in every row that has weight. Drop it.")
    for extreme in (float(np.nanmin(x)), float(np.nanmax(x))):
        if not support[0] <= extreme <= support[1]:
            raise ValueError(
                f"Column {label} holds {extreme!r}, which is outside its support {support}. Widen "
                "the support, or replace such values with NaN."
            )
        if abs(extreme) > _LARGEST:
            raise ValueError(
                f"Column {label} holds {extreme:.3g}, which is too large to compute with. If it "
                "stands for a missing value, replace it with NaN. Otherwise rescale the column."
            )


def read_given(estimator: Any, given: Any, columns: Sequence[ColumnModel]) -> np.ndarray:
    """Return the row that `given` describes, with NaN for the other cells."""
    row, labels = np.full(len(columns), np.nan), labels_of(estimator)
    if given is None:
        return row
    if column_names(given) is not None or not hasattr(given, "items"):
        raise ValueError(
            "given must map columns, by name or position, to one value each, such as {'age': 40}. "
            f"One row of a data frame, frame.iloc[i], does too. Got a {type(given).__name__}."
        )
    for feature, value in given.items():
        j = position_of(estimator, feature)
        cell = as_float_array(value, f"given[{feature!r}]", allow_nan=True)
        if cell.size != 1:
            raise ValueError(f"given[{feature!r}] must be one number, got {value!r}.")
        row[j] = cell.item()
        if not columns[j].admits(row[[j]])[0]:
            raise ValueError(
                f"Column {labels[j]} cannot take the given value {cell.item()!r}. The nearest that "
                f"it can take is {columns[j].nearest(row[[j]]).item()!r}."
            )
    return row
