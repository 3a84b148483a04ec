"""Checks of the rows that users pass in: intervals, windows and histograms."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._tables.numbers import as_float_array, check_per_row
from ._model.constraints import DensityConstraints
from ._model.observations import Observations


class RowEnds(NamedTuple):
    """The ends of each cell's interval and of its window, in one shape. `None` is not given."""

    lower: np.ndarray
    upper: np.ndarray | None = None
    below: np.ndarray | None = None
    above: np.ndarray | None = None

    @property
    def is_censored(self) -> bool:
        """Whether any cell is known only up to an interval."""
        return self.upper is not None and bool((self.upper != self.lower).any())

    @property
    def is_truncated(self) -> bool:
        """Whether any window has a finite end."""
        return any(ends is not None and np.isfinite(ends).any() for ends in self[2:])

    def take(self, index: Any) -> RowEnds:
        """Index every array."""
        return RowEnds._make(None if ends is None else ends[index] for ends in self)

    def filled(self) -> list[np.ndarray]:
        """Return all four arrays, with the values that `None` stands for."""
        defaults: list[Any] = [self.lower, self.lower, -np.inf, np.inf]
        pairs = zip(self, defaults, strict=True)
        return [np.broadcast_to(d if v is None else v, self.lower.shape) for v, d in pairs]


def read_rows(X: np.ndarray, upper: Any = None, below: Any = None, above: Any = None) -> RowEnds:
    """Check the rows' intervals and windows, and cut each interval to its window."""
    rows = RowEnds(
        X,
        _read_ends(upper, "upper", X),
        _read_ends(below, "truncated_below", X),
        _read_ends(above, "truncated_above", X),
    )
    if rows.upper is not None:
        _check_intervals(X, rows.upper)
    if below is None and above is None:
        return rows
    _check_windows(*rows.filled())
    if rows.upper is None:
        return rows
    lower, upper, below, above = rows.filled()
    return rows._replace(lower=np.maximum(lower, below), upper=np.minimum(upper, above))


def _read_ends(ends: Any, name: str, X: np.ndarray) -> np.ndarray | None:
    if ends is None:
        return None
    limits = name != "upper"
    ends = np.broadcast_to(check_per_row(ends, name, X.shape, True, allow_nan=limits), X.shape)
    if limits and np.isnan(ends).any():
        raise ValueError(
            f"{name} is NaN in row {np.argwhere(np.isnan(ends))[0, 0]}. Give "
            f"{'-inf' if name == 'truncated_below' else 'inf'} for a row that had no such limit, "
            "and drop a row whose limit is unknown."
        )
    return ends


def _check_windows(
    lower: np.ndarray, upper: np.ndarray, below: np.ndarray, above: np.ndarray
) -> None:
    outside = np.where(
        lower == upper, (lower < below) | (upper > above), (upper <= below) | (lower >= above)
    )
    if not (wrong := (below >= above) | outside).any():
        return
    cell = tuple(np.argwhere(wrong)[0])
    window = f"truncated_below={below[cell]:.15g} and truncated_above={above[cell]:.15g}"
    if below[cell] >= above[cell]:
        raise ValueError(
            f"Row {cell[0]} has {window}, which leave an empty window. They are the least and the "
            "greatest value at which the row could have been seen."
        )
    value = f"{lower[cell]:.15g}" + f" to {upper[cell]:.15g}" * bool(lower[cell] < upper[cell])
    raise ValueError(
        f"Row {cell[0]} has the value {value}, outside its own window of {window}, so it could "
        f"not have been seen. There are {wrong.sum()} such value(s). Give the limits on the scale "
        "of X (an age at entry with an age at death, not with a duration), or drop those rows."
    )


def _check_intervals(X: np.ndarray, upper: np.ndarray) -> None:
    if (wrong := (upper < X) | np.isposinf(X) | np.isneginf(upper)).any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"Row {row} has X={X[row, column]} and upper={upper[row, column]}, which is no "
            "interval. X holds the lower ends: upper is equal for an exact value, and inf for a "
            "right-censored one."
        )


def read_histogram(counts: Any, bin_edges: Any) -> tuple[np.ndarray, np.ndarray]:
    """Check a histogram of one column."""
    counts = as_float_array(counts, "counts")
    edges = as_float_array(bin_edges, "bin_edges", allow_inf=True)
    if counts.ndim != 1 or edges.shape != (len(counts) + 1,):
        raise ValueError(
            f"counts has shape {counts.shape} and bin_edges {edges.shape}. They must be 1-D, with "
            "one more edge than counts, in the order that numpy.histogram returns them."
        )
    if not (edges[1:] > edges[:-1]).all():
        raise ValueError("bin_edges must be strictly increasing.")
    if (counts < 0).any() or not counts.any():
        raise ValueError("counts must not be negative, and at least one must be positive.")
    return counts, edges


def check_spread(data: Observations, constraints: DensityConstraints) -> None:
    """Refuse data for which ever narrower, or ever more distant, densities are ever more likely."""
    smallest_upper, largest_lower = data.extremes()
    if smallest_upper < largest_lower:
        return
    if not len(data.bounds):
        found = "there is only 1 sample" if data.total == 1 else f"every row is {largest_lower:g}"
        raise ValueError(
            f"The column is constant ({found}), so it has no density. Drop it, or give at least "
            "two distinct values."
        )
    located = constraints.loc is not None or math.isfinite(smallest_upper - largest_lower)
    determined = constraints.is_bounded or (located and constraints.scale is not None)
    if not len(data.locations()[0]) or not determined:
        raise ValueError(
            "One value agrees with every row's interval (all rows may be censored, or in two "
            "adjacent bins), so the likelihood has no maximum. Give finer intervals or some exact "
            "values, or fix loc and scale."
        )
