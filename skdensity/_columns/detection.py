"""The type of a column, from its distinct values in ascending order and how often each occurs."""

from __future__ import annotations

import numpy as np

from .._core.heaps import LEAST_COUNT, surroundings

TYPES = ("continuous", "discrete", "mixed")

# Whole numbers within this range are discrete however few the rows, so that no fold can differ.
SHORT_RANGE = 100
# The most distinct values of a discrete column: of whole numbers; of other numbers (twice as many
# if they average 20 rows); and of other numbers that all repeat and are not rounded measurements.
_MOST_WHOLE, _MOST_FRACTIONAL, _MOST_LEVELS = 1000, 12, 100
# A point mass has this many times the rows of the values beside it. A lower limit would take chance
# ties among rounded measurements for masses.
_LEAST_RATIO = 5.0
# A smaller share of the rows makes a point mass only among many distinct values.
_SMALL_SHARE = 0.02
# A value with this share of the rows is a point mass anyway: no density could come near it.
_LARGE_SHARE = 0.12
# A type is a close call if it changes in any of so many samples of this share of the rows, or if
# so large a share of the rows moves into or out of the point masses.
_N_SUBSAMPLES, _KEPT_SHARE, _MOVED_SHARE = 8, 0.8, 0.1
# Strays are at most this share of the rows, beyond a gap of this many times the range of the rest.
_STRAY_SHARE, _STRAY_GAP = 0.01, 3.0


def is_whole(values: np.ndarray) -> bool:
    """Tell whether all values are whole numbers, and not merely too large to have a fraction."""
    return bool(max(-values[0], values[-1]) < 1e13 and (values == np.round(values)).all())


def is_rounded(values: np.ndarray) -> bool:
    """Tell whether successive gaps are alike, as rounding leaves them and chance does not."""
    return bool(np.median(np.abs(np.diff(np.log(np.diff(values))))) < 0.5)


def point_masses(counts: np.ndarray) -> np.ndarray:
    """Mark the values that repeat far more often than their neighbours."""
    n_rows = counts.sum()
    # Rows with weights, or copies of rows, tie by chance as often as their distinct values allow.
    least_share = max(0.5 / np.sqrt(n_rows), min(0.5 / np.sqrt(len(counts)), _SMALL_SHARE))
    found = counts >= max(LEAST_COUNT, least_share * n_rows)
    places = np.flatnonzero(found)
    if len(places) and len(counts) > 1:
        usual = surroundings(counts, places)[2]
        found[places] = counts[places] >= np.minimum(_LEAST_RATIO * usual, _LARGE_SHARE * n_rows)
    return np.asarray(found)


def detect_type(values: np.ndarray, counts: np.ndarray) -> str:
    """Return "continuous", "discrete" or "mixed"."""
    masses = point_masses(counts)
    n_values, n_rows, rest = len(values), counts.sum(), counts[~masses]
    if masses.all() or n_values == 1:
        discrete = True
    elif is_whole(values):
        discrete = np.ptp(values) <= SHORT_RANGE or len(rest) <= min(rest.sum() / 2, _MOST_WHOLE)
    elif masses.any() and rest.max() == 1 and np.ptp(values) > SHORT_RANGE * lattice_step(values):
        # Beside the masses are a few amounts that never repeat, as among rare claims.
        discrete = False
    elif n_values <= _MOST_FRACTIONAL:
        discrete = n_rows >= 3 * n_values
    elif n_values <= min(2 * _MOST_FRACTIONAL, n_rows / 20):
        discrete = True
    else:
        discrete = (
            n_values <= min(_MOST_LEVELS, n_rows / 5)
            and counts.min() > 1
            and np.ptp(values) > 5 * n_values * np.diff(values).min()
        )
    return "discrete" if discrete else "mixed" if masses.any() else "continuous"


def rival_type(values: np.ndarray, counts: np.ndarray, found: str) -> str | None:
    """Return the type that a fold of these rows might well get in place of `found`, if any.

    It is "mixed" for a mixed column whose point masses would change.
    """
    masses = point_masses(counts)
    if len(values) > 10 * _MOST_WHOLE and counts.max() < np.sqrt(counts.sum()) / 3:
        return None
    # The seed is fixed because the warning should depend on the data alone.
    rng, trials = np.random.default_rng(0), np.minimum(counts, 1e15).astype(np.int64)
    for _ in range(_N_SUBSAMPLES):
        fewer = rng.binomial(trials, _KEPT_SHARE).astype(np.float64)
        kept = fewer > 0
        if kept.sum() < 2:
            continue
        other = detect_type(values[kept], fewer[kept])
        moved = counts[kept] @ (point_masses(fewer[kept]) != masses[kept])
        if other != found or (found == "mixed" and moved > _MOVED_SHARE * counts.sum()):
            return other
    return None


def usual_range(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the least and the greatest value that is no stray, such as a slip or a rare code.

    The commonest value does not count among the rows, or a few claims among zeros would be strays.
    """
    most = max(_STRAY_SHARE * (counts.sum() - counts.max()), counts.sum() >= 20)
    first, last = (
        np.searchsorted(np.cumsum(c), most, side="right") for c in (counts, counts[::-1])
    )
    last = len(values) - 1 - last
    if last - first < 2:
        return np.asarray(values[[0, -1]])
    ends = []
    for outwards, inner in ((values[first::-1], values[last]), (values[last:], values[first])):
        is_gap = np.abs(np.diff(outwards)) > _STRAY_GAP * np.abs(outwards[:-1] - inner)
        ends.append(outwards[np.r_[is_gap, True].argmax()])
    return np.array(ends)


def lattice_step(values: np.ndarray) -> float:
    """Return the largest step of a lattice that holds three or more values, or else 0."""
    if len(values) < 3:
        return 0.0
    offsets = values - values[0]
    if is_whole(values):
        return float(np.gcd.reduce(offsets.astype(np.int64)))
    shares, least = offsets / offsets[-1], np.diff(values).min() / offsets[-1]
    # Finer lattices than these would fit any values by chance.
    for n_steps in np.round(np.arange(1, 101) / max(least, 1e-9)):
        if n_steps <= 1e6 and np.abs(n_steps * shares - np.round(n_steps * shares)).max() < 1e-4:
            return float(offsets[-1] / n_steps)
    return 0.0
