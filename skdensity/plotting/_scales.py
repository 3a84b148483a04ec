"""Labels and times on an axis. A picture is made on their codes and steps, and then converted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tables.schema import Field
from . import _drawing
from ._masses import DrawnColumn

# The most labels along an axis, in one column and in two. More could not be read.
_MOST_LABELS = {1: 24, 2: 12}
_LONGEST_LABEL = 20
_UNITS = {"days": 86400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}


def drawn_labels(field: Field, law: Any, n_axes: int) -> DrawnColumn:
    """Choose the likeliest labels: the likeliest first, unless they have an order of their own."""
    codes, probabilities = law.point_masses()
    codes = codes[np.argsort(-probabilities, kind="stable")[: _MOST_LABELS[n_axes]]]
    masses = np.sort(codes) if field.kind == "ordered" else codes
    return DrawnColumn((codes.min(), codes.max()), np.empty(0), masses, only_masses=True)


class AxisScale:
    """Where the floats of one column lie on its axis. Those of numbers stay as they are."""

    def __init__(self, name: str, field: Field | None, column: DrawnColumn) -> None:
        self.name, self._field, self._codes = name, field, column.masses
        self.ticks: str | list[str] | None = None
        self.unit = 1.0
        """The length on the axis of one unit of the floats."""
        if field is not None and field.categories is not None:
            self.ticks = [str(label) for label in field.categories[self._codes.astype(int)]]
        elif field is not None and field.resolution:
            span = np.ptp(column.limits) * field.resolution
            word = next((word for word, size in _UNITS.items() if span > 3 * size), "seconds")
            word = {"datetime": "days", "time": "hours"}.get(field.kind, word)
            self._seconds, self.unit = _UNITS[word], field.resolution / _UNITS[word]
            self.ticks = "date" if field.kind == "datetime" else None
            self.name = name if self.ticks else f"{name} ({word})"

    def place(self, x: Any) -> np.ndarray:
        """Return the positions on the axis."""
        if isinstance(self.ticks, list):
            return np.asarray(
                (np.asarray(x)[..., None] == self._codes).argmax(axis=-1), dtype=float
            )
        if self._field is None or not self._field.resolution or not np.size(x):
            return np.asarray(x)
        times = self._field.wall_clock(np.atleast_1d(x)).reshape(np.shape(x))
        if self.ticks:
            from matplotlib.dates import date2num

            return np.asarray(date2num(times))
        return np.asarray(times / np.timedelta64(1, "s") / self._seconds)


def placed(scales: Sequence[AxisScale], shown: dict[str, Any]) -> dict[str, Any]:
    """Convert the arguments of `DensityDisplay`, with densities per unit of the axes."""

    def rows(points: np.ndarray) -> np.ndarray:
        return np.column_stack([scale.place(x) for scale, x in zip(scales, points.T, strict=True)])

    volume, result = np.prod([scale.unit for scale in scales]), dict(shown)
    result["grid"] = [scale.place(x) for scale, x in zip(scales, shown["grid"], strict=True)]
    result["density"] = shown["density"] / volume
    if shown["data"] is not None:
        result["data"] = rows(shown["data"])
    if shown["histogram"]:
        result["histogram"] = shown["histogram"][0] / volume, scales[0].place(shown["histogram"][1])
    if shown["levels"]:
        result["levels"] = {level / volume: mass for level, mass in shown["levels"].items()}
    if shown["masses"]:
        result["masses"] = rows(shown["masses"][0]), *shown["masses"][1:]
    result["sections"] = [
        (axis, float(scales[axis].place(value)), heights / scales[1 - axis].unit)
        for axis, value, heights in shown["sections"]
    ]
    return result | {"feature_names": [s.name for s in scales], "ticks": [s.ticks for s in scales]}


def set_ticks(axis: Any, ticks: str | Sequence[str] | None) -> None:
    """Mark an axis with dates, or with labels at 0, 1, 2 and so on."""
    if isinstance(ticks, str):
        from matplotlib import dates

        axis.axis_date()
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif ticks:
        cut = [t if len(t) <= _LONGEST_LABEL else t[: _LONGEST_LABEL - 1] + "…" for t in ticks]
        # Matplotlib counts the room in numbers of about four digits.
        room = 5 * axis.get_tick_space() / len(cut)
        is_crowded = axis.axis_name == "x" and max(map(len, cut)) > room
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        slant = {"rotation": 90, "fontsize": "small"} if is_crowded and len(cut) > 10 else slant
        axis.set_ticks(range(len(cut)), cut, **_drawing.LITERAL, **slant)
