"""Which directions of the data hold nothing but the rounding of the columns.

A column's error comes from its floating-point precision, or from a grid of step h on which its
values lie, which adds a variance of h²/12. A principal axis whose spread those errors explain does
not count towards the rank.

Values that were once kept in single or half precision, or written with a few significant digits,
lie on a grid whose step grows with their size. A shift or a change of units moves that grid with
them, so it is looked for in the gaps between the outermost values, and not in their binary digits.
"""

from __future__ import annotations

from fractions import Fraction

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
# The coarsest step, in standard deviations, that is put down to a floating-point format. A higher
# limit covers shorter formats, and takes more whole numbers that heap on round values for one.
_MAX_FLOATING_STEP = 0.03
# On a grid with a finer step than this, in standard deviations, the columns' errors may add up, as
# when each row's rounded mean was subtracted. A higher limit drops more real directions with them.
_MAX_SHARED_STEP = 2e-4


def above_rounding(
    spreads: np.ndarray, axes: np.ndarray, rows: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Tell which principal axes have a spread that the columns' rounding does not explain."""
    distinct = spreads > _NEARLY_COLLINEAR
    if distinct.all():
        return distinct
    errors = np.array([_storage_error(column) for column in rows.T])
    stored = np.linalg.norm(axes * (errors / scale), axis=1) + 100 * EPS * spreads[0]
    if (distinct | (spreads <= stored)).all():
        return distinct
    steps = np.array([_grid_step(*pair) for pair in zip(rows.T, errors, strict=True)])
    floating = np.array([_floating_step(*pair) for pair in zip(rows.T, steps, strict=True)])
    steps, floating = steps / scale, floating / scale
    floating[floating > _MAX_FLOATING_STEP] = 0
    rounded = np.linalg.norm(axes * steps, axis=1) / np.sqrt(12)
    # A floating grid's step is that of its typical rows, and a few larger ones make most error.
    widest = np.maximum(0.75 * steps, 4 * floating)
    shared = np.abs(axes) @ np.where(widest < _MAX_SHARED_STEP, widest, 0)
    shortened = np.linalg.norm(axes * floating, axis=1)
    # Far less spread than rounding would give means that the steps are exact, as with counts.
    explained = (
        (spreads <= stored)
        | ((spreads > 0.5 * rounded) & (spreads < np.maximum(1.5 * rounded, shared)))
        | ((spreads > 0.02 * shortened) & (spreads < 2 * shortened))
    )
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
    return _double_error(column)


def _double_error(column: np.ndarray) -> float:
    return 8 * EPS * float(np.abs(column / len(column)).sum())


def _floating_step(column: np.ndarray, common_step: float) -> float:
    """Return the typical step of a grid that is coarser at an end of the column, or else 0."""
    values, largest = np.unique(column), 0.0
    count = max(len(values) // 8, 10)
    if len(values) < 2 * count:
        return 0.0
    middle = np.median(values)
    spread = values[-1] - values[0]
    deviation = spread * np.std((column - middle) / spread)
    for end in (values[:count], values[-count:]):
        step = _grid_step(end, max(_double_error(end), _double_error(column)))
        if step > 1.5 * common_step:
            # After a subtraction most values lie on the coarser grid of what was subtracted,
            # which shows as factors of 2 in their gaps. By chance there is one on average.
            multiples = np.round(np.clip(np.diff(end) / step, 1, 2**40)).astype(np.int64)
            step *= max(1.0, 2 ** (np.log2(multiples & -multiples).mean() - 1))
            # Under heavy tails, the rows far beyond the start of this end make most of the error.
            largest = max(largest, step * max(1.0, deviation / np.abs(end - middle).min()))
    return largest


def _grid_step(column: np.ndarray, error: float) -> float:
    """Return the step of a grid on which the values lie, or 0 if there is none."""
    gaps = np.diff(np.unique(column))
    gaps = np.sort(gaps[gaps > error])[:_GAPS_TO_INSPECT]
    if len(gaps) < 2:
        return 0.0
    # On a fine grid no two values are neighbours. Its step divides the least gap, whatever the
    # units, and in the units of the rounding it is a power of ten.
    counts = np.arange(1, _MAX_STEPS_IN_GAP)
    # Beyond those counts, the ratio of two gaps gives the count up to a small common factor.
    ratio = Fraction(gaps[1] / gaps[0]).limit_denominator(int(np.sqrt(gaps[0] / error)) + 1)
    fractions = gaps[0] / np.concatenate([counts, ratio.denominator * counts[:100]])
    powers = 10.0 ** (np.floor(np.log10(gaps[0])) - np.arange(10))
    # Centring hides the errors of larger values, and many gaps can afford to allow for that.
    slack = 1e-3 if len(gaps) == _GAPS_TO_INSPECT else 0.0
    for steps, error_factors in [(fractions, 1 + gaps / gaps[0]), (powers, np.ones_like(gaps))]:
        steps = steps[steps > 20 * error * error_factors[-1]]
        allowed = error * error_factors
        while len(steps):
            missed = np.flatnonzero(_off_grid(gaps, steps[0]) > allowed + slack * steps[0])
            if not len(missed):
                return float(steps[0])
            widest = missed[-1]
            steps = steps[_off_grid(gaps[widest], steps) <= allowed[widest] + slack * steps]
    return 0.0


def _off_grid(gaps: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.abs(gaps - steps * np.round(gaps / steps))
