"""The rows of a fit, arranged for fast passes: distinct, neighbours together, and in blocks.

Neighbours share a block so that a pass can skip the atoms too far from the block to matter. With
many atoms the cost of a pass then grows with the rows alone.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from .._likelihoods import Likelihood, against_rows
from ._expansion import Expansion

_BLOCK_CELLS = 2**16
_SMALLEST_BLOCK, _LARGEST_BLOCK = 256, 8192
_MOST_CACHED_ROWS = 200_000
_MIXED_WIDTHS = 8.0  # Rows whose widths differ by more than this are kept in separate blocks.


class Block:
    """A run of neighbouring rows."""

    def __init__(self, sample: Sample, span: slice) -> None:
        self.span = span
        self.rows = sample.rows.take(span)
        self.weights = sample.weights[span]
        self._expansion = sample.expansion
        self._whole = len(self.weights) == len(sample)

    @functools.cached_property
    def features(self) -> np.ndarray:
        assert self._expansion is not None
        return self._expansion.features(self.rows)

    @property
    def products(self) -> np.ndarray:
        assert self._expansion is not None
        return self._expansion.products(self.features)

    @functools.cached_property
    def _box(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        center = self.rows.center
        return center.min(axis=1), center.max(axis=1), self.rows.width.max(axis=1)

    def near(self, points: np.ndarray, drop: float) -> np.ndarray | slice:
        """Select the points where the log kernel of some row may exceed `-drop`."""
        if self._whole or not self.rows.decay or len(points) < 32:
            return slice(None)
        low, high, width = self._box
        distance = (points - np.clip(points, low, high)) / width
        return np.flatnonzero(np.einsum("kd,kd->k", distance, distance) < drop / self.rows.decay)


class Kernels:
    """The log kernels at some points, block by block."""

    def __init__(self, sample: Sample, points: np.ndarray) -> None:
        self._points = points
        expansion = sample.expansion
        self._natural = None if expansion is None else expansion.natural(points)

    def logs(self, block: Block, near: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return a new array of shape (points, rows)."""
        if self._natural is None:
            return block.rows.log_kernel(against_rows(self._points[near]))
        return self._natural[near] @ block.features


class Sample:
    """Rows with weights that sum to 1, and the box, of shape (2, d), in which atoms may lie.

    `summary`, if set, is a smaller sample that stands in wherever an approximation will do.
    `stages` are all the summaries, from the smallest up.
    """

    def __init__(self, rows: Likelihood, weights: np.ndarray, box: np.ndarray) -> None:
        self.rows, self.weights, self.box = rows, weights, box
        self.expansion = Expansion.if_accurate(rows)
        self.summary: Sample | None = None
        self.stages: list[Sample] = []
        self._blocks: dict[int, list[Block]] = {}

    def __len__(self) -> int:
        return len(self.weights)

    @functools.cached_property
    def widest(self) -> np.ndarray:
        """The largest width of any row, by coordinate."""
        return self.rows.width.max(axis=1)

    def blocks(self, n_points: int) -> Iterable[Block]:
        """Return blocks of a size that keeps their kernels at `n_points` in the cache."""
        size = 1 << (_BLOCK_CELLS // max(n_points, 1)).bit_length()
        size = min(max(size, _SMALLEST_BLOCK), _LARGEST_BLOCK, 1 << len(self).bit_length())
        blocks = (Block(self, slice(start, start + size)) for start in range(0, len(self), size))
        if len(self) > _MOST_CACHED_ROWS:
            return blocks
        if size not in self._blocks:
            self._blocks[size] = list(blocks)
        return self._blocks[size]

    def confine(self, points: np.ndarray) -> np.ndarray:
        """Move points into the box."""
        return np.minimum(np.maximum(points, self.box[0]), self.box[1])


def arrange(rows: Likelihood, weights: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    """Merge equal rows, and order them in a way that depends on their values alone."""
    order, starts = _sort(rows.columns())
    if len(starts) < len(order):
        weights, order = np.add.reduceat(weights[order], starts), order[starts]
    else:
        weights = weights[order]
    del starts
    rows = rows.take(order)
    width = rows.width
    if len(rows) > _SMALLEST_BLOCK and (
        len(width) > 1 or width.max() > _MIXED_WIDTHS * width.min()
    ):
        order = _neighbours_together(rows.center, np.broadcast_to(width, rows.center.shape))
        return rows.take(order), weights[order]
    if not (np.diff(rows.center[0]) >= 0).all():
        order = np.argsort(rows.center[0], kind="stable")
        return rows.take(order), weights[order]
    return rows, weights


def _sort(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return an order that sorts a table's rows, and where each run of equal rows starts."""
    order = np.argsort(columns[0])
    new = np.concatenate([[True], np.diff(columns[0][order]) != 0])
    if len(columns) > 1 and not new.all():
        # Sorting by several keys is slow, so only the rows that tie in the first one are.
        tied = np.flatnonzero(~(new & np.append(new[1:], True)))
        order[tied] = order[tied][np.lexsort([column[order[tied]] for column in columns[::-1]])]
        for column in columns[1:]:
            new[tied[1:]] |= np.diff(column[order[tied]]) != 0
    return order, np.flatnonzero(new)


def _neighbours_together(center: np.ndarray, width: np.ndarray) -> np.ndarray:
    """Return the order of the leaves of a k-d tree whose nodes line up with the blocks."""
    order = np.arange(center.shape[1])
    leaf = max(_SMALLEST_BLOCK, len(order) // 4096)
    pending = [order]
    while pending:
        node = pending.pop()
        if len(node) <= leaf:
            continue
        probe = node[:: 1 + len(node) // 1024]
        widths = width[:, probe]
        extent = np.ptp(center[:, probe], axis=1) / widths.max(axis=1)
        mixture = widths.max(axis=1) / widths.min(axis=1)
        by_width = mixture.max() > _MIXED_WIDTHS and extent.max() < 10
        keys = width[mixture.argmax()] if by_width else center[extent.argmax()]
        half = 1 << (len(node) - 1).bit_length() - 1
        node[:] = node[np.argpartition(keys[node], half)]
        pending += [node[:half], node[half:]]
    return order
