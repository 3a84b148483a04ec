"""Rows that were seen only because they lay in a window: their likelihood, and its warnings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._core.runtime import warn
from ..exceptions import TruncationWarning
from ._densities.column_density import ColumnDensity
from ._input_rows import RowEnds
from ._model.observations import Observations, merge_intervals

# No row says anything of the mass outside all windows, so a flexible density could put any amount
# there. The fit therefore counts this many rows as not truncated, which penalises that mass. More
# rows steady it, and bias it towards 0: benchmarks/density/truncation.py compares some values.
UNTRUNCATED_ROWS = 3.0
# A warning names the mass beyond the outermost limit if it exceeds this, or if all rows share it.
_LARGE_UNSEEN_MASS = 0.1


def observe(
    column: RowEnds, weights: np.ndarray | None, support: tuple[float, float]
) -> Observations:
    """Collect one column, less the rows that say nothing and the limits that exclude nothing."""
    if column.upper is None and not column.is_truncated:
        return Observations.collect(column.lower, None, weights)
    lower, upper, below, above = column.filled()
    weights = np.ones(len(lower)) if weights is None else weights
    below, above = _open_at(support, below, above)
    says_nothing = (lower < upper) & (lower <= np.maximum(below, support[0]))
    says_nothing &= upper >= np.minimum(above, support[1])
    if (weights * ~says_nothing).any():
        weights = weights * ~says_nothing
    data = Observations.collect(lower, upper, weights)
    if not (kept := (np.isfinite(below) | np.isfinite(above)) & (weights > 0)).any():
        return data
    windows, counts = merge_intervals(below[kept], above[kept], weights[kept])
    return replace(data, windows=windows, window_counts=counts)


def _open_at(
    support: tuple[float, float], below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    start, end = support
    return np.where(below > start, below, -np.inf), np.where(above < end, above, np.inf)


def with_penalty_on_unseen_mass(data: Observations) -> Observations:
    """Lower the windows' counts, until at least `UNTRUNCATED_ROWS` rows have none."""
    if not data.is_truncated:
        return data
    most = max(data.total - UNTRUNCATED_ROWS, data.total / 2)
    return replace(data, window_counts=data.window_counts * min(most / data.window_counts.sum(), 1))


def warn_of_unseen_ranges(
    column: RowEnds,
    weights: np.ndarray | None,
    support: tuple[float, float],
    density: ColumnDensity,
    label: str,
) -> None:
    """Warn where the rows cannot tell the mass: beyond all windows, or across a gap in them."""
    kept = slice(None) if weights is None else weights > 0
    lower, upper, below, above = (ends[kept] for ends in column.filled())
    below, above = _open_at(support, below, above)
    # A row is at risk from its limit on until its value, or until it was censored.
    last = np.where(upper < above, upper, lower)
    first = np.where(lower > below, lower, upper)
    for right, limits, reached in ((False, below, last), (True, -above, -first)):
        sign, side, limit = -1 if right else 1, "above" if right else "below", limits.min()
        mass = np.exp(density.log_tail(np.array([sign * limit]), right)[0])
        # A limit that is further from the rows than they are from each other stands for none.
        seen = reached[np.isfinite(reached)]
        is_shared = limit == limits.max() and len(seen) and limit > seen.min() - np.ptp(seen)
        if is_shared or mass > _LARGE_UNSEEN_MASS:
            warn(
                f"{label}: no row {side} {sign * limit:.6g} could have been seen. The "
                f"{mass:.0%} of the population that the fit puts there rests on the model's tail "
                "alone, and every probability and quantile depends on it. Probabilities given a "
                f"value {'below' if right else 'above'} that limit do not, and nor does `score`.",
                TruncationWarning,
            )
        order = np.argsort(limits)
        entries, through = limits[order][1:], np.maximum.accumulate(reached[order])[:-1]
        if len(gaps := np.flatnonzero(entries > through)):
            start, end = sorted(sign * ends[gaps[-1]] for ends in (through, entries))
            warn(
                f"{label}: no row is at risk between {start:.6g} and {end:.6g}, so the data cannot "
                f"tell how the mass divides between the two sides, and the model decides. Check "
                f"truncated_{side}, or use only probabilities given a value on one side.",
                TruncationWarning,
            )
