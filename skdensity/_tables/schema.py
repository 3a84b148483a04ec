"""A table with labels, dates and gaps as a matrix of floats, and back."""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
from scipy import sparse

from .cells import RawColumn, object_array, read_cells
from .clock import to_wall_clock
from .field import Field, learn_field
from .labels import UNSEEN
from .numbers import check_finite, to_numbers
from .table import Table, build_frame, default_library, open_table
from .writing import python_objects, write_cells

__all__ = ["UNSEEN", "Field", "Schema", "as_cells"]

_DECLARED = {None: None, "auto": None, "label": "label", "categorical": "label"}
_DECLARED |= {"datetime": "datetime", "identifier": "identifier", "empty": "empty"}


@dataclass(frozen=True, eq=False)
class Schema:
    """The columns of a training table. `Field` says what the floats of each kind mean."""

    columns: list[Field]
    library: str | None

    @classmethod
    def learn(
        cls,
        table: Any,
        name: str = "X",
        declared: Sequence[str | None] | None = None,
        weights: np.ndarray | None = None,
    ) -> tuple[Schema, np.ndarray]:
        """Return the schema of a table or of one column, and its matrix: never write to that.

        `declared` has for each column None or "auto", "label" or "categorical", "datetime",
        "identifier", "empty", or any other word for numbers. Rows whose `weights` are 0 are
        encoded, but teach nothing.
        """
        table = as_cells(table, name)
        columns, fields = _split(table), []
        rows = slice(None) if weights is None or weights.all() else weights > 0
        kinds = [_DECLARED.get(word, "number") for word in declared or [None] * len(columns)]
        plain = _plain_matrix(table) if set(kinds) <= {None, "number"} else None
        matrix = _blank(table, len(columns)) if plain is None else plain
        for j, (label, column) in enumerate(columns):
            title = _title(label, name, table)
            field, cells = learn_field(label, read_cells(column, title), title, kinds[j], rows)
            fields.append(field)
            if plain is None:
                matrix[:, j] = field.encode(cells)
        check_finite(matrix, name, False, True, table.names)
        return cls(fields, table.library), matrix

    @property
    def all_numbers(self) -> bool:
        """Whether no column held text or dates. Numbers may still serve as labels."""
        return all(field.is_numeric for field in self.columns)

    def encode(self, table: Any, name: str = "X", allow_inf: bool = False) -> np.ndarray:
        """Return the matrix of a table whose columns are in the fitted order: never write to it."""
        table = as_cells(table, name)
        is_plain = all(field.kind in ("number", "boolean") for field in self.columns)
        matrix = _plain_matrix(table) if is_plain else None
        if matrix is None or matrix.shape[1] != len(self.columns):
            matrix = _blank(table, len(self.columns))
            for j, (field, column, title) in enumerate(self._matched(table, name)):
                matrix[:, j] = field.encode(field.understand(read_cells(column, title), title))
        check_finite(matrix, name, allow_inf, True, table.names)
        return matrix

    def encode_column(self, j: int, values: Any, name: str = "X") -> np.ndarray:
        """Return the floats for one value of column `j`, or for an array of any shape."""
        field = self.columns[j]
        title, data = f"Column {field.name!r} of {name}", as_cells(values, name).data
        is_array = isinstance(data, np.ndarray)
        cells = read_cells(data.ravel() if is_array else data, title)
        return field.encode(field.understand(cells, title)).reshape(data.shape if is_array else -1)

    def decode_column(self, j: int, values: Any, rounded: bool = True) -> np.ndarray:
        """Return floats of any shape as an array of column `j`'s numbers, labels or times."""
        values = np.asarray(values, dtype=np.float64)
        cells = self.columns[j].decode(values.ravel(), rounded)
        return write_cells(cells, None).reshape(values.shape)

    def decode(self, matrix: np.ndarray, row_labels: Any = None, rounded: bool = True) -> Any:
        """Return a frame like the fitted one. After an array, it is of any installed library."""
        if (library := self.library or default_library()) is None:
            return self.decode_array(matrix, rounded)
        pairs = zip(self.columns, matrix.T, strict=True)
        columns = [write_cells(field.decode(x, rounded), library) for field, x in pairs]
        return build_frame(columns, [field.name for field in self.columns], library, row_labels)

    def decode_array(self, matrix: np.ndarray, rounded: bool = False) -> np.ndarray:
        """Return an array of floats if `all_numbers`, and otherwise of objects."""
        result = np.empty(matrix.shape, dtype=np.float64 if self.all_numbers else object)
        for j, field in enumerate(self.columns):
            cells = field.decode(matrix[:, j], rounded or field.kind not in ("number", "boolean"))
            result[:, j] = cells.values if cells.kind == "number" else python_objects(cells)
        return result

    def fill(self, table: Any, matrix: np.ndarray, name: str = "X", rounded: bool = True) -> Any:
        """Return a copy of `table` as a frame, with its gaps taken from `matrix`.

        Other cells stay as they are, except that numbers and dates in text become what they say.
        """
        table = as_cells(table, name)
        library = table.library or self.library or default_library()
        columns = []
        for j, (field, column, title) in enumerate(self._matched(table, name)):
            cells = field.understand(read_cells(column, title), title)
            gaps = np.isnan(field.encode(cells)) & ~np.isnan(matrix[:, j]) & (field.kind != "empty")
            if table.library and cells.dtype and not gaps.any():
                columns.append(column.reset_index(drop=True) if library == "pandas" else column)
                continue
            if gaps.any():
                cells = _filled(cells, gaps, field.decode(matrix[gaps, j], rounded))
            filled = write_cells(cells, library)
            is_measured = table.library and cells.kind != "coded"
            columns.append(_only_in(gaps, filled, column, library) if is_measured else filled)
        names = table.names or [field.name for field in self.columns]
        return build_frame(columns, names, library, table.row_labels)

    def _matched(self, table: Table, name: str) -> list[tuple[Field, Any, str]]:
        """Return each field, its column of `table`, and what messages call that."""
        columns = _split(table)
        if len(columns) != len(self.columns):
            raise ValueError(
                f"{name} has {len(columns)} column(s), but it had {len(self.columns)} in fit."
            )
        pairs = zip(self.columns, columns, strict=True)
        return [(field, column, _title(label, name, table)) for field, (label, column) in pairs]

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"columns": [field.to_state() for field in self.columns], "library": self.library}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Schema:
        """Undo `to_state`."""
        return cls([Field.from_state(field) for field in state["columns"]], state["library"])


