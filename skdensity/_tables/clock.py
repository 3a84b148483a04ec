"""Dates, times and durations as whole steps of their own resolution, and time zones.

Steps of a day or more are counted on the wall clock, so that midnights stay midnights when the
clocks change. Shorter steps are counted in UTC, so that no hour is skipped or comes twice.
"""

from __future__ import annotations

import datetime
import re
import zoneinfo
from typing import Any, NamedTuple

import numpy as np

SECOND = 1e6
DAY = 86400 * SECOND
_MONTH = 365.2425 * DAY / 12
_NO_OFFSET = datetime.timedelta()
_SHORT_STEPS = [SECOND * s for s in (3600, 1800, 900, 600, 300, 60, 1)] + [1e5, 1e4, 1e3, 1.0]
# Python's dates run from the year 1 to the year 9999.
FIRST_DATE, LAST_DATE = -719160 * DAY, 2932894 * DAY


def microseconds(times: np.ndarray) -> np.ndarray:
    """Return an array of datetime64 or timedelta64 as floats, with NaN for NaT."""
    if np.datetime_data(times.dtype)[0] == "ns":
        whole, rest = np.divmod(times.astype(np.int64), 1000)
        values = whole + rest / 1000
    else:
        values = times.astype(f"{times.dtype.kind}8[us]").astype(np.int64).astype(np.float64)
    values[np.isnat(times)] = np.nan
    return values


def as_times(values: np.ndarray, kind: str = "M", unit: str = "us") -> np.ndarray:
    """Undo `microseconds`, to datetime64 for the `kind` "M" and timedelta64 for "m"."""
    gaps, scale = np.isnan(values), 1000 if unit == "ns" else 1
    values = np.where(gaps, 0, values).clip(-9.2e18 / scale, 9.2e18 / scale)
    whole = np.floor(values)
    ticks = whole.astype(np.int64) * scale + np.rint((values - whole) * scale).astype(np.int64)
    ticks[gaps] = np.iinfo(np.int64).min
    return ticks.view(f"{kind}8[{'ns' if unit == 'ns' else 'us'}]").astype(f"{kind}8[{unit}]")


def zone_name(zone: Any) -> str | None:
    """Return the name of a tzinfo of zoneinfo, pytz or dateutil, or its offset as "+01:00"."""
    if zone is None:
        return None
    for attribute in ("key", "zone", "_filename"):
        if name := getattr(zone, attribute, None):
            return name.rpartition("zoneinfo/")[2]
    minutes = round((zone.utcoffset(None) or _NO_OFFSET).total_seconds() / 60)
    return (
        f"{'-+'[minutes > 0]}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"
    )


def zone_info(name: str) -> datetime.tzinfo:
    """Undo `zone_name`."""
    if name == "UTC":
        return datetime.timezone.utc
    if re.fullmatch(r"[+-]\d\d:?\d\d", name):
        return datetime.datetime.strptime(name, "%z").tzinfo or datetime.timezone.utc
    return zoneinfo.ZoneInfo(name)


def to_wall_clock(instants: np.ndarray, zone: str | None) -> np.ndarray:
    """Return what the clocks of a zone show at these microseconds of UTC."""
    return instants + _offsets(instants, zone)


def from_wall_clock(shown: np.ndarray, zone: str | None) -> np.ndarray:
    """Undo `to_wall_clock`. A time that the clocks skip becomes the one an hour later."""
    first = shown - _offsets(shown - DAY, zone)
    second = shown - _offsets(first, zone)
    return np.where(to_wall_clock(second, zone) == shown, second, first)


def _offsets(instants: np.ndarray, zone: str | None) -> np.ndarray | float:
    if zone in (None, "UTC"):
        return 0.0
    info, epoch = zone_info(zone), datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)

    def look_up(times: np.ndarray) -> np.ndarray:
        local = ((epoch + datetime.timedelta(microseconds=t)).astimezone(info) for t in times)
        return SECOND * np.array([(t.utcoffset() or _NO_OFFSET).total_seconds() for t in local])

    instants = np.nan_to_num(instants).clip(FIRST_DATE, LAST_DATE - DAY)
    days, day_of = np.unique(np.floor(instants / DAY) * DAY, return_inverse=True)
    day_of = day_of.reshape(instants.shape)
    at_start = look_up(days)
    offsets, changing = at_start[day_of], (at_start != look_up(days + DAY))[day_of]
    offsets[changing] = look_up(instants[changing])
    return offsets


class Clock(NamedTuple):
    """Counts steps from about 1970, midnight or zero: the times that it learnt from are whole."""

    step: float
    """In microseconds, or in months if `monthly`."""
    phase: float = 0.0
    """Where step 0 lies, in the same unit."""
    time_zone: str | None = None
    monthly: bool = False
    into_month: float = 0.0
    """Microseconds from the start of the month, negative for the last day of the one before."""

    @classmethod
    def learn(cls, times: np.ndarray, kind: str, time_zone: str | None) -> Clock:
        """Return the coarsest usual step that all `times`, which have no gaps, lie on."""
        shown = to_wall_clock(times, time_zone)
        # A few times may lie on a long step by chance.
        varied = len(np.unique(times[:: max(len(times) // 1000, 1)])) > 5
        if kind != "time" and _lie_on(shown, DAY, varied):
            if kind == "datetime" and varied and (monthly := cls._by_months(shown, time_zone)):
                return monthly
            step = 7 * DAY if varied and _lie_on(shown, 7 * DAY, varied) else DAY
            return cls(step, float(shown[0] % step), time_zone)
        step = next((step for step in _SHORT_STEPS if _lie_on(times, step, varied)), 0.0)
        if not step:
            return cls(1.0 if kind == "datetime" else 1e-3, 0.0, time_zone)
        return cls(step, float(times[0] % step), time_zone)

    @classmethod
    def _by_months(cls, shown: np.ndarray, time_zone: str | None) -> Clock | None:
        for ahead in (0.0, DAY):
            months = _months(shown + ahead)
            into = shown - _month_start(months)
            if (into == into[0]).all() and into[0] < 28 * DAY:
                step = next(step for step in (12.0, 3.0, 1.0) if _lie_on(months, step, True))
                return cls(step, float(months[0] % step), time_zone, True, float(into[0]))
        return None

    @property
    def seconds(self) -> float:
        """The length of a step, on average."""
        return self.step * (_MONTH if self.monthly else 1) / SECOND

    def steps(self, times: np.ndarray) -> np.ndarray:
        """Return microseconds as steps."""
        if self.seconds >= 86400:
            times = to_wall_clock(times, self.time_zone)
        if self.monthly:
            times = times - self.into_month
            months = _months(times)
            start = _month_start(months)
            times = months + (times - start) / (_month_start(months + 1) - start)
        return (times - self.phase) / self.step

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Undo `steps`."""
        times = steps * self.step + self.phase
        if self.monthly:
            months = np.floor(times)
            start = _month_start(months)
            times = start + (times - months) * (_month_start(months + 1) - start) + self.into_month
        return from_wall_clock(times, self.time_zone) if self.seconds >= 86400 else times


def _lie_on(times: np.ndarray, step: float, any_phase: bool) -> bool:
    phase = times[0] % step if any_phase else 0
    return all((part % step == phase).all() for part in (times[:100], times))


def _months(times: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(times), np.nan, as_times(times, "M", "M").astype(np.int64))


def _month_start(months: np.ndarray) -> np.ndarray:
    whole = np.nan_to_num(months).clip(-1e6, 1e6).astype(np.int64)
    return np.where(np.isnan(months), np.nan, microseconds(whole.astype("M8[M]")))
