"""Draws and fillings as the user's own table: its library, dtypes and decimals."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._columns.model import ColumnModel
from .._tables.schema import UNSEEN, Schema
from .._tables.table import Table


def to_possible_values(X: np.ndarray, cells: np.ndarray, columns: Sequence[ColumnModel]) -> None:
    """Move the `cells` of `X` to the nearest values that their columns can take."""
    for x, own, column in zip(X.T, cells.T, columns, strict=True):
        x[own] = column.as_drawn(column.nearest(x[own]))


def keep_within_supports(
    X: np.ndarray, cells: np.ndarray, columns: Sequence[ColumnModel], schema: Schema
) -> None:
    """Move the `cells` of `X` that rounding would carry out of a support."""
    for x, own, column, field in zip(X.T, cells.T, columns, schema.columns, strict=True):
        if field.decimals is not None and np.isfinite(column.support).any():
            low, high = np.multiply(column.support, unit := 10.0**field.decimals)
            x[own] = x[own].clip(np.ceil(low - 1e-9) / unit, np.floor(high + 1e-9) / unit)


def filled_array(schema: Schema, table: Table, filled: np.ndarray) -> np.ndarray:
    """Return the floats `filled` as an array, in which the new labels of `table` stay."""
    array = schema.decode_array(filled)
    for j, field in enumerate(schema.columns):
        if field.categories is not None or field.kind == "identifier":
            own = (filled[:, j] == UNSEEN) | (field.kind == "identifier")
            cells = table.columns()[j] if table.library else table.data[:, j]
            array[own, j] = np.asarray(cells)[own] if own.any() else array[own, j]
    return array


def unrounded_in(schema: Schema, exact: np.ndarray) -> Schema:
    """Return the schema that keeps all the decimals of the columns that `exact` marks."""
    pairs = zip(schema.columns, exact, strict=True)
    fields = [dataclasses.replace(f, decimals=None) if kept else f for f, kept in pairs]
    return dataclasses.replace(schema, columns=fields)
