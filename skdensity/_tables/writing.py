"""Cells as a column of a library, in the dtype that they were read from if it can hold them."""

from __future__ import annotations

import datetime
import importlib
import re
from typing import Any

import numpy as np

from .cells import TIME_KINDS, RawColumn, object_array
from .clock import DAY, FIRST_DATE, LAST_DATE, as_times, zone_info


def write_cells(cells: RawColumn, library: str | None) -> Any:
    """Return a series of `library`, or an array for None."""
    if library is None:
        return _write_array(cells)
    writers = {"pandas": _write_pandas, "polars": _write_polars, "pyarrow": _write_arrow}
    return writers[library](cells, importlib.import_module(library))


def dtype_name(cells: RawColumn) -> str:
    """Return the name of the dtype that the cells were read from, in lower case."""
    names = (cells.dtype.get(key) for key in ("numpy", "pandas", "polars", "name"))
    return next(filter(None, names), "").lower()


def python_objects(cells: RawColumn) -> np.ndarray:
    """Return an array of Python's own objects, with None for a gap."""
    if cells.kind == "coded":
        return object_array([*cells.levels, None])[cells.values]
    gaps = np.isnan(cells.values)
    if cells.kind not in TIME_KINDS:
        whole = _held(cells._replace(values=np.where(gaps, 0, cells.values)))
        return np.where(gaps, np.array(None), whole.astype(object))
    if cells.kind == "duration":
        return as_times(cells.values, "m").astype(object)
    times = as_times(cells.values.clip(FIRST_DATE, LAST_DATE))
    if cells.kind == "datetime" and not cells.time_zone:
        is_date = not (cells.values[~gaps] % DAY).any()
        return times.astype("M8[D]" if is_date else times.dtype).astype(object)
    objects = times.astype(object)
    if cells.kind == "time":
        objects[~gaps] = [time.time() for time in objects[~gaps]]
    else:
        zone, utc = zone_info(cells.time_zone or "UTC"), datetime.timezone.utc
        objects[~gaps] = [time.replace(tzinfo=utc).astimezone(zone) for time in objects[~gaps]]
    return objects


def _held(cells: RawColumn) -> np.ndarray:
    """Return numbers without gaps as booleans or integers, if they were such and still are."""
    values = cells.values
    if cells.kind == "boolean":
        return values.astype(bool)
    match = re.match(r"u?int(8|16|32|64)", dtype_name(cells))
    if not match or (values != np.rint(values)).any():
        return values
    limits = np.iinfo(match[0])
    return values.clip(limits.min, np.nextafter(limits.max + 1.0, 0)).astype(match[0])


def _masked_numbers(cells: RawColumn) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return numbers with 0 in their gaps, the gaps, and whether their old dtype holds them."""
    gaps = np.isnan(cells.values)
    values = _held(cells._replace(values=np.where(gaps, 0, cells.values)))
    return values, gaps, values.dtype.kind != "f" or "int" not in dtype_name(cells)


def _times(cells: RawColumn) -> np.ndarray:
    name = dtype_name(cells)
    unit = "ns" if "[ns" in name or cells.dtype.get("time_unit") == "ns" else "us"
    return as_times(cells.values, "M" if cells.kind == "datetime" else "m", unit)


def _category_codes(cells: RawColumn) -> tuple[np.ndarray, list[Any]]:
    """Return positions among the dtype's own levels, to which any new label is added."""
    levels = list(dict.fromkeys([*cells.dtype.get("levels", ()), *cells.levels]))
    position = {level: code for code, level in enumerate(levels)}
    return np.array([*map(position.get, cells.levels), -1], dtype=np.int32)[cells.values], levels


def _write_array(cells: RawColumn) -> np.ndarray:
    if cells.kind == "number":
        return cells.values
    if cells.kind == "boolean" and not np.isnan(cells.values).any():
        return _held(cells)
    if cells.kind in ("datetime", "duration") and not cells.time_zone:
        return _times(cells)
    return python_objects(cells)


