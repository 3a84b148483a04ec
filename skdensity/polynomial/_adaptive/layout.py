"""Where a column's rows lie: the quantiles, gaps and tails from which the search starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.merging import merge_values
from .._model.observations import Observations

# A hard edge's margin is the mean gap between about this many rows nearest to it. More rows give a
# steadier margin at a flat edge, and too wide a one where the density is unbounded.
_EDGE_ROWS = 4


class ColumnLayout(NamedTuple):
    """Where the rows lie."""

    points: np.ndarray  # Ascending. They stand for all the rows, intervals included.
    counts: np.ndarray
    extent: tuple[float, float]  # The range that the rows fill.
    support: tuple[float, float]

    def quantiles(self, *shares: float) -> list[float]:
        """Return quantiles of the points, which differ wherever the shares do."""
        ranks = (np.cumsum(self.counts) - self.counts / 2) / self.counts.sum()
        return np.interp(
            shares, np.r_[0, ranks, 1], np.r_[self.extent[0], self.points, self.extent[1]]
        ).tolist()

    def tail_exponents(self) -> np.ndarray:
        """Return Hill's estimate of 1 / tail index on each side, from the outer √n rows."""
        share = min(self.counts.sum() ** -0.5, 0.3)
        low, median, high = self.quantiles(share, 0.5, 1 - share)
        ratios = (self.points - median) / np.array([[low - median], [high - median]])
        return np.log(np.maximum(ratios, 1.0)) @ self.counts / (share * self.counts.sum())

    def gap_at(self, end: float, right: bool) -> float:
        """Return the mean gap between the rows nearest to an end."""
        order = slice(None, None, -1 if right else 1)
        rows = np.cumsum(self.counts[order]) - self.counts[order] / 2
        last = int(np.clip(np.searchsorted(rows, _EDGE_ROWS - 1), 1, len(rows) - 1))
        gap = abs(self.points[order][last] - end) / max(rows[last], 1.0)
        return float(max(gap, 4 * np.spacing(abs(end)), 1e-300))


def column_layout(
    data: Observations, extent: tuple[float, float], support: tuple[float, float]
) -> ColumnLayout:
    """Describe a summary whose exact values fill `extent`."""
    if not len(data.bounds):
        return ColumnLayout(data.values, data.counts, extent, support)
    # Points fill each closed interval evenly, and one stands at the end of each half-open one.
    is_open = data.open_ends()
    ends = np.where(is_open, data.bounds[:, ::-1], data.bounds)[~is_open.all(axis=1)]
    inner = ends[:, :1] + np.diff(ends) * (np.arange(4) + 0.5) / 4
    points, counts = merge_values(
        np.concatenate([data.values, inner.ravel()]),
        np.concatenate([data.counts, np.repeat(data.interval_counts[~is_open.all(axis=1)] / 4, 4)]),
    )
    summary = Observations(points, counts).summary(max(len(data.values), 192))
    extent = min(extent[0], ends.min(initial=np.inf)), max(extent[1], ends.max(initial=-np.inf))
    return ColumnLayout(summary.values, summary.counts, extent, support)
