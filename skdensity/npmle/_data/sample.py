"""The weighted rows of a fit, cut into blocks for fast passes.

Neighbouring rows share a block, so that a pass can skip the atoms too far from the block to matter.
With many atoms the cost of a pass then grows with the rows alone.
"""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterator

import numpy as np

from ..._likelihoods import Likelihood, against_rows
from .exponential_form import ExponentialForm

# Pairs of a row and a point in a block. Fewer stay in the cache; more save Python's overhead.
_BLOCK_CELLS = 2**16
# Rows in a block. A small block skips more atoms, and a large one takes fewer calls.
SMALLEST_BLOCK, _LARGEST_BLOCK = 256, 8192
# Up to this many rows, blocks keep their features between passes, which trades memory for time.
_MOST_CACHED_ROWS = 200_000
# From this many points on, sorting them costs less than testing each against every block.
_SORTED_POINTS = 2000


class RowBlock:
    """A run of neighbouring rows."""

    def __init__(self, sample: ArrangedSample, span: slice) -> None:
        self.span = span
        self.rows = sample.rows.take(span)
        self.weights = sample.weights[span]
        self._exponential_form = sample.exponential_form

    @functools.cached_property
    def features(self) -> np.ndarray:
        assert self._exponential_form is not None
        return self._exponential_form.features(self.rows)

    @property
    def products(self) -> np.ndarray:
        assert self._exponential_form is not None
        return self._exponential_form.products(self.features)

    @functools.cached_property
    def extent(self) -> np.ndarray:
        return extent_of(self.rows)


def extent_of(rows: Likelihood) -> np.ndarray:
    """Return the lowest and the highest centre, and the largest width, of shape (3, d, 1)."""
    centre = rows.centre
    return np.array([centre.min(axis=1), centre.max(axis=1), rows.width.max(axis=1)])[:, :, None]


def within_reach(extent: np.ndarray, decay: float, columns: np.ndarray, drop: float) -> np.ndarray:
    """Return the points, of `columns` (d, k), where some row's log kernel may exceed `-drop`."""
    low, high, width = extent
    distance = np.maximum(np.maximum(low - columns, columns - high), 0.0) / width
    return np.flatnonzero(np.einsum("dk,dk->k", distance, distance) < drop / decay)


class LogKernels:
    """The log kernels at some points, block by block."""

    def __init__(self, sample: ArrangedSample, points: np.ndarray) -> None:
        self._points, self._columns = points, points.T.copy()
        self._skips = bool(sample.rows.decay) and len(points) >= 32 and len(sample) > SMALLEST_BLOCK
        exponential_form = sample.exponential_form
        self._natural = None if exponential_form is None else exponential_form.natural(points)

    def near(self, block: RowBlock, drop: float) -> np.ndarray | slice:
        """Select the points where the log kernel of some row may exceed `-drop`, or more points."""
        if not self._skips:
            return slice(None)
        decay = block.rows.decay
        if len(self._points) < _SORTED_POINTS:
            near = within_reach(block.extent, decay, self._columns, drop)
        else:
            (low, high, width), (order, columns) = block.extent[:, 0, 0], self._sorted
            reach = width * math.sqrt(max(drop, 0.0) / decay)
            first = columns[0].searchsorted(low - reach)
            last = columns[0].searchsorted(high + reach, side="right")
            near = order[first + within_reach(block.extent, decay, columns[:, first:last], drop)]
        if len(near) <= 0.9 * len(self._points):
            return near
        # The first block lies in a corner. If even that reaches the points, the others will too.
        self._skips = block.span.start > 0
        return slice(None)

    @functools.cached_property
    def _sorted(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self._columns[0], kind="stable")
        return order, self._columns.take(order, axis=1)

    def logs(
        self, block: RowBlock, near: np.ndarray | slice, offsets: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a new array of shape (points, rows), with any `offsets` added to each point's."""
        if self._natural is None:
            logs = block.rows.log_kernel(against_rows(self._points[near]))
            return logs if offsets is None else np.add(logs, offsets, out=logs)
        features = block.features
        if offsets is not None:
            features = features.copy()
            features[-1] += offsets
        return self._natural[near] @ features


class ArrangedSample:
    """Rows with weights that sum to 1, and the box, of shape (2, d), in which atoms may lie.

    `summary`, if set, is a smaller sample that stands in wherever an approximation will do.
    `summaries` are all the summaries, from the smallest up. The `accuracy` of a summary is about
    the gap that its optimum has on the full data. With `plain`, kernels come from the family's own
    formulas, and never from its exponential form.
    """

    def __init__(
        self, rows: Likelihood, weights: np.ndarray, box: np.ndarray, plain: bool = False
    ) -> None:
        self.rows, self.weights, self.box = rows, weights, box
        self.exponential_form = None if plain else ExponentialForm.if_accurate(rows)
        self.summary: ArrangedSample | None = None
        self.summaries: list[ArrangedSample] = []
        self.accuracy = 0.0
        self._blocks: dict[int, list[RowBlock]] = {}

    def __len__(self) -> int:
        return len(self.weights)

    @functools.cached_property
    def widest(self) -> np.ndarray:
        """The largest width of any row, by coordinate."""
        return self.rows.width.max(axis=1)

    def in_single_precision(self) -> ArrangedSample:
        """Return the same rows, whose passes take half the time and keep about five digits.

        Rows without a suitable exponential form keep their precision.
        """
        form = self.exponential_form and self.exponential_form.in_single_precision()
        if form is self.exponential_form:
            return self
        rough = copy.copy(self)
        rough.exponential_form, rough._blocks = form, {}
        return rough

    def blocks(self, n_points: int) -> Iterator[RowBlock]:
        """Yield blocks of a size that keeps their kernels at `n_points` in the cache."""
        # Blocks that keep no features have more overhead, so they are larger if the points are few.
        is_tall = len(self) > _MOST_CACHED_ROWS and n_points < SMALLEST_BLOCK
        cells = 4 * _BLOCK_CELLS if is_tall else _BLOCK_CELLS
        size = 1 << (cells // max(n_points, 1)).bit_length()
        # On a line, half the rows reach half the points, which outweighs twice the calls.
        is_line = self.box.shape[1] == 1 and n_points >= _SORTED_POINTS
        size = max(size, SMALLEST_BLOCK // 2 if is_line else SMALLEST_BLOCK)
        size = min(size, _LARGEST_BLOCK, 1 << len(self).bit_length())
        if size not in self._blocks:
            starts = range(0, len(self), size)
            self._blocks[size] = [RowBlock(self, slice(start, start + size)) for start in starts]
        for block in self._blocks[size]:
            yield block
            if len(self) > _MOST_CACHED_ROWS:
                vars(block).pop("features", None)

    def clip_to_box(self, points: np.ndarray) -> np.ndarray:
        """Move points into the box."""
        return np.minimum(np.maximum(points, self.box[0]), self.box[1])
