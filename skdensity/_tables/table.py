"""The one place that tells data frames from arrays, and that builds them, through narwhals."""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
from sklearn.base import BaseEstimator


class Table(NamedTuple):
    """What a user passed as data. Only a data frame has `names` and a `library`."""

    data: Any
    names: list[Any] | None = None
    library: str | None = None  # The name of its module: "pandas", "polars", "pyarrow".
    row_labels: Any = None  # The index of a pandas frame or series.

    def columns(self) -> list[Any]:
        """Return a frame's columns, as its library's own series."""
        if self.row_labels is not None:
            return [column for _, column in self.data.items()]
        return list(self.data.columns if self.library == "pyarrow" else self.data.iter_columns())


def open_table(value: Any) -> Table:
    """Look at what `value` is. A lazy frame is computed, and a `Table` comes back as it is."""
    if isinstance(value, Table):
        return value
    if nw.dependencies.is_pandas_like_series(value):
        return Table(value, row_labels=value.index)
    # narwhals refuses the repeated names that pandas and Arrow allow, and Arrow's record batches.
    if nw.dependencies.is_pandas_like_dataframe(value):
        return Table(value, list(value.columns), "pandas", value.index)
    arrow = nw.dependencies.get_pyarrow()
    if arrow and isinstance(value, arrow.Table | arrow.RecordBatch):
        return Table(arrow.table(value), value.column_names, "pyarrow")
    if nw.dependencies.is_dask_dataframe(value):
        return open_table(value.compute())
    frame = nw.from_native(value, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        return open_table(frame.collect().to_native())
    if not isinstance(frame, nw.DataFrame):
        return Table(value)
    if not frame.implementation.is_polars():
        return open_table(frame.to_native() if frame is value else frame.to_arrow())
    return Table(frame.to_native(), frame.columns, "polars")


def count_rows(value: Any) -> int | None:
    """Return the length of a table, an array, a series or a list, and None for a single value."""
    if shape := getattr(value := open_table(value).data, "shape", ()):
        return int(shape[0])
    is_single = isinstance(value, str | Mapping | np.ndarray) or not hasattr(value, "__len__")
    return None if is_single else len(value)


def take_rows(value: Any, rows: np.ndarray) -> Any:
    """Return the rows at these positions, in the container that they came in."""
    table = open_table(value)
    if table.row_labels is not None:
        return table.data.iloc[rows]
    if isinstance(value := table.data, list | tuple):
        return [value[row] for row in rows]
    if type(value).__module__.startswith("pyarrow"):
        return value.take(rows)
    return (value.tocsr() if hasattr(value, "tocsr") else value)[rows]


def column_names(value: Any) -> list[Any] | None:
    """Return the names of a data frame's columns, and None for anything else."""
    return open_table(value).names


def default_library() -> str | None:
    """Return the first library of data frames that is installed."""
    return next(filter(importlib.util.find_spec, ("pandas", "polars", "pyarrow")), None)


def build_frame(
    columns: Sequence[Any], names: Sequence[Any], library: str | None = None, row_labels: Any = None
) -> Any:
    """Return a data frame of `library`, by default of the first that is installed, else an array.

    The columns are arrays or that library's series. Only pandas has a use for `row_labels`.
    """
    if (library := library or default_library()) is None:
        return np.column_stack(columns)
    module = importlib.import_module(library)
    if library == "pandas":
        frame = module.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis=1)
        return frame if row_labels is None else frame.set_axis(row_labels, axis=0)
    if library == "pyarrow":
        return module.table(list(columns), names=list(map(str, names)))
    return module.DataFrame(dict(zip(map(str, names), columns, strict=True)))


def named_as_in_fit(estimator: BaseEstimator, points: np.ndarray) -> Any:
    """Return `points` under the names that `estimator` was fitted with, lest it warn."""
    names = list(getattr(estimator, "feature_names_in_", ()))
    return build_frame(list(points.T), names) if len(names) == points.shape[1] else points
