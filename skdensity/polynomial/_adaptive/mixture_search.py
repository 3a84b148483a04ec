"""The search for the mixtures that an adaptive base averages.

Every family is fitted with one component. A few then grow, a component at a time, while their score
rises.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._model.observations import Observations
from .families import MixtureFamily, list_families
from .kernels import KERNELS
from .layout import ColumnLayout
from .mixture_newton import WarpedRows, maximise
from .scores import BaseCandidate, MixtureScorer
from .starts import larger_starts

# How many families grow beside the plain normal one, to at most how many components, and for how
# many sizes after the last that paid. More of each costs time in proportion.
_GROWING, _MOST_COMPONENTS, _PATIENCE = 3, 16, 2
# A family stops growing once it is behind by this log-likelihood, and this much more for each row.
_BEHIND, _BEHIND_PER_ROW = 10.0, 0.005
# A component's deviation is at least this share of the span of the 7 nearest points. Less lets it
# sit on a chance cluster, and more blunts a sharp peak.
_LEAST_SPAN = 0.3
# Or this share of the width of an interval with so large a share of the rows. A wider component
# could not hold a point mass, and the polynomial would wave everywhere to make up for it.
_LEAST_WIDTH, _HEAVY_SHARE = 0.12, 0.02
# And at least this, relative to its place on the warped axis, so that it is far above rounding.
_RESOLUTION = 1e-11
# From this many rows on, the grid of bends is too coarse, and the best one is refined.
_REFINED_ROWS = 1500


class BaseSearch:
    """The mixtures of one column."""

    def __init__(
        self,
        data: Observations,
        layout: ColumnLayout,
        criterion_cost: float,
        on_progress: Callable[[int], object],
    ) -> None:
        """`data` is a summary. `on_progress` is told how many mixtures each step has fitted."""
        self.data, self.layout, self.total = data, layout, data.total
        self.scorer = MixtureScorer(layout, self.total, criterion_cost)
        self.on_progress = on_progress
        self.bounds, self.counts = data.bounds, data.all_counts
        if data.is_truncated:
            # The range that can be seen counts for nothing, but each component must reach into it.
            seen = np.clip(data.seen_range(), *layout.support)
            self.bounds = np.vstack([self.bounds, data.windows, layout.support, seen])
            others = self.total - data.window_counts.sum()
            self.counts = np.r_[self.counts, -data.window_counts, -others, 0.0]
        elif np.isfinite(layout.support).any():
            self.bounds = np.vstack([self.bounds, layout.support])
            self.counts = np.append(self.counts, -self.total)

    def run(self, vanishing_order: int) -> list[BaseCandidate]:
        """Return every mixture that was fitted, the best first."""
        families = list_families(self.layout, vanishing_order)
        tried = self._fit_single(families)
        best = max(tried, key=_score).family
        if self.total >= _REFINED_ROWS and best.n_parameters:
            warps = (best.warp.straightened(factor) for factor in (0.3, 0.5, 0.7, 1.4, 2.0, 3.3))
            tried += self._fit_single([best._replace(warp=warp) for warp in warps])
        plain = [candidate for candidate in tried if candidate.family is families[0]]
        return sorted(tried + self._grow(_distinct(plain, tried)), key=_score, reverse=True)

    def follow(self, start: BaseCandidate) -> list[BaseCandidate]:
        """Return the maximum nearest to a mixture that was fitted to more rows, unless it fails."""
        rows = self._warp([start.family])
        if len(start.parameters) == 1:
            rows = _loosened(rows, [start.family])
        return self._fit([start.family], rows, start.parameters[None])

    def _warp(self, families: list[MixtureFamily]) -> WarpedRows:
        n_values, n_bounds = len(self.data.values), len(self.bounds)
        x = np.concatenate([self.data.values, *self.bounds.T, self.layout.points])
        warped = {warp: warp.forward(x) for warp in {family.warp for family in families}}
        y, log_slopes = np.array([warped[family.warp] for family in families]).swapaxes(0, 1)
        values, ends, points = np.split(y, [n_values, n_values + 2 * n_bounds], axis=1)
        index, last = np.arange(points.shape[1]), points.shape[1] - 1
        spans = points[:, np.minimum(index + 3, last)] - points[:, np.maximum(index - 3, 0)]
        least = _LEAST_SPAN * spans
        for i in np.flatnonzero(self.data.interval_counts > _HEAVY_SHARE * self.total):
            inside = (self.layout.points > self.bounds[i, 0]) & (
                self.layout.points < self.bounds[i, 1]
            )
            widths = ends[:, [n_bounds + i]] - ends[:, [i]]
            least[:, inside] = np.fmin(least[:, inside], _LEAST_WIDTH * widths)
        deviations = np.array([[family.kernel.deviation] for family in families])
        ranks = np.cumsum(self.layout.counts) / self.layout.counts.sum()
        low, high = np.searchsorted(ranks, [0.05 + 1e-9, 0.95 + 1e-9])
        width = points[:, -1] - points[:, 0]
        spread = (points[:, high] - points[:, low]) / 3.3  # The deviation, if they are normal.
        return WarpedRows(
            [family.kernel for family in families],
            self.counts,
            values,
            ends,
            log_slopes[:, :n_values] @ self.data.counts,
            points,
            log_slopes[:, -points.shape[1] :],
            np.maximum(least / deviations, _RESOLUTION * (1 + np.abs(points))),
            np.minimum(width, [family.largest_scale for family in families]),
            np.maximum(spread, _RESOLUTION) / deviations[:, 0],
        )

    def _fit_single(self, families: list[MixtureFamily]) -> list[BaseCandidate]:
        """Fit one component in each family, from the moments of the points."""
        families = sorted(families, key=lambda family: list(KERNELS).index(family.kernel.name))
        rows, shares = self._warp(families), self.layout.counts / self.layout.counts.sum()
        means = rows.points @ shares
        scales = np.sqrt((rows.points - means[:, None]) ** 2 @ shares)
        scales /= [kernel.deviation for kernel in rows.kernels]
        locs = means - scales * [kernel.mean for kernel in rows.kernels]
        start = np.column_stack([locs, np.log(scales), 0 * locs])[:, None]
        return self._fit(families, _loosened(rows, families), start)

    def _fit(
        self, families: list[MixtureFamily], rows: WarpedRows, start: np.ndarray
    ) -> list[BaseCandidate]:
        parameters, objectives = maximise(rows, start, _BEHIND + 4 * _BEHIND_PER_ROW * self.total)
        self.on_progress(len(families))
        return self.scorer.candidates(families, rows, parameters, objectives)

    def _grow(self, parents: list[BaseCandidate]) -> list[BaseCandidate]:
        """Add one component at a time to each mixture, from two starts, while the score rises."""
        found: list[BaseCandidate] = []
        best, best_size = max(map(_score, parents)), 1
        # Each component needs some points and rows, and a bin for each of its parameters.
        n_distinct = len(self.data.values) + len(self.data.bounds)
        largest = min(len(self.layout.points) // 5, int(self.total / 8), n_distinct // 3)
        growing = [parent.family for parent in parents]
        warped = self._warp(growing)
        for size in range(2, min(largest, _MOST_COMPONENTS) + 1):
            lines = np.array([growing.index(parent.family) for parent in parents])
            families = [parent.family for parent in parents for _ in range(2)]
            current = np.array([parent.parameters for parent in parents])
            starts = larger_starts(warped.take(lines), current, self.layout.counts)
            rows = warped.take(lines.repeat(2))
            children = self._fit(families, rows, starts.reshape(len(families), size, 3))
            pairs = ([c for c in children if c.family is parent.family] for parent in parents)
            parents = [max(pair, key=_score) for pair in pairs if pair]
            found += parents
            if (score := max(map(_score, parents), default=-math.inf)) > best:
                best, best_size = score, size
            if not parents or size - best_size >= _PATIENCE:
                break
            if size > 2:
                least = score - _BEHIND - _BEHIND_PER_ROW * self.total
                parents = [parent for parent in parents if parent.score > least]
        return found


def _loosened(rows: WarpedRows, families: list[MixtureFamily]) -> WarpedRows:
    """One component cannot sit on a chance cluster. Cut to a support, it may be nearly flat."""
    widest = np.minimum(10 * rows.largest_scale, [family.largest_scale for family in families])
    return rows._replace(least_scales=0.01 * rows.least_scales, largest_scale=widest)


def _score(candidate: BaseCandidate) -> float:
    return round(candidate.score, 6)  # So that the units cannot choose between mirror images.


def _distinct(plain: list[BaseCandidate], tried: list[BaseCandidate]) -> list[BaseCandidate]:
    """Return `plain`, and the best candidates that differ in their kernel or kind of warp."""
    chosen: dict[object, BaseCandidate] = {}
    for candidate in plain + sorted(tried, key=_score, reverse=True):
        warp, kernel = candidate.family[:2]
        if len(chosen) <= _GROWING:
            chosen.setdefault((warp.kind, warp.logarithmic_tails, kernel), candidate)
    return sorted(chosen.values(), key=lambda c: list(KERNELS).index(c.family.kernel.name))