def as_cells(value: Any, name: str) -> Table:
    """Return a table whose data are a frame, a series or an array, with each cell as it was."""
    table = open_table(value)
    data, pandas, arrow = table.data, nw.dependencies.get_pandas(), nw.dependencies.get_pyarrow()
    if table.library or isinstance(data, np.ma.MaskedArray) or nw.dependencies.is_into_series(data):
        return table
    if arrow and isinstance(data, arrow.Array):
        return Table(arrow.chunked_array([data]))
    if pandas and isinstance(data, pandas.Index | pandas.api.extensions.ExtensionArray):
        return Table(pandas.Series(data))
    if sparse.issparse(data):
        to_numbers(data, name)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: give every row the same length.") from error
    if array.dtype.kind in "cV":
        to_numbers(array, name)
    # NumPy turns the numbers of a list into text if any text is among them.
    is_mixed = array.dtype.kind in "SU" and not isinstance(data, np.ndarray)
    return Table(np.array(data, dtype=object) if is_mixed else array)


def _split(table: Table) -> list[tuple[Any, Any]]:
    """Return the name or position of each column, and the column."""
    if table.names is not None:
        return list(zip(table.names, table.columns(), strict=True))
    if getattr(table.data, "ndim", 1) == 1:
        return [(getattr(table.data, "name", None) or 0, table.data)]
    if table.data.ndim != 2:
        raise ValueError(f"Expected a table or a column, got the shape {table.data.shape}.")
    return list(enumerate(table.data.T))


def _title(label: Any, name: str, table: Table) -> str:
    is_column = table.names is None and getattr(table.data, "ndim", 1) == 1
    return name if is_column else f"Column {label!r} of {name}"


def _blank(table: Table, n_columns: int) -> np.ndarray:
    return np.empty((len(table.data), n_columns), order="F")


def _plain_matrix(table: Table) -> np.ndarray | None:
    """Return a table that holds NumPy's own numbers as floats, without a copy if they are."""
    data = table.data
    if type(data) is np.ndarray and data.ndim == 2 and data.dtype.kind in "fiub":
        return data.astype(np.float64, copy=False)
    if table.library == "pandas" and all(
        isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in data.dtypes
    ):
        return data.to_numpy(dtype=np.float64)
    return None


def _filled(cells: RawColumn, gaps: np.ndarray, new: RawColumn) -> RawColumn:
    if cells.kind == "coded":
        values = cells.values.astype(np.intp)
        values[gaps] = np.where(new.values < 0, -1, new.values + len(cells.levels))
        used = np.isin(np.arange(len(new.levels)), new.values)
        # A label that fills no gap must not join the levels of a category.
        levels = object_array(new.levels)
        levels[~used] = levels[used.argmax()]
        dtype = cells.dtype if len(cells.levels) else new.dtype
        return RawColumn("coded", values, dtype, [*cells.levels, *levels])
    values = cells.values.copy()
    values[gaps] = new.values
    if new.time_zone and not cells.time_zone:
        values[gaps] = to_wall_clock(new.values, new.time_zone)
    if cells.kind == "boolean" and new.kind == "number":
        return RawColumn("number", values, {})
    return cells._replace(values=values)


def _only_in(gaps: np.ndarray, filled: Any, column: Any, library: str | None) -> Any:
    """Keep the other cells of `column` to the last digit, which a float may not hold."""
    if library == "pyarrow":
        if filled.type != column.type:
            return filled
        return importlib.import_module("pyarrow.compute").if_else(gaps, filled, column)
    if filled.dtype != column.dtype:
        return filled
    if library == "pandas":
        return column.reset_index(drop=True).mask(gaps, filled)
    return filled.zip_with(type(filled)(gaps), column)
