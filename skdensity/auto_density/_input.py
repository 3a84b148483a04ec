"""The settings of `AutoDensity` and its training table, checked. Each refusal names its column."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._columns.detection import TYPES
from .._core.validation import check_option
from .._tables.per_column import is_listed, per_column
from .._tables.schema import Schema

# A component has a full covariance matrix, so time grows as the cube of the columns.
MOST_COLUMNS = 200
# Differences of larger values, and the tails beyond them, would overflow.
_LARGEST = 1e290
_TYPES = ("auto", *TYPES, "categorical", "datetime", "identifier", "empty")


def check_width(n_columns: int) -> None:
    """Refuse a table that is too wide, before any work on its cells."""
    if n_columns > MOST_COLUMNS:
        raise ValueError(
            f"X has {n_columns:,} columns, and AutoDensity takes at most {MOST_COLUMNS}. Select "
            "the columns that matter, or reduce them first, for instance with "
            "sklearn.decomposition.PCA."
        )


def read_column_types(column_types: Any, names: Sequence[Any]) -> list[str]:
    """Return each column's type, or "auto"."""
    types = per_column(column_types, "column_types", names, "auto")
    types = [str(check_option(each, "column_types", _TYPES)) for each in types]
    # A column that was empty in one fit may have values in the next.
    return ["auto" if each == "empty" else each for each in types]


def read_supports(support: Any, names: Sequence[Any], schema: Schema) -> list[tuple[float, float]]:
    """Return each column's two bounds, which are infinite where none is given.

    One pair for all the columns bounds those that hold numbers.
    """
    pairs, supports = per_column(support, "support", names, pairs=True), []
    for_all = not isinstance(support, Mapping) and all(pair is support for pair in pairs)
    for j, (name, pair, field) in enumerate(zip(names, pairs, schema.columns, strict=True)):
        is_number = field.kind in ("number", "boolean")
        if pair is None or field.kind == "empty" or (for_all and not is_number):
            pair = (None, None)
        ends = list(pair) if is_listed(pair) else []
        if field.clock is not None:
            ends = [None if e is None else schema.encode_column(j, e, "support")[0] for e in ends]
        elif not is_number and any(end is not None for end in ends):
            raise ValueError(f"Column {name!r} holds labels, which have no support. Leave it out.")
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


def check_columns(
    X: np.ndarray, names: Sequence[Any], schema: Schema, supports: Sequence[tuple[float, float]]
) -> None:
    """Refuse a column that cannot be fitted."""
    if all(field.kind == "empty" for field in schema.columns):
        raise ValueError("Every cell of X is missing, in the rows that have weight.")
    for j, (name, support) in enumerate(zip(names, supports, strict=True)):
        if schema.columns[j].kind == "empty":
            continue
        for extreme in (float(np.nanmin(X[:, j])), float(np.nanmax(X[:, j]))):
            if not support[0] <= extreme <= support[1]:
                raise ValueError(
                    f"Column {name!r} holds {schema.decode_column(j, extreme, False)}, which is "
                    "outside its support. Widen the support, or replace such values with NaN."
                )
            if abs(extreme) > _LARGEST:
                raise ValueError(
                    f"Column {name!r} holds {extreme:.3g}, which is too large to compute with. If "
                    "it stands for a missing value, replace it with NaN. Otherwise rescale it."
                )
