"""The observations of one column, each exact or known up to an interval, and perhaps truncated.

A truncated row was seen only because it lay in a window, whose probability divides its likelihood.
So a window enters the log-likelihood as an interval with a negative count. The whole line gets the
opposite count, which keeps the sum of all counts at the number of rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.merging import merge_values
from ..._core.runtime import row_chunks
from .summaries import summarise_intervals, summarise_values

# In standard units. A narrower interval's probability is its width times a density, to rounding.
_NARROW_WIDTH = 1e-6
# An interval's end counts as infinite if it lies this many times the data's range beyond them. A
# larger value lets stand-ins such as 9999 distort the scale; a smaller one ignores real ends.
_OPEN_END_RANGES = 2.0
# Only a value with more than this share of the rows can be a point mass. With a smaller share, the
# body of a sample of counts would be set aside too, and its tail would choose the degree.
_COMMON_SHARE = 0.05


def merge_intervals(
    lower: np.ndarray, upper: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct intervals, one to a row, and the total weight of each."""
    # Complex numbers sort by their real part and then their imaginary part, as pairs do.
    pairs = np.column_stack([lower, upper]).view(np.complex128).ravel()
    pairs, counts = merge_values(pairs, weights)
    return pairs.view(np.float64).reshape(-1, 2), counts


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
    windows: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    window_counts: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def collect(
        cls, lower: np.ndarray, upper: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> Observations:
        """Sort and merge rows, so that neither their order nor their repetition matters."""
        if weights is not None and not weights.all():
            kept = weights > 0
            return cls.collect(lower[kept], None if upper is None else upper[kept], weights[kept])
        if upper is None:
            return cls(*merge_values(lower, weights))
        weights = np.ones(len(lower)) if weights is None else weights
        exact = lower == upper
        intervals = merge_intervals(lower[~exact], upper[~exact], weights[~exact])
        return cls(*merge_values(lower[exact], weights[exact]), *intervals)

    def __len__(self) -> int:
        return len(self.values) + len(self.bounds) + len(self.windows)

    @property
    def is_truncated(self) -> bool:
        """Whether any row has a window."""
        return len(self.windows) > 0

    @property
    def total(self) -> float:
        """The number of rows, by weight."""
        return float(self.counts.sum() + self.interval_counts.sum())

    @property
    def all_counts(self) -> np.ndarray:
        """The counts of the values, then those of the intervals."""
        return np.concatenate([self.counts, self.interval_counts])

    def as_terms(self) -> Observations:
        """Return the terms of the log-likelihood: these rows, and the windows as intervals."""
        if not self.is_truncated:
            return self
        bounds = np.vstack([self.bounds, self.windows, [-np.inf, np.inf]])
        counts = np.r_[self.interval_counts, -self.window_counts, self.window_counts.sum()]
        return Observations(self.values, self.counts, bounds, counts, self.constant)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> Observations:
        """Apply an increasing function to every value and end. The caller mends `constant`."""
        values, bounds, windows = map(function, (self.values, self.bounds, self.windows))
        return replace(self, values=values, bounds=bounds, windows=windows)

    def open_ends(self) -> np.ndarray:
        """Mark the intervals' ends that are infinite, or so far out that they stand for that."""
        low, high = self.extremes()
        limit = _OPEN_END_RANGES * (high - low) if low < high else np.inf
        far = (self.bounds < low - limit) | (self.bounds > high + limit)
        return far | np.isinf(self.bounds)

    def locations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and the intervals' closed ends, with weights: where the data lie."""
        if not len(self.bounds):
            return self.values, self.counts
        closed = ~self.open_ends()
        shares = self.interval_counts / np.maximum(closed.sum(axis=1), 1)
        return (
            np.concatenate([self.values, self.bounds[closed]]),
            np.concatenate([self.counts, shares[np.nonzero(closed)[0]]]),
        )

    def quantiles(self, shares: Any) -> np.ndarray:
        """Return quantiles of `locations`."""
        points, weights = self.locations()
        order = np.argsort(points)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        return np.interp(shares, ranks, points[order])

    def extremes(self) -> tuple[float, float]:
        """Return the smallest upper bound and the largest lower bound of any row.

        A support must reach both. If they are not in order, one value agrees with every row.
        """
        uppers = np.concatenate([self.values[:1], self.bounds[:, 1]])
        lowers = np.concatenate([self.values[-1:], self.bounds[:, 0]])
        return float(uppers.min()), float(lowers.max())

    def seen_range(self) -> tuple[float, float]:
        """Return the range that the windows span, open on any side where a row lies beyond it."""
        if not self.is_truncated:
            return -np.inf, np.inf
        ends = np.r_[self.values[:1], self.values[-1:], self.bounds.ravel()]
        low, high = self.windows[:, 0].min(), self.windows[:, 1].max()
        return low if low <= ends.min() else -np.inf, high if high >= ends.max() else np.inf

    def effective_size(self) -> float:
        """Count the distinct rows, discounting exact values for their ties (Simpson's index)."""
        if not len(self.values):
            return float(len(self.bounds))
        shares = self.counts / self.counts.sum()
        return len(self.bounds) + round(1 / float(shares @ shares), 6)

    def point_masses(self) -> np.ndarray:
        """Return the positions of the few values whose ties hide how many the others are.

        They are the fewest of the commonest values without which Simpson's index is at least half
        of the most that it can be made so.
        """
        common = np.flatnonzero(self.counts > _COMMON_SHARE * self.counts.sum())
        common = common[np.argsort(-self.counts[common], kind="stable")][: len(self.counts) - 1]
        if not len(common):
            return common
        shares = self.counts / self.counts.sum()
        rest = np.delete(shares, common)
        sums, squares = (
            np.cumsum(np.append(np.sum(rest**power), shares[common[::-1]] ** power))[::-1]
            for power in (1, 2)
        )
        sizes = sums**2 / np.maximum(squares, 1e-300)
        # Rounded, so that the weights' units cannot decide where equal counts make this exact.
        return common[: np.argmax((sizes / sizes.max()).round(9) >= 0.5)]

    def without(self, positions: np.ndarray | slice) -> Observations:
        """Leave out some of the exact values."""
        values, counts = (np.delete(part, positions) for part in (self.values, self.counts))
        return replace(self, values=values, counts=counts)

    def standardised(self, loc: float, scale: float) -> Observations:
        """Subtract `loc` and divide by `scale`."""
        values, counts = (self.values - loc) / scale, self.counts
        bounds, interval_counts = (self.bounds - loc) / scale, self.interval_counts
        constant = self.constant - counts.sum() * np.log(scale)
        widths = (self.bounds[:, 1] - self.bounds[:, 0]) / scale
        if (narrow := widths < _NARROW_WIDTH).any():
            constant += interval_counts[narrow] @ np.log(np.maximum(widths[narrow], 1e-300))
            values, counts = merge_values(
                np.concatenate([values, bounds[narrow].mean(axis=1)]),
                np.concatenate([counts, interval_counts[narrow]]),
            )
            bounds, interval_counts = bounds[~narrow], interval_counts[~narrow]
        windows = (self.windows - loc) / scale, self.window_counts
        return Observations(values, counts, bounds, interval_counts, float(constant), *windows)

    def summary(self, n_points: int) -> Observations:
        """Return about `n_points` weighted rows of each kind that stand for these."""
        if len(self) <= n_points:
            return self
        return Observations(
            *summarise_values(self.values, self.counts, n_points),
            *summarise_intervals(self.bounds, self.interval_counts, n_points),
            self.constant,
            *summarise_intervals(self.windows, self.window_counts, n_points),
        )

    def chunks(self, n_columns: int) -> Iterator[Observations]:
        """Cut the values and intervals into pieces whose design matrices stay in the cache."""
        for rows in row_chunks(len(self.values), n_columns):
            yield Observations(self.values[rows], self.counts[rows])
        for rows in row_chunks(len(self.bounds), n_columns):
            yield Observations(
                np.empty(0), np.empty(0), self.bounds[rows], self.interval_counts[rows]
            )
