"""What one column holds, and its way to floats and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.runtime import row_chunks, warn
from ..exceptions import ColumnTypeWarning, DegenerateColumnWarning
from .cells import TIME_KINDS, RawColumn, object_array, unboxed
from .clock import DAY, Clock, as_times, from_wall_clock, to_wall_clock
from .labels import MOST_LABELS, is_identifier, label_codes, merge_spellings, used_levels
from .numbers import DATE_HINT
from .text import NUMBER_NOTATIONS, find_notation, parse, quoted
from .writing import dtype_name

_NOUNS = {
    "number": "numbers",
    "boolean": "booleans",
    "datetime": "dates",
    "time": "times of day",
    "duration": "durations",
    "coded": "text",
}


@dataclass(frozen=True, eq=False)
class Field:
    """One column of a `Schema`. Its `kind` says what its floats mean, and a gap is always NaN.

    - "number": itself. "boolean": 0 or 1.
    - "label": the position in `categories`, which are in order of first appearance, or `UNSEEN`.
    - "ordered": the same, with all the categories of the dtype in their own order.
    - "datetime", "time", "duration": steps of `resolution`, whole in the training rows.
    - "identifier": 0, even in a gap. "empty": NaN, as no training row had a value.
    """

    name: Any
    kind: str
    dtype: dict[str, Any]
    is_numeric: bool = True
    """Whether the cells were numbers or booleans, even if they serve as labels."""
    categories: np.ndarray | None = None
    used: np.ndarray | None = None
    """The codes of the ordered categories that some training row had."""
    decimals: int | None = None
    """How many decimals the numbers have, or None if they have as many as a float holds."""
    clock: Clock | None = None
    notation: str | None = None
    """How numbers or dates were written, if as text. They come back as numbers or dates."""

    @property
    def resolution(self) -> float | None:
        """The seconds in one step of a time."""
        return self.clock.seconds if self.clock else None

    @property
    def time_zone(self) -> str | None:
        """The name of the dates' time zone."""
        return self.clock.time_zone if self.clock else None

    def wall_clock(self, values: np.ndarray) -> np.ndarray:
        """Return encoded dates as datetime64 in local time, and other times as timedelta64."""
        assert self.clock is not None
        times = to_wall_clock(self.clock.times(np.asarray(values, dtype=float)), self.time_zone)
        return as_times(times, "M" if self.kind == "datetime" else "m")

    def understand(self, cells: RawColumn, title: str) -> RawColumn:
        """Return new cells as this column's kind of thing, with any text parsed."""
        if self.kind in ("identifier", "empty"):
            return cells
        is_label = self.categories is not None
        if is_label and cells.kind not in TIME_KINDS:
            return cells.coded()
        if (cells := unboxed(cells)).kind == "coded":
            cells = self._parsed(cells, title)
        if cells.kind != "coded" and np.isnan(cells.values).all():
            blank = RawColumn(self.kind, cells.values, self.dtype, (), self.time_zone)
            return blank.coded() if is_label else blank
        if cells.kind != self.kind and {cells.kind, self.kind} != {"number", "boolean"}:
            found = f", such as {quoted(cells.levels[:2])}" if cells.levels else ""
            raise ValueError(
                f"{title} holds {_NOUNS[cells.kind]}{found}, but it held "
                f"{_NOUNS.get(self.kind, 'labels')} in fit. Convert it to match."
            )
        if cells.time_zone and not self.time_zone:
            raise ValueError(
                f"{title} has a time zone, but it had none in fit. Remove it, as with "
                "column.dt.tz_localize(None), or fit on dates that have one."
            )
        return cells

    def _parsed(self, cells: RawColumn, title: str) -> RawColumn:
        words = [str(level).strip().lower() for level in cells.levels]
        if self.kind == "boolean" and set(words) <= {"true", "false"}:
            return cells._replace(dtype={}).with_levels_as("boolean", [w == "true" for w in words])
        wanted = "datetime" if self.clock else "number"
        notation = find_notation(cells, title, wanted, self.notation)
        return parse(cells, notation, title) if notation else cells

    def encode(self, cells: RawColumn) -> np.ndarray:
        """Return the floats for cells that `understand` gave."""
        if self.kind in ("identifier", "empty"):
            return np.full(len(cells.values), np.nan if self.kind == "empty" else 0.0)
        if self.categories is not None:
            return label_codes(cells, self.categories.tolist())
        if self.clock is None:
            return cells.values
        zone = None if cells.time_zone else self.time_zone
        return self.clock.steps(from_wall_clock(cells.values, zone))

    def decode(self, values: np.ndarray, rounded: bool = True) -> RawColumn:
        """Undo `encode`. If `rounded`, move each value to the nearest that the column can hold."""
        if self.kind == "identifier" and self.is_numeric:
            return RawColumn("number", np.arange(len(values), dtype=np.float64), self.dtype)
        if self.kind == "identifier":
            made_up = [f"synthetic-{k}" for k in range(len(values))]
            return RawColumn("coded", np.arange(len(values)), self.dtype, made_up)
        if self.kind == "empty":
            kind, zone = self.dtype.get("kind", "coded"), self.dtype.get("time_zone")
            gaps = np.full(len(values), -1 if kind == "coded" else np.nan)
            return RawColumn(kind, gaps, self.dtype, (), zone)
        if self.categories is not None:
            if rounded and self.used is not None:
                nearest = np.searchsorted((self.used[1:] + self.used[:-1]) / 2, values)
                values = np.where(np.isnan(values), np.nan, self.used[nearest])
            codes = np.nan_to_num(np.rint(values), nan=-1).clip(-1, len(self.categories) - 1)
            return RawColumn("coded", codes.astype(np.intp), self.dtype, self.categories.tolist())
        if self.clock is not None:
            times = self.clock.times(np.rint(values) if rounded else values)
            if self.kind == "time":
                times = times.clip(self.clock.phase, DAY - self.clock.step + self.clock.phase)
            return RawColumn(self.kind, times, self.dtype, (), self.time_zone)
        if rounded and self.decimals is not None:
            values = np.round(values, self.decimals) + 0.0  # The sum turns -0.0 into 0.0.
        if self.kind == "boolean" and rounded:
            return RawColumn("boolean", values.clip(0, 1), self.dtype)
        return RawColumn("number", values, self.dtype if self.kind == "number" else {})

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {**vars(self), "clock": self.clock and self.clock._asdict()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Field:
        """Undo `to_state`."""
        return cls(**{**state, "clock": state["clock"] and Clock(**state["clock"])})


def learn_field(
    name: Any, cells: RawColumn, title: str, declared: str | None, rows: Any
) -> tuple[Field, RawColumn]:
    """Describe a column from its `rows`, and return all its cells as `understand` would.

    `declared` is None, "label", "number", "datetime", "identifier" or "empty". `title` names the
    column in messages.
    """
    plain, notation = unboxed(cells), None
    is_numeric, is_category = plain.kind in ("number", "boolean"), "levels" in cells.dtype
    seen = cells.values[rows]
    if declared == "identifier":
        return _identifier(name, cells), cells
    if declared == "empty" or (seen < 0 if cells.kind == "coded" else np.isnan(seen)).all():
        dtype = {**cells.dtype, "kind": cells.kind, "time_zone": cells.time_zone}
        return Field(name, "empty", dtype), cells
    if cells.dtype.get("ordered") and declared != "label" and not (declared and is_numeric):
        used = np.unique(seen[seen >= 0]).astype(np.float64)
        categories = object_array(cells.levels)
        return Field(name, "ordered", cells.dtype, is_numeric, categories, used), cells
    if declared == "label" and plain.kind in TIME_KINDS and cells.kind != "coded":
        raise ValueError(f"{title} holds dates or times. To use them as labels, make them text.")
    if plain.kind == "coded" and declared != "label" and (declared or not is_category):
        notation = find_notation(cells._replace(values=seen), title, declared)
    if notation:
        plain, levels = parse(cells, notation, title), cells.levels
        if not declared and all(isinstance(x, str) and x.strip().isdigit() for x in levels):
            warn(
                f"{title} holds whole numbers as text, such as {quoted(levels[:2])}, which are "
                "read as numbers. If they are labels, give the column a category dtype.",
                ColumnTypeWarning,
            )
    if declared == "label" or (not declared and (is_category or plain.kind == "coded")):
        cells = cells.coded()
        training = cells._replace(values=cells.values[rows])
        return _learn_labels(name, training, title, is_numeric, bool(declared)), cells
    _check_declared(plain, title, declared)
    plain = plain._replace(dtype={}) if is_category else plain
    values = plain.values[rows]
    if plain.kind in TIME_KINDS:
        clock = Clock.learn(values[~np.isnan(values)], plain.kind, plain.time_zone)
        return Field(name, plain.kind, plain.dtype, False, clock=clock, notation=notation), plain
    is_single = dtype_name(plain) in ("float32", "float")
    decimals = _count_decimals(values, np.float32 if is_single else np.float64)
    is_numeric = notation not in NUMBER_NOTATIONS
    return Field(
        name, plain.kind, plain.dtype, is_numeric, decimals=decimals, notation=notation
    ), plain


def _check_declared(cells: RawColumn, title: str, declared: str | None) -> None:
    if cells.kind == "coded":
        raise ValueError(
            f"{title} holds text, not {_NOUNS[declared or 'number']}: {quoted(cells.levels)}. "
            "Convert it, or let it be read as labels."
        )
    if declared == "number" and cells.kind in TIME_KINDS:
        raise ValueError(f"{title} holds dates or times, not numbers. {DATE_HINT}")
    if declared == "datetime" and cells.kind not in TIME_KINDS:
        raise ValueError(
            f"{title} holds numbers, not dates. Convert it, as with pandas.to_datetime(unit=...)."
        )


def _identifier(name: Any, cells: RawColumn) -> Field:
    """Describe an identifier, without the labels that a category's dtype lists."""
    is_numeric = cells.kind == "number"
    is_kept = cells.kind in ("number", "coded") and "levels" not in cells.dtype
    return Field(name, "identifier", cells.dtype if is_kept else {}, is_numeric)


def _learn_labels(
    name: Any, cells: RawColumn, title: str, is_numeric: bool, declared: bool
) -> Field:
    levels, counts = used_levels(cells)
    if not declared and not is_numeric and is_identifier(counts):
        warn(
            f"{title} has a different value in most rows, as an identifier or free text has, so it "
            "is ignored, and none of its values is kept. Drop it to silence this warning.",
            DegenerateColumnWarning,
        )
        return _identifier(name, cells)
    if len(levels) > MOST_LABELS:
        raise ValueError(
            f"{title} has {len(levels):,} labels, and the limit is {MOST_LABELS:,}. Group "
            "them, as by the first characters of a postcode, or drop the column."
        )
    if "levels" not in cells.dtype:
        levels = merge_spellings(levels, counts, title)
    return Field(name, "label", cells.dtype, is_numeric, object_array(levels))


def _count_decimals(values: np.ndarray, precision: type[np.floating]) -> int | None:
    """Return the fewest decimals that write all values, up to the rounding of a sum or two."""
    decimals, eps = 0, float(np.finfo(precision).eps)
    for rows in row_chunks(len(values)):
        part = values[rows]
        part = part[np.isfinite(part)]
        while (wrong := np.abs(np.round(part, decimals) - part) > 2 * eps * np.abs(part)).any():
            decimals, part = decimals + 1, part[wrong]
            # With nearly all the digits of its float, any number would pass.
            if decimals > 15 or np.abs(part).max() * eps * 10.0**decimals > 0.05:
                return None
    return decimals
