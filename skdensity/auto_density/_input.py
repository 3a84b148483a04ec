"""The arguments of `AutoDensity`, read and checked. Each refusal names its column."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._columns.detection import TYPES
from .._columns.model import ColumnModel
from .._core.runtime import row_chunks
from .._core.validation import check_option
from .._tables.features import check_X
from .._tables.numbers import as_float_array
from .._tables.per_column import check_feature, is_listed, per_column
from .._tables.table import Table, open_table

# A component has a full covariance matrix, so time grows as the cube of the columns.
MOST_COLUMNS = 200
# Differences of larger values, and the tails beyond them, would overflow.
_LARGEST = 1e290


def read_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> np.ndarray:
    """Return `X` as a float64 array in which NaN is missing."""
    if isinstance(X, np.ma.MaskedArray) and X.dtype.kind in "fiub":
        X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
    table = open_table(X)
    if table.names is not None:
        _refuse_labels(table)
    array = check_X(estimator, X if table.names is None else table, reset=reset, allow_nan=True)
    _check_width(array.shape[1])
    return array


def _check_width(n_columns: int) -> None:
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, and AutoDensity takes at most {MOST_COLUMNS}. Select "
            "the columns that matter, or reduce them first, for instance with "
            "sklearn.decomposition.PCA."
        )


def _refuse_labels(table: Table) -> None:
    for name, column in zip(table.names or (), table.columns(), strict=True):
        kind = str(column.type if table.library == "pyarrow" else column.dtype).lower()
        if kind.startswith(("categor", "enum", "dictionary<values=str")):
            held = "categories"
        elif kind.startswith(("str", "large_str", "utf8")) or (
            kind == "object" and any(isinstance(item, str) for item in column)
        ):
            held = "text"
        else:
            continue
        raise ValueError(
            f"Column {name!r} of X holds {held}, not numbers. Drop it, or number its labels with "
            f"sklearn.preprocessing.OrdinalEncoder().fit_transform(X[[{name!r}]]), which keeps "
            "NaN. If the labels spell numbers, use pandas.to_numeric."
        )


def read_column_types(column_types: Any, names: Sequence[Any]) -> list[str]:
    """Return each column's type, or "auto"."""
    types = per_column(column_types, "column_types", names, "auto")
    return [str(check_option(each, "column_types", ("auto", *TYPES))) for each in types]


def read_supports(support: Any, names: Sequence[Any]) -> list[tuple[float, float]]:
    """Return each column's two bounds, which are infinite where none is given."""
    supports = []
    for name, pair in zip(names, per_column(support, "support", names, pairs=True), strict=True):
        ends = [None, None] if pair is None else list(pair) if is_listed(pair) else []
        if len(ends) != 2 or not all(isinstance(end, numbers.Real | None) for end in ends):
            ends = [np.nan, np.nan]
        low = -np.inf if ends[0] is None else float(ends[0])
        high = np.inf if ends[1] is None else float(ends[1])
        if not low < high:
            raise ValueError(
                f"The support of column {name!r} must be a pair (low, high) with low < high, and "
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


def is_one_row(given: Any) -> bool:
    """Tell a dict or a series of single values from a table."""
    return given is None or (hasattr(given, "items") and open_table(given).names is None)


def read_given_row(given: Any, names: Sequence[Any], columns: Sequence[ColumnModel]) -> np.ndarray:
    """Return the row that `given` describes, with NaN for the other cells."""
    if not is_one_row(given):
        raise ValueError(
            "given must map columns, by name or position, to one value each, such as {'age': 40}. "
            f"One row of a data frame, frame.iloc[i], does too. Got a {type(given).__name__}."
        )
    row = np.full(len(columns), np.nan)
    for feature, value in () if given is None else given.items():
        cell = as_float_array(value, f"given[{feature!r}]", allow_nan=True)
        if cell.size != 1:
            raise ValueError(
                f"given[{feature!r}] must be one number, got {value!r}. For many rows, pass "
                "distribution a table."
            )
        row[check_feature(feature, names, len(names))] = cell.item()
    _check_possible(row[None], names, columns)
    return row


def read_given_table(
    given: Any, feature: int, names: Sequence[Any], columns: Sequence[ColumnModel]
) -> np.ndarray:
    """Return the rows of a table, with NaN for `feature` and for the columns that it lacks."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    table = open_table(given)
    cells = as_float_array(table, "given", allow_nan=True)
    if table.names is None and (cells.ndim != 2 or cells.shape[1] != len(names)):
        raise ValueError(
            "given must map columns to one value each, such as {'age': 40}, or be a data frame, or "
            f"a 2-D array with all {len(names)} columns and NaN where nothing is given. It has the "
            f"shape {cells.shape}."
        )
    X = np.full((len(cells), len(names)), np.nan)
    places = [check_feature(label, names, len(names)) for label in table.names or ()]
    X[:, slice(None) if table.names is None else places] = cells
    X[:, feature] = np.nan
    _check_possible(X, names, columns)
    return X


def _check_possible(X: np.ndarray, names: Sequence[Any], columns: Sequence[ColumnModel]) -> None:
    for x, name, column in zip(X.T, names, columns, strict=True):
        values = np.unique(x[~np.isnan(x)])
        for span in row_chunks(len(values)):
            if len(bad := values[span][~column.admits(values[span])][:1]):
                place = f", in row {np.argmax(x == bad)}" * (len(X) > 1)
                raise ValueError(
                    f"Column {name!r} cannot take the given value {bad.item()!r}{place}. The "
                    f"nearest that it can take is {column.nearest(bad).item()!r}."
                )
