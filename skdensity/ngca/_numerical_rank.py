"""Which directions of the data hold nothing but the rounding of the columns.

A column's error comes from its floating-point precision, or from a grid of step h on which its
values lie, which adds a variance of h²/12. A principal axis whose spread those errors explain does
not count towards the rank.
"""

from __future__ import annotations

import numpy as np

EPS = float(np.finfo(np.float64).eps)
# More rows reveal a finer grid of rounded values, and take longer to sort.
ROWS_TO_INSPECT = 1000
# More gaps between values rule out more false grids, at one pass over the candidate steps each.
_GAPS_TO_INSPECT = 50
# The most grid steps tried in the smallest gap. More of them detect finer grids, and take longer.
_MAX_STEPS_IN_GAP = 20_000
# An interquartile range below this many standard deviations keeps few digits after centring. A
# higher limit refuses more data that could be fitted, and a lower one lets the rank fall unnoticed.
_MIN_RELATIVE_SPREAD = 1e-12
# A larger singular value of the standardised columns is never put down to rounding. A higher limit
# catches coarser rounding, and risks dropping a real direction.
_NEARLY_COLLINEAR = 0.05


def above_rounding(
    spreads: np.ndarray, axes: np.ndarray, rows: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Tell which principal axes have a spread that the columns' rounding does not explain."""
    distinct = spreads > _NEARLY_COLLINEAR
    if distinct.all():
        return distinct
    errors = np.array([_storage_error(column) for column in rows.T])
    steps = np.array([_grid_step(*pair) for pair in zip(rows.T, errors, strict=True)])
    stored = np.linalg.norm(axes * (errors / scale), axis=1) + 100 * EPS * spreads[0]
    rounded = np.linalg.norm(axes * (steps / scale), axis=1) / np.sqrt(12)
    # Far less spread than rounding would give means that the steps are exact, as with counts.
    explained = (spreads <= stored) | ((spreads > 0.5 * rounded) & (spreads < 1.5 * rounded))
    return distinct | ~explained


def check_no_extreme_rows(X: np.ndarray, varies: np.ndarray, scale: np.ndarray) -> None:
    """Refuse columns that look collinear only because far rows leave the others no digits."""
    lower, upper = np.quantile(X[:ROWS_TO_INSPECT, varies], [0.25, 0.75], axis=0)
    imprecise = np.flatnonzero(varies)[
        (upper > lower) & (upper - lower < _MIN_RELATIVE_SPREAD * scale)
    ]
    if len(imprecise) > 1:
        column = X[:, imprecise[0]]
        row = int(np.abs(column - np.median(column)).argmax())
        raise ValueError(
            f"X holds {column[row]:g} in row {row}, column {imprecise[0]}, so far from the other "
            "rows that they are lost in its rounding. Drop such rows: they may be codes for "
            "missing values."
        )


def _storage_error(column: np.ndarray) -> float:
    """Bound the typical error of values computed in double precision, or kept in single."""
    size = float(np.abs(column).max())
    # Single precision holds whole numbers up to 2**24 exactly, so those show no sign of it.
    exact = np.array_equal(column, column.round()) and np.median(np.abs(column)) <= 2**24
    if 1e-30 < size < 1e30 and not exact:
        single = column.astype(np.float32)
        if np.array_equal(column, single):
            return 2 * float(np.finfo(np.float32).eps * np.abs(column).mean())
    return 8 * EPS * float(np.abs(column / len(column)).sum())


def _grid_step(column: np.ndarray, error: float) -> float:
    """Return the step of a grid on which the values lie, or 0 if there is none."""
    gaps = np.diff(np.unique(column))
    gaps = np.sort(gaps[gaps > error])[:_GAPS_TO_INSPECT]
    if len(gaps) < 2:
        return 0.0
    # On a fine grid no two values are neighbours. Its step divides the least gap, whatever the
    # units, and in the units of the rounding it is a power of ten.
    fractions = gaps[0] / np.arange(1, _MAX_STEPS_IN_GAP)
    powers = 10.0 ** (np.floor(np.log10(gaps[0])) - np.arange(10))
    # Centring hides the errors of larger values, and many gaps can afford to allow for that.
    slack = 1e-3 if len(gaps) == _GAPS_TO_INSPECT else 0.0
    for steps, error_factors in [(fractions, 1 + gaps / gaps[0]), (powers, np.ones_like(gaps))]:
        steps = steps[steps > 20 * error * error_factors[-1]]
        for gap, error_factor in zip(gaps[::-1], error_factors[::-1], strict=True):
            misfit = np.abs(gap - steps * np.round(gap / steps))
            steps = steps[misfit <= error * error_factor + slack * steps]
        if len(steps):
            return float(steps[0])
    return 0.0
