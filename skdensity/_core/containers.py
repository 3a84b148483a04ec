"""Find what an array, list or data frame holds besides numbers, before a cast hides it.

NumPy would turn dates into counts of nanoseconds, parse text such as "12", and drop a mask, all
without a word. Data frames are recognised by their attributes, so reading imports no library.
"""

from __future__ import annotations

import datetime
import importlib.util
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

DATE_HINT = (
    "Convert them to numbers in a unit that you choose, such as days: "
    "(dates - dates.min()) / numpy.timedelta64(1, 'D')."
)
_TEXT_HINT = "Drop it or convert it to numbers, for instance with pandas.to_numeric."
_TIME_TYPES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_TIME_DTYPES = ("date", "time", "duration", "period")


def is_frame(value: Any) -> bool:
    """Tell a pandas or polars data frame from everything else."""
    return hasattr(value, "columns") and hasattr(value, "dtypes") and hasattr(value, "to_numpy")


def column_names(value: Any) -> list[Any] | None:
    """Return the names of the columns of any table that has them: pandas, polars, Arrow, Dask."""
    if _is_arrow(value):
        return list(value.column_names)
    return list(value.columns) if hasattr(value, "columns") and hasattr(value, "dtypes") else None


def named_table(array: np.ndarray, names: list[Any]) -> Any:
    """Return `array` as a table of whichever library is installed, or as it is if none is."""
    for library, build in (("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "table")):
        if importlib.util.find_spec(library):
            columns = dict(zip(names, array.T, strict=True))
            return getattr(importlib.import_module(library), build)(columns)
    return array


def named_as_in_fit(estimator: Any, points: np.ndarray) -> Any:
    """Return `points` under the names that `estimator` was fitted with, lest it warn."""
    names = list(getattr(estimator, "feature_names_in_", ()))
    return named_table(points, names) if len(names) == points.shape[1] else points


def _is_arrow(value: Any) -> bool:
    return hasattr(value, "column_names") and hasattr(value, "schema") and hasattr(value, "columns")


def to_numbers(value: Any, name: str, date_hint: str = DATE_HINT) -> np.ndarray:
    """Return `value` as a float64 array, with NaN for what is missing.

    A float64 array comes back without a copy, so callers must not write to the result.
    """
    if sparse.issparse(value):
        raise SparseInputError(
            f"{name} is a sparse matrix, but dense data is required. Use {name}.toarray()."
        )
    if np.ma.is_masked(value):
        raise ValueError(
            f"{name} has masked entries, which count as missing values. Drop or fill those rows."
        )
    if not is_frame(value) and not _is_arrow(value):
        return _plain_numbers(value, name, date_hint)
    dtypes = getattr(value, "dtypes", [None])
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in dtypes):
        return value.to_numpy(dtype=np.float64)
    result = np.empty(value.shape)
    for index, (label, column) in enumerate(_columns(value)):
        result[:, index] = _plain_numbers(column, f"Column {label!r} of {name}", date_hint)
    return result


class SparseInputError(TypeError, ValueError):
    """Sparse input: a TypeError in scikit-learn, and a ValueError like our other refusals."""


def _columns(frame: Any) -> Iterator[tuple[Any, Any]]:
    if _is_arrow(frame):
        return zip(frame.column_names, frame.columns, strict=True)
    if hasattr(frame, "iter_columns"):
        return ((column.name, column) for column in frame.iter_columns())
    return iter(frame.items())


def _plain_numbers(value: Any, name: str, date_hint: str) -> np.ndarray:
    dates = ValueError(f"{name} holds dates or times, not numbers. {date_hint}")
    if str(getattr(value, "dtype", "")).lower().startswith(_TIME_DTYPES):
        raise dates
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
