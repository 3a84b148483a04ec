"""Numbers and dates that were stored as text: which notation a column is in, and its values.

A notation is "." or "," for numbers with that decimal mark, "iso" for ISO 8601, "hours" for a time
of day, or the `strptime` format of a date, which a time may follow. One notation holds for a whole
column, so that "1,250" is read as its neighbours are.
"""

from __future__ import annotations

import datetime
import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._core.runtime import warn
from ..exceptions import ColumnTypeWarning
from .cells import RawColumn, microseconds_of
from .clock import DAY

NUMBER_NOTATIONS = (".", ",")
# Among numbers or dates these are gaps. Among labels they are labels: "NA" is also Namibia.
_GAP_WORDS = frozenset(
    [
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "<na>",
        "nan",
        "nat",
        "null",
        "none",
        "-",
        "--",
        "–",
        "—",
        ".",
        "?",
    ]
)
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪¢%]|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|kr\.?|zł)"
_AFFIXES = re.compile(rf"([-+]?)\s*({_UNIT})?\s*([-+]?)([\d.,].*?)\s*({_UNIT})?(-?)")
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}\s'’]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?\d+(?:\.\d*)?")
# Full-width characters, and the true minus sign.
_TO_ASCII = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {ord("−"): ord("-")}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?")
_DAYS = [
    *(f"%Y{s}%m{s}%d" for s in "-/."),
    *(
        f"{a}{s}{b}{s}{y}"
        for y in ("%Y", "%y")
        for s in "/-."
        for a, b in (("%m", "%d"), ("%d", "%m"))
    ),
    *(f"%d{s}{m}{s}{y}" for y in ("%Y", "%y") for s in (" ", "-", "") for m in ("%b", "%B")),
    *(f"{m} %d{s} %Y" for m in ("%b", "%B") for s in (",", "")),
]
_HOURS = "hours"
_HOUR = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s?([apAP])[mM])?")
_MONTHS = ["%Y-%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y"]
_DATE_LIKE = re.compile(r"\d[-/.:]\d|\d.*[A-Za-z]{3}.*\d\d|[A-Za-z]{3}.*\d{4}")
_HOUR_PART = re.compile(r"[ T,]+(?=\d\d?:\d\d)")
# A notation is chosen on this many distinct values, so that a million labels are refused quickly.
_PROBE = 200
# Words among numbers or dates are stray if they are this share of the distinct values. Otherwise
# all are labels, as in "9", "10" and "other", with a warning if the words have this share of rows.
_STRAY_VALUES, _STRAY_ROWS = 0.1, 0.05


def quoted(items: Sequence[Any]) -> str:
    """List the first few items for a message."""
    return ", ".join(map(repr, items[:4])) + (f" and {len(items) - 4} more" * (len(items) > 4))


