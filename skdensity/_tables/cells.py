"""One column of any library, read into NumPy, with a note of its dtype for the way back."""

from __future__ import annotations

import datetime
import decimal
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np

from .clock import microseconds, zone_name

TIME_KINDS = ("datetime", "time", "duration")
_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)


class RawColumn(NamedTuple):
    """The contents of a column."""

    kind: str
    """"number", "boolean", one of `TIME_KINDS`, or "coded"."""
    values: np.ndarray
    """Floats with NaN for a gap, and times in microseconds, from 1970 in UTC if they are dates.
    If coded, positions in `levels`, with -1 for a gap."""
    dtype: dict[str, Any]
    """Plain data from which `write_cells` makes the same dtype. A category has "levels"."""
    levels: Sequence[Any] = ()
    time_zone: str | None = None

    def coded(self) -> RawColumn:
        """Return numbers or booleans as positions among their distinct values."""
        if self.kind == "coded":
            return self
        distinct, codes = np.unique(self.values, return_inverse=True)
        levels = [None if x != x else int(x) if x.is_integer() else x for x in distinct.tolist()]
        if self.kind == "boolean":
            levels = [None if level is None else bool(level) for level in levels]
        return _coded(codes, levels, self.dtype)

    def level_counts(self) -> np.ndarray:
        """Return how many cells have each level."""
        return np.bincount(self.values.astype(np.intp) + 1, minlength=len(self.levels) + 1)[1:]

    def with_levels_as(self, kind: str, values: Any, time_zone: str | None = None) -> RawColumn:
        """Return coded cells with each level replaced by its number in `values`."""
        return RawColumn(kind, np.append(values, np.nan)[self.values], self.dtype, (), time_zone)


class CellTypeError(TypeError, ValueError):
    """A cell that is no value: a TypeError in scikit-learn, and a ValueError like our others."""


def read_cells(column: Any, name: str) -> RawColumn:
    """Read a series, an Arrow array or a 1-D array. The values may be the caller's own array."""
    arrow = nw.dependencies.get_pyarrow()
    try:
        if nw.dependencies.is_pandas_like_series(column):
            return _read_pandas(column)
        if nw.dependencies.is_polars_series(column):
            return _read_polars(column)
        if arrow and isinstance(column, arrow.Array | arrow.ChunkedArray):
            return _read_arrow(column)
        return _read_array(column, {})
    except TypeError as error:
        raise CellTypeError(
            f"{name} cannot be read: each argument must be a string, a number or a date ({error}). "
            "Drop the column, or spread its contents over several."
        ) from error


def is_gap(item: Any) -> bool:
    """Tell None, NaN, NaT, pandas' NA and blank text from values."""
    if isinstance(item, str):
        return not item.strip()
    return item is None or type(item).__name__ == "NAType" or bool(item != item)


def object_array(items: Sequence[Any]) -> np.ndarray:
    """Return a 1-D array of objects, even if they are tuples."""
    return np.fromiter(items, dtype=object, count=len(items))


def unboxed(cells: RawColumn) -> RawColumn:
    """Return coded cells as numbers, booleans or times, if their levels all are of that kind."""
    kinds = {_kind_of(cls) for cls in set(map(type, cells.levels))}
    if kinds == {"number", "boolean"} or not kinds:
        kinds = {"number"}
    if cells.kind != "coded" or len(kinds) > 1 or (kind := kinds.pop()) == "coded":
        return cells
    if kind not in TIME_KINDS:
        return cells.with_levels_as(kind, np.array(cells.levels, dtype=np.float64))
    zones = {zone_name(getattr(level, "tzinfo", None)) for level in cells.levels}
    zone = zones.pop() if len(zones) == 1 else "UTC"
    times = [microseconds_of(level) for level in cells.levels]
    return cells.with_levels_as(kind, times, zone if kind == "datetime" else None)


def microseconds_of(item: Any) -> float:
    """Return one date, time or duration as a `RawColumn` holds it."""
    if isinstance(item, datetime.datetime):
        item = item.replace(tzinfo=None) - _EPOCH - (item.utcoffset() or datetime.timedelta())
    elif isinstance(item, datetime.date):
        item = item - _EPOCH.date()
    elif isinstance(item, datetime.time):
        item = datetime.datetime.combine(_EPOCH, item, None) - _EPOCH
    if isinstance(item, datetime.timedelta):
        return item / _MICROSECOND
    return float(microseconds(np.array([item]))[0])


def _kind_of(cls: type) -> str:
    kinds: dict[str, Any] = {
        "boolean": bool | np.bool_,
        "datetime": datetime.date | np.datetime64,
        "time": datetime.time,
        "duration": datetime.timedelta | np.timedelta64,
        "number": numbers.Real | decimal.Decimal,
    }
    return next((kind for kind, classes in kinds.items() if issubclass(cls, classes)), "coded")


def _coded(codes: np.ndarray, levels: list[Any], dtype: dict[str, Any]) -> RawColumn:
    """Return coded cells, without the levels that are gaps."""
    kept = np.array([not is_gap(level) for level in levels], dtype=bool)
    if not kept.all():
        codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1)[codes]
        levels = [level for level, keep in zip(levels, kept, strict=True) if keep]
    return RawColumn("coded", codes, dtype, [_plain(level) for level in levels])


def _plain(level: Any) -> Any:
    if isinstance(level, bytes):
        return level.decode(errors="replace")
    is_boxed = isinstance(level, np.generic) and level.dtype.kind not in "mM"
    return level.item() if is_boxed else level