def _write_pandas(cells: RawColumn, pandas: Any) -> Any:
    if "arrow" in cells.dtype:
        array = _write_arrow(cells, importlib.import_module("pyarrow"))
        return pandas.Series(pandas.arrays.ArrowExtensionArray(array))
    name = cells.dtype.get("pandas")
    if cells.kind == "coded" and "levels" in cells.dtype:
        codes, levels = _category_codes(cells)
        return pandas.Series(pandas.Categorical.from_codes(codes, levels, cells.dtype["ordered"]))
    if cells.kind == "time" or name == "object":
        return pandas.Series(python_objects(cells), dtype=object)
    if cells.kind == "coded":
        objects = python_objects(cells)
        # Before pandas 3, "str" would spell out a gap as "None".
        if name is None or (name == "str" and pandas.Series([""]).dtype == object):
            return pandas.Series(objects.tolist())
        return pandas.Series(objects, dtype=object).astype(name)
    if cells.kind in TIME_KINDS:
        series = pandas.Series(_times(cells))
        series = series.astype(name) if name else series
        zone = cells.time_zone
        return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series
    values, gaps, fits = _masked_numbers(cells)
    if name and fits and (not name.islower() or name == "boolean"):
        return pandas.Series(values).astype(name).mask(gaps)
    if gaps.any() and values.dtype.kind != "f":
        return pandas.Series(_write_array(cells))
    series = pandas.Series(values).mask(gaps)
    return series.astype(name) if name and fits else series


def _write_polars(cells: RawColumn, polars: Any) -> Any:
    name = cells.dtype.get("polars", "Null")
    settings = {k: v for k, v in cells.dtype.items() if k in ("time_unit", "precision", "scale")}
    if cells.kind == "coded":
        codes, levels = _category_codes(cells)
        series = polars.Series([*levels, None], strict=False).gather(codes % (len(levels) + 1))
        if name == "Enum":
            return series.cast(polars.Enum(levels))
    elif cells.kind == "time":
        return (
            polars.Series(cells.values * 1000, nan_to_null=True)
            .cast(polars.Int64)
            .cast(polars.Time)
        )
    elif cells.kind in TIME_KINDS:
        series = polars.Series(_times(cells))
    else:
        values, gaps, fits = _masked_numbers(cells)
        series = polars.Series(values).scatter(np.flatnonzero(gaps), None)
        name = name if fits else "Null"
    if name not in ("Null", "Object", "Binary"):
        series = series.cast(getattr(polars, name)(**settings))
    if cells.time_zone:
        return series.dt.replace_time_zone("UTC").dt.convert_time_zone(cells.time_zone)
    return series


def _write_arrow(cells: RawColumn, arrow: Any) -> Any:
    native = None
    if "arrow" in cells.dtype:
        native = arrow.ipc.read_schema(arrow.py_buffer(bytes.fromhex(cells.dtype["arrow"]))).types[
            0
        ]
        native = None if arrow.types.is_null(native) else native
    if cells.kind == "coded":
        codes, levels = _category_codes(cells)
        indices = arrow.array(codes, mask=codes < 0)
        if native is None or not arrow.types.is_dictionary(native):
            return arrow.array(python_objects(cells).tolist(), native)
        dictionary = arrow.array(levels, native.value_type)
        indices = indices.cast(native.index_type)
        return arrow.DictionaryArray.from_arrays(indices, dictionary, ordered=native.ordered)
    if cells.kind == "time":
        array = arrow.array(python_objects(cells).tolist(), arrow.time64("us"))
    elif cells.kind in TIME_KINDS:
        array = arrow.array(_times(cells), from_pandas=True)
        if cells.time_zone:
            array = array.cast(arrow.timestamp(array.type.unit, cells.time_zone))
    else:
        values, gaps, fits = _masked_numbers(cells)
        array, native = arrow.array(values, mask=gaps), native if fits else None
    return array if native is None else array.cast(native, safe=False)
