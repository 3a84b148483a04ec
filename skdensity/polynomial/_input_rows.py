"""Checks of the rows that users pass in: intervals, histograms and probabilities."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._tables.numbers import as_float_array, check_per_row
from ._model.constraints import DensityConstraints
from ._model.observations import Observations


def read_upper(upper: Any, X: np.ndarray) -> np.ndarray | None:
    """Check the upper ends of the rows' intervals, and give them the shape of `X`."""
    if upper is None:
        return None
    upper = np.broadcast_to(check_per_row(upper, "upper", X.shape, allow_inf=True), X.shape)
    if (wrong := (upper < X) | np.isposinf(X) | np.isneginf(upper)).any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"Row {row} has X={X[row, column]} and upper={upper[row, column]}, which is no "
            "interval. X holds the lower ends: upper is equal for an exact value, and inf for a "
            "right-censored one."
        )
    return upper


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
