"""Arrays, lists and data frames as numbers, with a refusal of whatever a cast would hide.

NumPy would turn dates into counts of nanoseconds, parse text such as "12", and drop a mask, all
without a word. Arrays come back as float64 and may be the caller's own: never write to them.
"""

from __future__ import annotations

import datetime
import math
import numbers
from typing import Any

import numpy as np
from scipy import sparse

from .._core.runtime import row_chunks
from .cells import read_cells
from .table import open_table
from .writing import python_objects

DATE_HINT = (
    "Convert them to numbers in a unit that you choose, such as days: "
    "(dates - dates.min()) / numpy.timedelta64(1, 'D')."
)
_TEXT_HINT = "Drop it or convert it to numbers, for instance with pandas.to_numeric."
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_TIME_DTYPES = ("date", "time", "duration", "period")


def to_numbers(value: Any, name: str, date_hint: str = DATE_HINT) -> np.ndarray:
    """Return `value` as a float64 array, with NaN for what is missing."""
    table = open_table(value)
    value = table.data
    if sparse.issparse(value):
        raise SparseInputError(
            f"{name} is a sparse matrix, but dense data is required. Use {name}.toarray()."
        )
    if np.ma.is_masked(value):
        filled, kept = np.full(value.shape, np.nan), ~np.ma.getmaskarray(value)
        filled[kept] = _plain_numbers(np.asarray(value)[kept], name, date_hint)
        return filled
    if table.names is None:
        return _plain_numbers(value, name, date_hint)
    dtypes = getattr(value, "dtypes", [None])
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in dtypes):
        return value.to_numpy(dtype=np.float64)
    result = np.empty(value.shape)
    for index, (label, column) in enumerate(zip(table.names, table.columns(), strict=True)):
        result[:, index] = _plain_numbers(column, f"Column {label!r} of {name}", date_hint)
    return result


class SparseInputError(TypeError, ValueError):
    """Sparse input: a TypeError in scikit-learn, and a ValueError like our other refusals."""


def _plain_numbers(value: Any, name: str, date_hint: str) -> np.ndarray:
    dates = ValueError(f"{name} holds dates or times, not numbers. {date_hint}")
    if str(getattr(value, "dtype", "")).lower().startswith(_TIME_DTYPES):
        raise dates
    # NumPy would read the nulls of an Arrow dictionary as one of its values.
    if str(getattr(value, "type", getattr(value, "dtype", ""))).startswith("dictionary"):
        value = python_objects(read_cells(value, name))
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: give every row the same length.") from error
    if array.dtype.kind in "mM":
        raise dates
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if array.dtype.kind in "SUT":
        raise ValueError(f"{name} holds text, not numbers. {_TEXT_HINT}")
    if array.dtype.kind == "V":
        raise ValueError(
            f"{name} is a structured array. Convert it with "
            "numpy.lib.recfunctions.structured_to_unstructured."
        )
    if array.dtype.kind == "O":
        kinds = {type(item) for item in array.flat}
        if any(issubclass(kind, str | bytes) for kind in kinds):
            raise ValueError(f"{name} holds text, not numbers. {_TEXT_HINT}")
        if any(issubclass(kind, _TIME_TYPES) for kind in kinds):
            raise dates
        if not all(issubclass(kind, numbers.Real) for kind in kinds):
            array = np.vectorize(_missing_to_nan, otypes=[object])(array)
    return np.asarray(array, dtype=np.float64)


def _missing_to_nan(item: Any) -> Any:
    return np.nan if item is None or type(item).__name__ == "NAType" else item


def check_finite(
    array: np.ndarray, name: str, allow_inf: bool, allow_nan: bool, labels: list[Any] | None = None
) -> None:
    table = np.atleast_1d(array)
    for rows in row_chunks(len(table), math.prod(table.shape[1:]), cells=2**20):
        bad = np.isnan(table[rows]) if allow_inf else ~np.isfinite(table[rows])
        if allow_nan:
            bad &= ~np.isnan(table[rows])
        if not bad.any():
            continue
        first = np.argwhere(bad)[0]
        place = f" in row {rows.start + first[0]}" if array.ndim else ""
        if array.ndim == 2:
            place += f", column {labels[first[1]]!r}" if labels else f", column {first[1]}"
        if np.isnan(table[rows][tuple(first)]):
            raise ValueError(
                f"{name} contains NaN (a missing value){place}. Drop or impute the missing values."
            )
        raise ValueError(f"{name} contains infinity{place}. Drop those rows or correct them.")


def as_float_array(
    value: Any,
    name: str,
    allow_inf: bool = False,
    date_hint: str = DATE_HINT,
    allow_nan: bool = False,
) -> np.ndarray:
    """Return a scalar, list, array, series or frame of numbers as a float64 array."""
    try:
        array = to_numbers(value, name, date_hint)
    except TypeError as error:
        raise ValueError(f"{name} must hold numbers: {error}") from error
    check_finite(array, name, allow_inf, allow_nan)
    return array


def check_per_row(
    value: Any, name: str, shape: tuple[int, ...], allow_inf: bool = False, allow_nan: bool = False
) -> np.ndarray:
    """Return a scalar, `(n,)` or `(n, d)` keyword as a 2-D array that broadcasts to `shape`.

    The result has shape `(1, 1)`, `(n, 1)` or `(n, d)`. Rows match by position.
    """
    array = as_float_array(value, name, allow_inf, allow_nan=allow_nan)
    n_rows, n_columns = shape
    if array.ndim == 0:
        return array.reshape(1, 1)
    if array.shape not in ((n_rows,), (n_rows, 1), (n_rows, n_columns)):
        raise ValueError(
            f"{name} has shape {array.shape}, which does not match X, of shape {tuple(shape)}. "
            f"Give one number, one per row (length {n_rows}), or one per cell."
        )
    return array.reshape(n_rows, -1)
