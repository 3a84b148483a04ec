"""The observations of one column, exact or known up to an interval, and summaries of them.

A summary replaces the points of each bin by their two-point Gauss rule, which has the same mass,
mean, variance and third moment. The error in a mean of smooth terms then falls with the fourth
power of the bins' width. Bins shrink towards the extremes, where single points stand as they are,
because that is where a fitted polynomial comes close to zero.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._core.runtime import row_chunks

# In standard units. A narrower interval's probability is its width times a density, to rounding.
_NARROW = 1e-6
# An end this many times the data's known range beyond it says nothing about where they lie.
_FAR = 2.0


@dataclass(frozen=True)
class Observations:
    """Distinct exact `values`, ascending, and distinct intervals, one to a row of `bounds`.

    `constant` turns a total log-likelihood in these units into one in the data's units.
    """

    values: np.ndarray
    counts: np.ndarray
    bounds: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    interval_counts: np.ndarray = field(default_factory=lambda: np.empty(0))
    constant: float = 0.0

    @classmethod
    def collect(
        cls, lower: np.ndarray, upper: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> Observations:
        """Sort and merge rows, so that neither their order nor their repetition matters."""
        if weights is not None and not weights.all():
            kept = weights > 0
            return cls.collect(lower[kept], None if upper is None else upper[kept], weights[kept])
        if upper is None:
            return cls(*_merge(lower, weights))
        weights = np.ones(len(lower)) if weights is None else weights
        exact = lower == upper
        # Complex numbers sort by their real part and then their imaginary part, as pairs do.
        pairs = np.column_stack([lower[~exact], upper[~exact]]).view(np.complex128).ravel()
        pairs, interval_counts = _merge(pairs, weights[~exact])
        bounds = pairs.view(np.float64).reshape(-1, 2)
        return cls(*_merge(lower[exact], weights[exact]), bounds, interval_counts)

    def __len__(self) -> int:
        return len(self.values) + len(self.bounds)

    @property
    def total(self) -> float:
        """The number of rows, by weight."""
        return float(self.counts.sum() + self.interval_counts.sum())

    @property
    def all_counts(self) -> np.ndarray:
        """The counts of the values, then those of the intervals."""
        return np.concatenate([self.counts, self.interval_counts])

    def open_ends(self) -> np.ndarray:
        """Mark the intervals' ends that are infinite, or so far out that they stand for that."""
        low, high = self.extremes()
        reach = _FAR * (high - low) if low < high else np.inf
        far = (self.bounds < low - reach) | (self.bounds > high + reach)
        return far | np.isinf(self.bounds)

    def landmarks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and the intervals' closed ends, with weights: where the data lie."""
        if not len(self.bounds):
            return self.values, self.counts
        closed = ~self.open_ends()
        shares = self.interval_counts / np.maximum(closed.sum(axis=1), 1)
        return (
            np.concatenate([self.values, self.bounds[closed]]),
            np.concatenate([self.counts, shares[np.nonzero(closed)[0]]]),
        )

    def extremes(self) -> tuple[float, float]:
        """Return the smallest upper bound and the largest lower bound of any row.

        A support must reach both. If they are not in order, one value agrees with every row.
        """
        uppers = np.concatenate([self.values[:1], self.bounds[:, 1]])
        lowers = np.concatenate([self.values[-1:], self.bounds[:, 0]])
        return float(uppers.min()), float(lowers.max())

    def effective_size(self) -> float:
        """Count the distinct rows, discounting exact values for their ties (Simpson's index)."""
        if not len(self.values):
            return float(len(self.bounds))
        shares = self.counts / self.counts.sum()
        return len(self.bounds) + round(1 / float(shares @ shares), 6)

    def standardised(self, loc: float, scale: float) -> Observations:
        """Subtract `loc` and divide by `scale`."""
        values, counts = (self.values - loc) / scale, self.counts
        bounds, interval_counts = (self.bounds - loc) / scale, self.interval_counts
        constant = self.constant - counts.sum() * np.log(scale)
        widths = (self.bounds[:, 1] - self.bounds[:, 0]) / scale
        if (narrow := widths < _NARROW).any():
            constant += interval_counts[narrow] @ np.log(np.maximum(widths[narrow], 1e-300))
            values, counts = _merge(
                np.concatenate([values, bounds[narrow].mean(axis=1)]),
                np.concatenate([counts, interval_counts[narrow]]),
            )
            bounds, interval_counts = bounds[~narrow], interval_counts[~narrow]
        return Observations(values, counts, bounds, interval_counts, float(constant))

    def summary(self, n_points: int) -> Observations:
        """Return about `n_points` weighted rows of each kind that stand for these."""
        if len(self) <= n_points:
            return self
        return Observations(
            *_summarise_values(self.values, self.counts, n_points),
            *_summarise_intervals(self.bounds, self.interval_counts, n_points),
            self.constant,
        )

    def chunks(self, n_columns: int) -> Iterator[Observations]:
        """Cut into pieces whose design matrices stay in the cache."""
        for rows in row_chunks(len(self.values), n_columns):
            yield Observations(self.values[rows], self.counts[rows])
        for rows in row_chunks(len(self.bounds), n_columns):
            yield Observations(
                np.empty(0), np.empty(0), self.bounds[rows], self.interval_counts[rows]
            )