def find_notation(
    cells: RawColumn, name: str, wanted: str | None = None, known: str | None = None
) -> str | None:
    """Return the notation of coded cells, or None if they are labels.

    `wanted` is "number" or "datetime" if the column is known to hold those. A notation that is
    `known` from training stands unless it reads nothing: a few new rows cannot overrule it.
    """
    n_rows = cells.level_counts()
    used = [k for k in np.flatnonzero(n_rows).tolist() if not _is_gap_word(cells.levels[k])]
    words, stride = [cells.levels[k] for k in used], max(len(used) // _PROBE, 1)
    probe, n_rows = words[::stride], n_rows[used[::stride]]
    if (known and _n_read(probe, known)) or (wanted and not words):
        return known or ("." if wanted == "number" else "iso")
    candidates: list[str] = []
    if wanted == "number" or (not wanted and not any(map(_has_leading_zero, probe))):
        candidates += NUMBER_NOTATIONS
    if wanted != "number":
        candidates += _date_notations(probe, with_months=bool(wanted) or len(words) > 12)
    counts = {notation: _n_read(probe, notation) for notation in candidates}
    most = max(counts.values(), default=0)
    if not most:
        return None
    best = max(counts, key=counts.__getitem__)
    is_stray = [_read(level, best) is None for level in probe]
    if not wanted and np.mean(is_stray) > _STRAY_VALUES:
        if most > sum(is_stray) and np.average(is_stray, weights=n_rows) < _STRAY_ROWS:
            warn(
                f"{name} is read as labels, since it has a few numbers or dates and also "
                f"{quoted(list(itertools.compress(probe, is_stray)))}. If those stand for gaps, "
                "replace them with None. Otherwise give the column a category dtype.",
                ColumnTypeWarning,
            )
        return None
    # The one value that tells days from months may lie outside the probe.
    rivals = [notation for notation in candidates if counts[notation] == most]
    rivals = [n for n in rivals if n == rivals[0] or _differences(probe, rivals[0], n)]
    if len(rivals) > 1:
        counts = {notation: _n_read(words, notation) for notation in rivals}
        rivals = [notation for notation in rivals if counts[notation] == max(counts.values())]
    if len(rivals) > 1:
        _report_ambiguity(name, _differences(probe, *rivals[:2])[0], rivals[0])
    return rivals[0]


def parse(cells: RawColumn, notation: str, name: str) -> RawColumn:
    """Return coded cells as numbers or times. Other words become gaps, with a warning."""
    read = [_read(level, notation) for level in cells.levels]
    used = cells.level_counts()
    unread = (cells.levels[k] for k in np.flatnonzero(used).tolist() if read[k] is None)
    noun = "numbers" if notation in NUMBER_NOTATIONS else "dates or times"
    if stray := [level for level in unread if not _is_gap_word(level)]:
        warn(
            f"{name} holds {noun}, but also {quoted(stray)}, which are read as missing. Correct "
            "them, or give the column a category dtype if it holds labels.",
            ColumnTypeWarning,
        )
    cells = cells._replace(dtype={})
    if notation in NUMBER_NOTATIONS:
        _check_one_unit((x for x, n in zip(cells.levels, read, strict=True) if n is not None), name)
        return cells.with_levels_as("number", np.array(read, dtype=np.float64))
    times = np.array([np.nan if time is None else microseconds_of(time) for time in read])
    if notation == _HOURS:
        return cells.with_levels_as("time", times % DAY)
    is_aware = any(getattr(time, "tzinfo", None) for time in read)
    return cells.with_levels_as("datetime", times, "UTC" if is_aware else None)


def _is_gap_word(level: Any) -> bool:
    return isinstance(level, str) and level.strip().lower() in _GAP_WORDS


def _has_leading_zero(level: Any) -> bool:
    """Tell a code such as the postcode "02134"."""
    return isinstance(level, str) and bool(re.fullmatch(r"\s*0\d+\s*", level))


def _date_notations(probe: Sequence[Any], with_months: bool) -> list[str]:
    """Return the notations that read one of the first few values."""
    texts = [level for level in probe if isinstance(level, str) and _DATE_LIKE.search(level)]
    texts = [text for text in texts if len(text) < 40][:: max(len(texts) // 5, 1)]
    notations = ["iso", *_DAYS, _HOURS, *_MONTHS * with_months]
    return [notation for notation in notations if _n_read(texts, notation)]


def _n_read(levels: Sequence[Any], notation: str) -> int:
    return sum(_read(level, notation) is not None for level in levels)


def _differences(levels: Sequence[Any], first: str, second: str) -> list[Any]:
    """Return the values that both notations read, and read differently."""
    pairs = ((level, _read(level, first), _read(level, second)) for level in levels)
    return [level for level, a, b in pairs if a is not None and b is not None and a != b]


def _report_ambiguity(name: str, example: str, notation: str) -> None:
    if notation not in NUMBER_NOTATIONS:
        raise ValueError(
            f"{name} holds dates such as {example!r}, and none shows whether the day or the month "
            "comes first. Convert them, as with pandas.to_datetime(column, dayfirst=True)."
        )
    warn(
        f"{name} holds numbers as text, and {example!r} is read as {_read(example, notation):g}. "
        "If the decimal mark is a comma, convert them, as with pandas.read_csv(decimal=',').",
        ColumnTypeWarning,
    )


def _check_one_unit(amounts: Iterable[Any], name: str) -> None:
    if len(units := set(re.findall(_UNIT, " ".join(map(str, amounts))))) > 1:
        raise ValueError(
            f"{name} mixes amounts in several units: {quoted(sorted(units))}. Convert them."
        )


def _read(level: Any, notation: str) -> Any:
    """Return a number or a datetime, or None if `level` is not in this notation."""
    try:
        if notation in NUMBER_NOTATIONS:
            return _read_number(level, notation) if isinstance(level, str) else float(level)
        if isinstance(level, str):
            return _read_time(level.strip(), notation)
    except (TypeError, ValueError):
        return None
    return level if isinstance(level, datetime.date) else None


def _read_number(text: str, mark: str) -> float | None:
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = (text if text.isascii() else text.translate(_TO_ASCII)).strip()
    if text.startswith("(") and text.endswith(")"):  # A negative amount, as accountants write it.
        text = "-" + text[1:-1]
    match = _AFFIXES.fullmatch(text)
    if not match or not _DIGITS[mark].fullmatch(match[4]):
        return None
    digits = re.sub(rf"[^\d{mark}eE+-]", "", match[4]).replace(",", ".")
    return float(match[1] + match[3] + match[6] + digits)


def _read_time(text: str, notation: str) -> datetime.datetime | None:
    if notation == "iso":
        if text.endswith(("Z", "UTC")):
            text = text.rstrip("ZUTC ") + "+00:00"
        return datetime.datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    if notation == _HOURS:
        return _at_hour(datetime.datetime(1970, 1, 1), text)
    day, *rest = _HOUR_PART.split(text, maxsplit=1)
    date = _strptime(day, notation)
    return _at_hour(date, rest[0]) if rest else date


def _at_hour(date: datetime.datetime, text: str) -> datetime.datetime | None:
    if not (match := _HOUR.fullmatch(text)):
        return None
    hour, minute, second, fraction, half = match.groups("")
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    return date.replace(
        hour=hours,
        minute=int(minute),
        second=int(second or 0),
        microsecond=int(fraction.ljust(6, "0")[:6]),
    )


# `strptime` is slow, and many times share a day.
_strptime = functools.lru_cache(2**14)(datetime.datetime.strptime)
