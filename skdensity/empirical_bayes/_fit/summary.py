"""One column's rows on the axis of the components' centres, and a few that stand for many."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from .._model.measurements import Measurements
from .._model.placement import place_cells
from .._model.side_information import SideInformation
from .settings import ColumnSettings

# Rows within this many widths of each other, and this far apart in log width, are one row to the
# search. Larger cells are faster, and hide (this)² / 12 of the noise's variance.
_CELL = 0.12
# A component is at least as wide as the distance to this many rows, less their noise. So a lone
# row gets no narrow component of its own, which would make its interval too short.
_FEWEST_NEIGHBOURS = 5.0
# Components widen as this power of how much rarer rows are at their centre than at the peak, as in
# Abramson's (1982) kernel estimate. With a lower power the intervals of the most extreme rows cover
# too seldom, and a higher one blurs small clusters (benchmarks/bayes/constants.py).
WIDENING = 0.5
_WILD_DISTANCE = 3.0  # Rows this many times as far out as the others guide no search.
_MOST_CANDIDATES = 200  # More resolve more separate clusters, at a cubic cost.
# Of candidates, in widths. Splitting a component between two that are h apart adds a variance of up
# to h² / 4, which n rows cannot detect while n h⁴ is below 3. Closer ones only cost time. The
# limits are irrational, so that rounding meets no ties.
_SPACINGS = 0.1414, 0.4142


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float = 0.5) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    middle = np.searchsorted(below, below[-1] * (share + np.array([-1e-9, 1e-9])))
    return float(values[order[middle]].mean())


def evenly_chosen(weights: np.ndarray, size: int) -> np.ndarray:
    """Return `size` positions at equal steps of the cumulative weight. Heavy rows repeat."""
    below = np.cumsum(weights)
    return np.searchsorted(below, below[-1] * (np.arange(size) + 0.4142) / size)


def sample_rows(
    data: Measurements, weights: np.ndarray, size: int
) -> tuple[Measurements, np.ndarray]:
    """Return at most `size` evenly chosen rows, and how many observations each counts as."""
    if len(data) <= size:
        return data, weights
    index, counts = np.unique(evenly_chosen(weights, size), return_counts=True)
    return data.take(index), counts * min(1.0, weights.sum() / size)


@dataclasses.dataclass(eq=False)
class PlacedRows:
    """Weighted cells, none missing, with where each one's likelihood peaks and how wide it is.

    Side information is undone in `centres` and `widths`, so they are those of an average row.
    """

    column: Measurements
    weights: np.ndarray
    centres: np.ndarray
    widths: np.ndarray
    settings: ColumnSettings
    side: SideInformation | None

    @classmethod
    def of(
        cls,
        column: Measurements,
        weights: np.ndarray,
        settings: ColumnSettings,
        side: SideInformation | None = None,
    ) -> PlacedRows:
        centres, widths = place_cells(column, settings.smooth, settings.space, side)
        if column.exact.any():
            noisy = widths[~column.exact[0]]
            unit = np.ptp(centres) or (noisy.min() if len(noisy) else abs(centres[0]) or 1.0)
            widths = np.where(column.exact[0], min(1e-3 * unit, noisy.min(initial=unit)), widths)
        return cls(column, weights, centres, widths, settings, side)

    @functools.cached_property
    def middle(self) -> float:
        return weighted_quantile(self.centres, self.weights)

    @functools.cached_property
    def noise(self) -> float:
        """The width of a typical row."""
        return weighted_quantile(self.widths, self.weights)

    @functools.cached_property
    def pooled(self) -> float:
        """The precision-weighted mean of the rows' own estimates, on the axis."""
        kind, space = self.settings.smooth, self.settings.space
        precisions = self.weights * (self.widths.min() / self.widths) ** 2
        mean = np.average(kind.from_axis(self.centres, space), weights=precisions)
        return float(kind.to_axis(np.clip(mean, *space[2:]), space))

    def spread(self, share: float) -> float:
        """Return the distance from the middle that holds this share of the rows, or the noise.

        The two farthest rows never count, so that a wild one does not set the scale of a search.
        """
        distances = np.abs(self.centres - self.middle)
        share = min(share, max(1 - 2.5 / self.weights.sum(), 0.68))
        return max(weighted_quantile(distances, self.weights, share), self.noise)

    @functools.cached_property
    def extent(self) -> float:
        """The distance from the middle that covers every row."""
        distances = np.abs(self.centres - self.middle) - 5 * self.widths
        return max(float(distances.max()), 2 * self.spread(0.68))

    @property
    def reach(self) -> float:
        """The width of a component in the middle that covers every row, if one can."""
        return min(self.extent, self.settings.smooth.widest(self.settings.space))

    def are_wild(self, centres: np.ndarray) -> np.ndarray:
        """Return which of `centres` lie several times as far out as nearly all of these rows."""
        return np.abs(centres - self.middle) > _WILD_DISTANCE * self.spread(0.998)

    def take(self, index: np.ndarray) -> PlacedRows:
        parts = self.weights[index], self.centres[index], self.widths[index]
        return PlacedRows(self.column.take(index), *parts, self.settings, self.side)

    def summary(self, most_cells: int) -> PlacedRows:
        """Return rows that each stand for a cell of similar ones, and carry its weight."""
        levels, keys = np.log(self.widths / self.noise), [self.column.exact[0] * 10.0]
        if (df := getattr(self.column.rows, "df", np.ones((1, 1)))).shape[1] > 1:
            keys.append(2 / df[0])
        settings = self.settings
        if self.side is not None and not (settings.space.is_line and settings.null is None):
            shift = self.side.effects(self.column).shift
            keys.append(shift / (self.noise if settings.space.is_line else 1.0))
        keys = [key for key in keys if np.ptp(key) > 0]
        size = _CELL
        while True:
            steps = np.exp(size * np.round(levels / size)) * self.noise
            positions = [(self.centres - self.middle) / steps, levels, *keys]
            positions = [position / size for position in positions]
            labels = _label_cells(positions)
            if labels.max() < most_cells:
                break
            size *= max(1.2, (labels.max() / most_cells) ** (1 / len(positions)))
        totals = np.bincount(labels, self.weights)
        distances = np.zeros(len(labels))
        for position in positions:
            means = np.bincount(labels, self.weights * position) / totals
            distances += (position - means[labels]) ** 2
        # The slope breaks ties, as between the two rows of a cell, in a way that rounding cannot.
        distances += 1e-5 * sum(np.log1p(np.abs(position)) for position in positions)
        distances += 1e-7 * np.tanh(positions[0])  # For the two rows beside the median.
        nearest = np.full(len(totals), np.inf)
        np.minimum.at(nearest, labels, distances)
        chosen = np.flatnonzero(distances == nearest[labels])
        chosen = chosen[np.unique(labels[chosen], return_index=True)[1]]
        column, centres, widths = self.column.take(chosen), self.centres, self.widths
        return PlacedRows(column, totals, centres[chosen], widths[chosen], settings, self.side)

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.centres, kind="stable")
        return self.centres[order], np.append(0.0, np.cumsum(self.weights[order]))

    @functools.cached_property
    def _sparseness(self) -> tuple[np.ndarray, np.ndarray]:
        """Some centres in order, and how many times rarer rows are there than where commonest."""
        centres, below = self._sorted
        shares = np.r_[0.0, np.geomspace(1.01e-4, 0.02, 8), np.linspace(0.03, 0.5, 12)]
        ranks = (shares * 0.9993 + 1e-12) * below[-1]
        points = centres[np.searchsorted(below[1:], np.r_[ranks, below[-1] - ranks[::-1]])]
        bandwidth = max(self.noise / 2, 1.5 * self.spread(0.68) * below[-1] ** -0.2)
        distances = np.minimum(np.abs(points[:, None] - self.centres) / bandwidth, 30.0)
        densities = np.exp(-0.5 * distances**2) @ self.weights
        return points, densities.max() / densities

    def widths_at(self, points: np.ndarray, width: float) -> np.ndarray:
        """Return the widths of components at `points`, given that where rows are commonest."""
        widths = width * np.interp(points, *self._sparseness) ** WIDENING
        return np.maximum(np.minimum(widths, max(width, self.reach)), self.least_widths(points))

    def least_widths(self, points: np.ndarray) -> np.ndarray:
        """Return how wide components at `points` must be to cover a few rows."""
        centres, below = self._sorted
        wanted = min(_FEWEST_NEIGHBOURS, below[-1] / 4) * (1 - 1e-9)
        # Each run of neighbours with enough weight has a first and a last row.
        last = np.searchsorted(below, below[:-1] + wanted) - 1
        first = np.flatnonzero(last < len(centres))
        low, high = centres[first], centres[np.maximum(last[first], first)]
        nearest = np.searchsorted((low + high) / 2, points) + np.array([[-1], [0]])
        nearest = nearest.clip(0, len(low) - 1)
        distances = np.maximum(points - low[nearest], high[nearest] - points).min(axis=0)
        widths = np.sqrt(np.maximum(distances**2 - self.noise**2, 0.0)) / 2
        return np.clip(widths, 1e-6 * min(self.widths.min(), self.reach), self.reach / 2)

    def candidates(self, width: float) -> tuple[np.ndarray, bool]:
        """Return centres for components of this width, as close as the rows there tell apart.

        Also return whether there were too many, so that they had to be spaced more widely.
        """
        nearby = self.weights.sum() / np.interp(self.centres, *self._sparseness)
        spacings = np.clip((3 / nearby) ** 0.25, *_SPACINGS)
        scales = np.hypot(self.widths, self.widths_at(self.centres, width))
        unit, hull = (spacings * scales).min(), (self.centres.min(), self.centres.max())
        # Each row asks for the points around it of a lattice whose step is a power of two.
        steps = 2 ** np.round(np.log2(spacings * scales / unit))
        for coarseness in 2.0 ** np.arange(200):
            margin = np.floor(0.7 / (spacings.min() * coarseness))
            cells = np.round((self.centres - self.middle) / (unit * steps * coarseness))
            cells = np.unique(cells + 1j * steps * coarseness)
            offsets = np.unique(cells.imag * (cells.real + np.arange(-margin, margin + 1)[:, None]))
            points = np.unique(np.clip(self.middle + unit * offsets, *hull))
            if len(points) <= _MOST_CANDIDATES:
                break
        if width < unit * 4:
            # A prior that is narrower than the spacing must still be able to sit at the mean.
            near = np.clip(self.pooled + width / 2 * np.arange(-3, 4), *hull)
            points = np.union1d(points, near)
        return points, bool(spacings.min() * coarseness > 2)


def _label_cells(positions: list[np.ndarray]) -> np.ndarray:
    """Number the cells of the unit lattice that hold a row."""
    labels = np.zeros(len(positions[0]), dtype=np.intp)
    for position in positions:
        cells = np.round(position)
        cells -= cells.min()
        if cells.max() > len(cells):
            cells = np.unique(cells, return_inverse=True)[1]
        labels = labels * (int(cells.max()) + 1) + cells.astype(np.intp)
        if labels.max() > 8 * len(labels):
            labels = np.unique(labels, return_inverse=True)[1]
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
