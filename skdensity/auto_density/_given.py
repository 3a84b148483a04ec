"""The argument `given`, as one row or as a table, in the floats of the fitted schema."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._columns.model import ColumnModel
from .._core.runtime import row_chunks, warn
from .._tables.per_column import check_feature
from .._tables.schema import Schema, as_cells
from .._tables.table import open_table
from .._tables.text import quoted
from ..exceptions import ColumnTypeWarning


def is_one_row(given: Any) -> bool:
    """Tell a dict or a series of single values from a table."""
    return given is None or (hasattr(given, "items") and open_table(given).names is None)


def read_row(
    given: Any, names: Sequence[Any], schema: Schema, columns: Sequence[ColumnModel]
) -> np.ndarray:
    """Return the row that `given` describes, with NaN for the other cells."""
    if not is_one_row(given):
        raise ValueError(
            "given must map columns, by name or position, to one value each, such as {'age': 40}. "
            f"One row of a data frame, frame.iloc[i], does too. Got a {type(given).__name__}."
        )
    row = np.full(len(columns), np.nan)
    for feature, value in () if given is None else given.items():
        j = check_feature(feature, names, len(names))
        cell = schema.encode_column(j, value, "given").ravel()
        if len(cell) != 1:
            raise ValueError(
                f"given[{feature!r}] must be one number, label or date, got {value!r}. For many "
                "rows, pass distribution a table."
            )
        if _is_unseen(cell, columns[j])[0]:
            labels = schema.decode_column(j, columns[j].atoms).tolist()
            raise ValueError(
                f"Column {names[j]!r} had no label {value!r} in fit. It had {quoted(labels)}."
            )
        _check_possible(cell, j, names[j], schema, columns[j])
        row[j] = cell[0]
    return row


def read_table(
    given: Any, feature: int, names: Sequence[Any], schema: Schema, columns: Sequence[ColumnModel]
) -> np.ndarray:
    """Return the rows of a table, with NaN for `feature` and for the columns that it lacks."""
    table = as_cells(given, "given")
    shape = table.data.shape
    if table.names is None and (len(shape) != 2 or shape[1] != len(names)):
        raise ValueError(
            "given must map columns to one value each, such as {'age': 40}, or be a data frame, or "
            f"a 2-D array with all {len(names)} columns and NaN where nothing is given. It has the "
            f"shape {shape}."
        )
    places = list(range(len(names)))
    if table.names is not None:
        places = [check_feature(name, names, len(names)) for name in table.names]
    X = np.full((shape[0], len(names)), np.nan)
    for j, cells in zip(places, table.columns() if table.library else table.data.T, strict=True):
        if j == feature or not len(X):
            continue
        X[:, j] = schema.encode_column(j, cells, "given")
        if (unseen := _is_unseen(X[:, j], columns[j])).any():
            warn(
                f"Column {names[j]!r} of given has labels that it had not in fit, in "
                f"{unseen.sum():,} rows from row {unseen.argmax()} on. They are taken as missing.",
                ColumnTypeWarning,
            )
            X[unseen, j] = np.nan
        _check_possible(X[:, j], j, names[j], schema, columns[j])
    return X


def _is_unseen(x: np.ndarray, column: ColumnModel) -> np.ndarray:
    return np.asarray(column.has_labels & ~np.isnan(x) & ~np.isin(x, column.atoms))


def _check_possible(x: np.ndarray, j: int, name: Any, schema: Schema, column: ColumnModel) -> None:
    values = np.unique(x[~np.isnan(x)])
    if np.isinf(values).any():
        raise ValueError(f"Column {name!r} of given contains infinity. Correct it, or pass NaN.")
    for span in row_chunks(len(values)):
        if len(bad := values[span][~column.admits(values[span])][:1]):
            value, nearest = schema.decode_column(j, np.r_[bad, column.nearest(bad)], False)
            place = f", in row {np.argmax(x == bad)}" * (len(x) > 1)
            raise ValueError(
                f"Column {name!r} cannot take the given value {value}{place}. The nearest that it "
                f"can take is {nearest}."
            )
