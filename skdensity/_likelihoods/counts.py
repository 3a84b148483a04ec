"""What the families of counts share: their checks, and formulas that keep their digits."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import gammaln, xlogy

from .base import refuse_cells

# Atoms stay this many widths inside the parameter space, where derivatives are finite. That moves
# a likelihood by 1e-14 of itself, and an atom that ends there is reported on the edge.
MARGIN = 1e-7
_LOG_ZERO = -1e200  # Unlike -inf, it gives 0 when a count of 0 multiplies it.
_LARGEST_COUNT = 2.0**53  # Beyond it, float64 skips whole numbers.


def check_counts(counts: np.ndarray, name: str, remedy: str) -> None:
    """Refuse anything but whole numbers from 0 up."""
    refuse_cells(
        counts < 0,
        counts,
        f"Negative values in data: {name} holds counts, which cannot be negative, but has {{}}.",
    )
    refuse_cells(
        counts != np.floor(counts),
        counts,
        f"{name} holds counts, which must be integers (whole numbers), but has the fractional "
        f"value {{}}. {remedy}",
    )
    refuse_cells(
        counts > _LARGEST_COUNT,
        counts,
        f"{name} has the count {{}}, too large to hold exactly. Use family='normal' for it.",
    )


def log_poisson_peak(counts: np.ndarray) -> np.ndarray:
    """Return x log x - x - log x!, by Stirling's series where those terms would cancel."""
    large = np.maximum(counts, 100.0)
    series = (1 / 12 - (1 / 360 - 1 / (1260 * large**2)) / large**2) / large
    stirling = -0.5 * np.log(2 * math.pi * large) - series
    return np.where(counts < 100, xlogy(counts, counts) - counts - gammaln(counts + 1), stirling)


def log_ratio(value: np.ndarray, reference: np.ndarray, difference: np.ndarray) -> np.ndarray:
    """Return log(value / reference), accurate near 0 given their `difference`.

    It is finite everywhere, so that it may be multiplied by a count of zero.
    """
    reference = np.where(reference > 0, reference, 1.0)
    change = difference / reference
    with np.errstate(divide="ignore"):
        far = np.maximum(np.log(value), _LOG_ZERO) - np.log(reference)
    return np.where(np.abs(change) < 0.5, np.log1p(np.maximum(change, -0.5)), far)


def pooled_where_flat(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return counts / sizes. A cell of size zero has no estimate, and gets its column's."""
    if sizes.all():
        return counts / sizes
    sizes = np.broadcast_to(sizes, counts.shape)
    totals = sizes.sum(axis=1, keepdims=True)
    pooled = counts.sum(axis=1, keepdims=True) / np.where(totals > 0, totals, 1.0)
    return np.where(sizes > 0, counts / np.where(sizes > 0, sizes, 1.0), pooled)