def _category(
    codes: np.ndarray, levels: list[Any], ordered: bool, dtype: dict[str, Any]
) -> RawColumn:
    listed = [level for level in levels if level is not None]
    return _coded(codes, levels, {**dtype, "levels": listed, "ordered": bool(ordered)})


def _read_array(array: np.ndarray, dtype: dict[str, Any], zone: str | None = None) -> RawColumn:
    if np.ma.isMaskedArray(array):
        cells, masked = _read_array(array.data, dtype), np.ma.getmaskarray(array)
        gap = -1 if cells.kind == "coded" else np.nan
        return cells._replace(values=np.where(masked, gap, cells.values))
    dtype, kind = dtype or {"numpy": array.dtype.name}, array.dtype.kind
    if kind in "fiub":
        return RawColumn(
            "boolean" if kind == "b" else "number", array.astype(float, copy=False), dtype
        )
    if kind in "mM":
        return RawColumn(
            "duration" if kind == "m" else "datetime", microseconds(array), dtype, (), zone
        )
    if kind in "cV":
        raise TypeError(f"Complex data not supported, nor structured: the dtype is {array.dtype}")
    positions: dict[Any, int] = {}
    codes = (positions.setdefault(item, len(positions)) for item in array)
    return _coded(np.fromiter(codes, np.intp, len(array)), list(positions), dtype)


def _read_pandas(series: Any) -> RawColumn:
    pandas, native = nw.dependencies.get_pandas(), series.dtype
    dtype = {"pandas": str(native)}
    if isinstance(native, pandas.ArrowDtype):
        return _read_arrow(series.array.__arrow_array__())
    if isinstance(native, pandas.CategoricalDtype):
        codes = series.cat.codes.to_numpy()
        return _category(codes, native.categories.tolist(), native.ordered, dtype)
    if isinstance(native, pandas.DatetimeTZDtype):
        naive = series.dt.tz_convert(None).to_numpy()
        return _read_array(naive, {"pandas": str(naive.dtype)}, zone_name(native.tz))
    if isinstance(native, pandas.PeriodDtype):
        return _read_array(series.dt.to_timestamp().to_numpy(), dtype)
    if isinstance(native, pandas.StringDtype) and dtype["pandas"] == "string":
        dtype = {"pandas": f"string[{native.storage}]"}
    if native.kind in "fiub":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        return RawColumn("boolean" if native.kind == "b" else "number", values, dtype)
    if native.kind in "mMc":
        return _read_array(series.to_numpy(), dtype)
    codes, levels = series.factorize()
    return _coded(codes, levels.tolist(), dtype)


def _read_polars(series: Any) -> RawColumn:
    polars, native = nw.dependencies.get_polars(), series.dtype
    settings = [key for key in ("time_unit", "precision", "scale") if hasattr(native, key)]
    dtype = {"polars": native.base_type().__name__}
    dtype |= {key: getattr(native, key) for key in settings}
    if native in (polars.String, polars.Categorical, polars.Enum):
        text, ordered = series.cast(polars.String), native == polars.Enum
        levels = native.categories if ordered else text.drop_nulls().unique(maintain_order=True)
        codes = text.cast(polars.Enum(levels)).to_physical().cast(polars.Int32).fill_null(-1)
        if native == polars.String:
            return _coded(codes.to_numpy(), levels.to_list(), dtype)
        return _category(codes.to_numpy(), levels.to_list(), ordered, dtype)
    if native == polars.Time:
        return RawColumn("time", series.to_physical().cast(polars.Float64).to_numpy() / 1000, dtype)
    if native.is_temporal():
        return _read_array(series.to_numpy(), dtype, getattr(native, "time_zone", None))
    if native.is_numeric() or native in (polars.Boolean, polars.Null):
        kind = "boolean" if native == polars.Boolean else "number"
        return RawColumn(kind, series.cast(polars.Float64).to_numpy(), dtype)
    return _read_array(object_array(series.to_list()), dtype)


def _read_arrow(array: Any) -> RawColumn:
    arrow, native = nw.dependencies.get_pyarrow(), array.type
    types = arrow.types
    # Arrow cannot parse the name of a type, but keeps its own format for schemas stable.
    dtype = {"arrow": arrow.schema([("", native)]).serialize().to_pybytes().hex()}
    dtype["name"] = str(native)
    if types.is_string_view(native):
        array = arrow.array(array.to_pylist(), arrow.large_string())
    if types.is_string(array.type) or types.is_large_string(array.type):
        array = array.dictionary_encode()
    if types.is_dictionary(array.type):
        if isinstance(array, arrow.ChunkedArray):
            array = array.unify_dictionaries().combine_chunks()
        codes = array.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
        if types.is_dictionary(native):
            return _category(codes, array.dictionary.to_pylist(), native.ordered, dtype)
        return _coded(codes, array.dictionary.to_pylist(), dtype)
    if types.is_time(native):
        ticks = array.cast(arrow.time64("ns")).cast(arrow.int64())
        return RawColumn("time", ticks.to_numpy(zero_copy_only=False) / 1000, dtype)
    if types.is_boolean(native):
        return RawColumn(
            "boolean", array.cast(arrow.float64()).to_numpy(zero_copy_only=False), dtype
        )
    return _read_array(array.to_numpy(zero_copy_only=False), dtype, getattr(native, "tz", None))
