"""The search for candidate subspaces, and for their dimension.

Axes are found one at a time, each orthogonal to the last. Once the axes span the signal, what is
left is Gaussian, so the first axis that fails the test of `_negentropy` ends the count. Where the
axes are too weak to trust, two further searches propose frames: for radial structure, and for
directions that depend on the axes already found.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.runtime import parallel_map
from . import _pursuit
from ._negentropy import measure, threshold
from ._pursuit import Gradient, complement, orthonormalise
from ._rows import Rows

_N_POLISHED = 10
_MAX_ROUNDS = 6
# Axes this many times above the threshold need no rival frames.
_BEYOND_DOUBT = 3.0


class Search:
    """Pursuit on the sample and in its coordinates, with tests on all the rows."""

    def __init__(
        self, rows: Rows, alpha: float, rng: np.random.Generator, n_jobs: int | None, bar: Any
    ) -> None:
        self._rows, self._alpha, self._rng = rows, alpha, rng
        sample = rows.sample
        self._n_jobs, self._bar = n_jobs, bar
        self._data = np.ascontiguousarray(sample.T, dtype=np.float32)
        self._rank = rank = sample.shape[1]
        self._axes = np.zeros((0, rank))
        self._margins: list[float] = []
        self._pool = np.eye(rank)
        # Spurious peaks crowd out the true ones as the rows fall below the square of the rank.
        crowding = min(rank**2 / len(sample), 3.0) if len(sample) > 2 * rank else 0.0
        self._n_starts = round(6 + 10 * crowding)
        self._n_steps = round(22 + 10 * crowding)
        self._n_rounds = min(_MAX_ROUNDS, 1 + math.floor(3 * crowding))

    def count_significant(self) -> int:
        """Add axes until one fails the test, and return how many passed."""
        while len(self._axes) < self._rank and min(self._margins, default=math.inf) > 1:
            self._add_axis()
        return self._count_above(1.0)

    def frames(self, size: int) -> list[np.ndarray]:
        """Return rival frames, each with `size` orthonormal rows."""
        while len(self._axes) < size:
            self._add_axis()
        frames = [self._axes[:size]]
        n_sure = self._count_above(_BEYOND_DOUBT)
        if n_sure >= size or size in (1, self._rank):
            return frames
        frames.append(self._extend(self._axes[: max(n_sure, 1)], size))
        for n_kept in sorted({0, n_sure}):
            if size - n_kept >= 2:
                frames += self._radial_frames(n_kept, frames[:2])
        return frames

    def _count_above(self, margin: float) -> int:
        return int(np.cumprod(np.array(self._margins) > margin).sum())

    def _rest(self, frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a basis of what `frame` leaves, and the sample in that basis."""
        basis = complement(frame)
        return basis, basis.astype(np.float32) @ self._data

    def _dependent(self, data: np.ndarray, frame: np.ndarray) -> np.ndarray:
        return _pursuit.dependent_directions(data, frame[-3:].astype(np.float32) @ self._data)[0]

    def _add_axis(self) -> None:
        n_found = len(self._axes)
        basis, data = self._rest(self._axes)
        pool = self._pool @ basis.T
        pool = np.vstack([pool[np.linalg.norm(pool, axis=1) > 0.3], np.eye(len(basis))[-1]])
        if n_found:
            pool = np.vstack([pool, self._dependent(data, self._axes)])
        pool, best = self._rank_pool(data, orthonormalise(pool[:, None].astype(np.float32))[:, 0])
        needed = threshold(data.shape[1], self._rank, n_found, self._alpha)
        # After a full search has found nothing significant, the pool holds what another would.
        n_rounds = self._n_rounds if min(self._margins, default=2) > 1 else 1
        for done in range(n_rounds if len(basis) > 1 else 0):
            if n_found and not done and best > _BEYOND_DOUBT * needed:
                break
            starts = self._rng.standard_normal(
                (len(_pursuit.AXIS_CONTRASTS), self._n_starts, 1, len(basis))
            )
            ends = np.vstack(self._climb(data, starts, _pursuit.AXIS_CONTRASTS))[:, 0]
            previous = best
            pool, best = self._rank_pool(data, np.vstack([pool, ends]))
            if done and needed < best < 1.02 * previous:
                break
        self._pool = pool @ basis
        self._axes = np.vstack([self._axes, orthonormalise(self._pool[:1])])
        white = self._rows.white
        value = measure(self._rows.from_sample(self._axes)[-1:] @ white.T, self._rank)[0][0]
        self._margins.append(value / threshold(len(white), self._rank, n_found, self._alpha))
        self._bar.update()

    def _rank_pool(self, data: np.ndarray, pool: np.ndarray) -> tuple[np.ndarray, float]:
        """Sort directions by non-Gaussianity, drop near twins, and polish the leaders."""
        pool = pool[np.argsort(-measure(pool @ data, self._rank)[0], kind="stable")]
        twins = np.triu(np.abs(pool @ pool.T) > 0.95, 1).any(axis=0)
        pool = pool[~twins][: max(4 * _N_POLISHED, 2 * self._rank)]
        leaders = _pursuit.polish(data, pool[:_N_POLISHED], self._rank, 10)
        values = measure(leaders @ data, self._rank)[0]
        pool[:_N_POLISHED] = leaders[np.argsort(-values, kind="stable")]
        return pool, float(values.max())

    def _climb(
        self, data: np.ndarray, starts: Any, contrasts: Sequence[Gradient]
    ) -> list[np.ndarray]:
        # The starts are drawn beforehand and a task is one contrast, whatever `n_jobs` is.
        task = functools.partial(_climb_one, data, self._n_steps)
        tasks = zip(starts, contrasts, strict=True)
        return parallel_map(task, tasks, self._n_jobs, prefer="threads")

    def _extend(self, frame: np.ndarray, size: int) -> np.ndarray:
        while len(frame) < size:
            basis, data = self._rest(frame)
            frame = np.vstack([frame, orthonormalise(self._dependent(data, frame)[:1] @ basis)])
        return frame

    def _radial_frames(self, n_kept: int, hints: list[np.ndarray]) -> list[np.ndarray]:
        """Complete the first `n_kept` axes with the best frame of each radial contrast."""
        kept = self._axes[:n_kept]
        basis, data = self._rest(kept)
        hinted = np.array([hint[n_kept:] @ basis.T for hint in hints])
        n_random = self._n_starts * self._n_rounds * 4 // hinted.shape[1]
        starts = [
            np.vstack([hinted, self._rng.standard_normal((n_random, *hinted.shape[1:]))])
            for _ in _pursuit.RADIAL_CONTRASTS
        ]
        ends = self._climb(data, starts, _pursuit.RADIAL_CONTRASTS)
        self._bar.update()
        best = [
            frames[np.argmax([contrast.value(frame @ data) for frame in frames])]
            for frames, contrast in zip(ends, _pursuit.RADIAL_CONTRASTS, strict=True)
        ]
        return [orthonormalise(np.vstack([kept, frame @ basis])) for frame in best]


