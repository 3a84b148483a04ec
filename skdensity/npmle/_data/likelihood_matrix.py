"""The likelihoods of all rows at the points of a fixed grid, held as one matrix."""

from __future__ import annotations

import dataclasses
import functools
from decimal import Decimal

import numpy as np

from ..._likelihoods import IMPOSSIBLE, Precomputed
from .sample import ArrangedSample, LogKernels

_MOST_CELLS = 2**28  # 2 GiB. A larger grid is refused, so as not to exhaust the memory.
_MOST_KEPT_CELLS = 2**24  # No columns of a larger given matrix are kept, to spare the memory.
_SMALLEST_LOG = -300.0  # Lower entries are raised to it, since subnormal numbers are very slow.


def check_matrix_size(n_rows: int, n_points: int) -> None:
    """Refuse a grid before it, or its matrix, is allocated."""
    if (cells := max(n_rows, 32) * n_points) > _MOST_CELLS:
        # A power of the points per dimension can be too large for a float.
        points, size = Decimal(n_points), Decimal(cells) / 2**27
        raise ValueError(
            f"The grid is too large for memory: {points:.3g} points by {n_rows:,} rows would take "
            f"{size:.3g} GiB, and the limit is {_MOST_CELLS // 2**27} GiB. Use fewer points, or "
            "grid='auto', which needs no grid."
        )


def check_possible(best_logs: np.ndarray) -> None:
    """Refuse a problem in which some row's best log kernel stands for zero."""
    if best_logs.min() < IMPOSSIBLE:
        raise ValueError(
            "Some rows have zero likelihood wherever atoms may lie, as a positive count has at a "
            "rate of 0. Widen the grid or the bounds. A family of your own needs a logpdf that is "
            "finite for every parameter inside its bounds."
        )


class _RecentColumns(Precomputed):
    """Given likelihoods that keep the log kernels of the columns that were last asked for.

    A solver asks for nearly the same few columns again and again, and a column is scattered all
    over a matrix that is stored by rows.
    """

    @functools.cached_property
    def _recent(self) -> dict[float, np.ndarray]:
        return {}

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        wanted, recent = points[0, :, 0].tolist(), self._recent
        if missing := [column for column in wanted if column not in recent]:
            for column in recent.keys() - wanted:
                del recent[column]
            logs = super().log_kernel(np.array(missing)[None, :, None])
            recent.update(zip(missing, map(np.copy, logs), strict=True))
        return np.array([recent[column] for column in wanted]).reshape(len(wanted), len(self.peak))


@dataclasses.dataclass(frozen=True, eq=False)
class LikelihoodMatrix:
    """The kernel of row i at point j is `values[j, i]` × exp(`log_scale[i]`).

    Row i is likeliest at the point numbered `best[i]`, where its log kernel is `log_best[i]`.
    """

    sample: ArrangedSample
    points: np.ndarray
    values: np.ndarray
    log_scale: np.ndarray
    best: np.ndarray
    log_best: np.ndarray

    @classmethod
    def on_grid(cls, sample: ArrangedSample, points: np.ndarray) -> LikelihoodMatrix:
        """Compute the likelihoods of `sample` at `points`."""
        check_matrix_size(len(sample), len(points))
        n, kernels = len(sample), LogKernels(sample, points)
        values, log_scale = np.empty((len(points), n)), np.empty(n)
        best = np.empty(n, dtype=np.intp)
        for block in sample.blocks(len(points)):
            logs = kernels.logs(block, slice(None))
            best[block.span] = logs.argmax(axis=0)
            log_scale[block.span] = top = np.maximum(logs.max(axis=0), -1e300)
            logs -= top
            np.exp(np.maximum(logs, _SMALLEST_LOG, out=logs), out=values[:, block.span])
        check_possible(log_scale)
        return cls(sample, points, values, log_scale, best, log_scale)

    @classmethod
    def from_precomputed(cls, rows: Precomputed, weights: np.ndarray) -> LikelihoodMatrix:
        """Wrap given likelihoods, whose `weights` sum to 1. A point is the number of a column."""
        points = np.arange(len(rows.matrix), dtype=np.float64)[:, None]
        if rows.matrix.size <= _MOST_KEPT_CELLS:
            rows = _RecentColumns(rows.matrix, rows.peak, rows.best)
        sample = ArrangedSample(rows, weights, points[[0, -1]], plain=True)
        values, log_scale = rows.matrix, -np.log(rows.peak)
        # The matrix is copied only if its scale risks overflow or underflow.
        if np.abs(log_scale).max() > 100:
            values, log_scale = rows.matrix / rows.peak, np.zeros(len(sample))
        return cls(sample, points, values, log_scale, rows.best, np.zeros(len(sample)))

    def mean_ratio(self, log_marginal: np.ndarray) -> np.ndarray:
        """Return S = Σ_i w_i L_i / f_i at every point, given log f."""
        scales = np.exp(np.minimum(self.log_scale - log_marginal, 500))
        return self.values @ (self.sample.weights * scales)

    def mean_ratio_for(self, weights: np.ndarray) -> np.ndarray:
        """Return S at every point, for a mixture given as one weight per point."""
        marginal = np.maximum(weights @ self.values, 1e-200)
        return self.values @ (self.sample.weights / marginal) * weights.sum()