def _merge(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if weights is None:
        distinct, counts = np.unique(values, return_counts=True)
        return distinct, counts.astype(np.float64)
    if not len(values):
        return values, weights
    order = np.argsort(values)
    values = values[order]
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return values[starts], np.add.reduceat(weights[order], starts)


def _bin_starts(values: np.ndarray, counts: np.ndarray, n_bins: int) -> np.ndarray:
    """Cut ascending values into bins that are narrow in rank, in log-odds of rank and in value."""
    below = np.cumsum(counts)
    total = below[-1]
    # Only so many places are considered: all near the extremes, and an even spread of the rest.
    size = len(values)
    outer = np.geomspace(1, size, 8 * n_bins).astype(np.intp)
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], 8 * n_bins))
    by_rank = np.searchsorted(below, np.linspace(0, total, 8 * n_bins))
    places = np.concatenate([outer - 1, size - outer, by_value, by_value - 1, by_rank])
    places = np.unique(places.clip(0, size - 1))
    ranks = ((below[places] - counts[places] / 2) / total).clip(1e-12, 1 - 1e-12)
    steps = np.diff([ranks, np.log(ranks / (1 - ranks)), values[places]])
    lengths = [0.25, 0.4, 0.35] @ (steps / np.maximum(steps.sum(axis=1, keepdims=True), 1e-300))
    for _ in range(4):  # A gap ends one bin, however long it is.
        lengths = np.minimum(lengths * (n_bins / lengths.sum()), 1.0)
    # The offset keeps evenly spaced data off the bins' edges, where rounding would decide.
    labels = np.floor(np.cumsum(np.concatenate([[1 / np.pi], lengths])))
    return places[np.flatnonzero(np.diff(labels, prepend=-1))]


def _summarise_values(
    values: np.ndarray, counts: np.ndarray, n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(values) <= n_points:
        return values, counts
    starts = _bin_starts(values, counts, n_points // 2)
    sizes = np.diff(starts, append=len(values))
    mass = np.add.reduceat(counts, starts)
    first, last = values[starts], values[starts + sizes - 1]
    deviations = values - np.repeat(first, sizes)
    shift = np.add.reduceat(counts * deviations, starts) / mass
    deviations -= np.repeat(shift, sizes)
    terms = counts * deviations
    terms *= deviations
    variance = np.add.reduceat(terms, starts) / mass
    terms *= deviations
    spread = variance > 0
    lean = np.add.reduceat(terms, starts) / mass / np.where(spread, 2 * variance, 1.0)
    reach = np.sqrt(lean**2 + variance)
    nodes = (first + shift + lean + [[-1], [1]] * reach).clip(first, last)
    share = np.where(spread, 0.5 + 0.5 * lean / np.where(spread, reach, 1.0), 1.0)
    weights = mass * np.array([share, 1 - share])
    return nodes.T[weights.T > 0], weights.T[weights.T > 0]


def _summarise_intervals(
    bounds: np.ndarray, counts: np.ndarray, n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give intervals that are open on one side a Gauss rule, and pool the rest by both ends."""
    if len(bounds) <= n_points:
        return bounds, counts
    finite = np.isfinite(bounds)
    closed = finite.all(axis=1)
    parts = [_pool_intervals(bounds[closed], counts[closed], n_points)]
    for side in (0, 1):
        rows = finite[:, side] & ~closed
        ends, weights = _summarise_values(*_merge(bounds[rows, side], counts[rows]), n_points)
        open_bounds = np.tile([-np.inf, np.inf], (len(ends), 1))
        open_bounds[:, side] = ends
        parts.append((open_bounds, weights))
    vacuous = ~finite.any(axis=1)
    parts.append((bounds[vacuous], counts[vacuous]))
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _pool_intervals(
    bounds: np.ndarray, counts: np.ndarray, n_points: int
) -> tuple[np.ndarray, np.ndarray]:
    if len(bounds) <= n_points:
        return bounds, counts
    ends, weights = _merge(bounds.ravel(), np.repeat(counts, 2))
    n_bins = n_points
    while True:
        cells = np.searchsorted(ends[_bin_starts(ends, weights, n_bins)], bounds, side="right")
        _, labels = np.unique(cells @ [2 * n_bins, 1], return_inverse=True)
        if labels.max() < 4 * n_points:
            break
        n_bins = int(n_bins * np.sqrt(3 * n_points / labels.max()))
    mass = np.bincount(labels, counts)
    means = [np.bincount(labels, counts * bounds[:, side]) / mass for side in (0, 1)]
    return np.column_stack(means), mass