def _climb_one(data: np.ndarray, n_steps: int, task: tuple[np.ndarray, Gradient]) -> np.ndarray:
    return _pursuit.climb(data, *task, n_steps)


def principal_axes(frame: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Rotate a frame within its span so that each row in turn is as non-Gaussian as it can be."""
    rank = sample.shape[1]
    axes = []
    while len(frame) > 1:
        data = (frame @ sample.T).astype(np.float32)
        starts = _spread_directions(len(frame)).astype(np.float32)
        values = measure(starts @ data, rank)[0]
        peaks = _pursuit.polish(data, starts[np.argsort(-values, kind="stable")[:3]], rank, 12)
        best = orthonormalise(peaks[[measure(peaks @ data, rank)[0].argmax()]].astype(np.float64))
        axes.append(best @ frame)
        frame = complement(best) @ frame
    return np.vstack([*axes, frame])


def balanced_axes(frame: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return the principal axes, with neighbours turned where that raises their total measure.

    Among dependent scores, the direction across the least Gaussian one can look almost Gaussian,
    and would then fail the test although the plane of the two is all signal.
    """
    axes = principal_axes(frame, sample)
    angles = np.linspace(0, np.pi, 36, endpoint=False)
    turns = np.column_stack([np.cos(angles), np.sin(angles)]).reshape(2, -1, 2).swapaxes(0, 1)
    for start in range(len(axes) - 1):
        pairs = turns @ axes[start : start + 2]
        scores = turns.reshape(-1, 2) @ (axes[start : start + 2] @ sample.T)
        totals = measure(scores.astype(np.float32), sample.shape[1])[0].reshape(-1, 2).sum(axis=1)
        if totals.max() > totals[0] + 0.05 * abs(totals[0]):
            axes[start : start + 2] = pairs[totals.argmax()]
    return axes


def _spread_directions(dimension: int) -> np.ndarray:
    """Return the coordinate axes, and a fixed set of directions between them."""
    between = np.random.default_rng(0).standard_normal((min(12 * dimension, 60), 1, dimension))
    return np.vstack([np.eye(dimension), orthonormalise(between)[:, 0]])
