"""The columns of a table as the learners get them: each date adds its season, hour and weekday."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._tables.schema import Schema

_DAY = 86400.0


class FeatureColumns(NamedTuple):
    """The table's own columns, and then those that its dates add."""

    values: np.ndarray
    is_label: np.ndarray
    origins: np.ndarray
    """The table's column that each comes from."""
    n_cycles: np.ndarray
    """How many times the rows go round the cycle that each shows, or infinity if it shows none."""


def feature_columns(schema: Schema | None, matrix: np.ndarray) -> FeatureColumns:
    """Return the columns for the `matrix` of a `schema`. Without one, there are none."""
    fields = schema.columns if schema else []
    is_label, origins, added = [f.kind == "label" for f in fields], list(range(len(fields))), []
    n_cycles = [np.inf] * len(fields)
    for j, field in enumerate(fields):
        if field.kind == "ordered" and (matrix[:, j] < 0).any():
            matrix = matrix.copy()
            matrix[matrix[:, j] < 0, j] = np.nan
        if field.kind == "datetime":
            assert field.resolution is not None
            span = np.nanmax(matrix[:, j], initial=-np.inf) - np.nanmin(
                matrix[:, j], initial=np.inf
            )
            for values, labelled, period in _calendar(
                field.wall_clock(matrix[:, j]), field.resolution
            ):
                added.append(np.where(np.isnan(matrix[:, j]), np.nan, values))
                is_label.append(labelled)
                origins.append(j)
                n_cycles.append(span * field.resolution / period)
    values = np.column_stack([matrix, *added]) if added else matrix
    return FeatureColumns(
        values, np.array(is_label, dtype=bool), np.array(origins, dtype=np.intp), np.array(n_cycles)
    )


def _calendar(times: np.ndarray, resolution: float) -> list[tuple[np.ndarray, bool, float]]:
    """Return each cycle that the dates can show, whether it is a label, and its period."""
    days, years = times.astype("datetime64[D]"), times.astype("datetime64[Y]")
    with np.errstate(invalid="ignore"):
        season = (times - years) / np.timedelta64(1, "D") / 365.25
        hour = (times - days) / np.timedelta64(1, "D")
    cycles = []
    for phase, period in ((season, 360 * _DAY), (hour, _DAY)):
        if resolution < period:
            angle = 2 * np.pi * phase
            cycles += [(each, False, period) for each in (phase, np.sin(angle), np.cos(angle))]
    if resolution < 7 * _DAY:
        cycles.append((days.astype(np.int64) % 7, True, 7 * _DAY))
    return cycles
