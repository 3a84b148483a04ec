"""The search for candidate subspaces, and for their dimension.

Axes are found one at a time, each orthogonal to the last, unless one search shows many separate
peaks: those are all taken. Once the axes span the signal, what is left is Gaussian, so the first
axis that fails the test of dimension ends the count. Where the
axes are too weak to trust, two further searches propose bases: for radial structure, and for
directions that depend on the axes already found.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import parallel_map
from .._dimension_test import count_leading, measure_non_gaussianity, significance_threshold
from .._limits import check_n_components
from .._linear_algebra import complement, orthonormalise, separate_directions
from .._subsample import WhitenedRows
from .ascent import climb, polish
from .contrasts import AXIS_CONTRASTS, RADIAL_CONTRASTS, Gradient
from .dependence import dependent_directions
from .rotation import FEW_AXES

# How many of the best directions are moved to their exact peaks. More of them miss fewer peaks that
# a rough position understates, and take longer.
_N_POLISHED = 10
# The most rounds of random starts for one axis. More rounds find weaker signals in many columns,
# and are all spent where there is none. `benchmarks/ngca/accuracy_wide.py` has such signals.
_MAX_ROUNDS = 6
# An axis this many times above its threshold is accepted without further search. A lower ratio
# saves time, and more often settles for an axis that mixes signal with noise.
_CLEAR_RATIO = 3.0
# A peak joins a batch only this many times above its threshold. A lower ratio needs fewer searches,
# and lets in peaks that mix many sources, which spoils those sources for later searches.
_BATCH_RATIO = 1.2


class Effort(NamedTuple):
    """The random starts for each contrast, the steps from each, and the most rounds of them."""

    n_starts: int
    n_steps: int
    n_rounds: int


def search_effort(dimension: int, n_rows: int) -> Effort:
    """Search harder as the rows fall below the square of the dimension: noise has more peaks."""
    difficulty = min(dimension**2 / n_rows, 3.0) if n_rows > 2 * dimension else 0.0
    n_rounds = min(_MAX_ROUNDS, 1 + math.floor(3 * difficulty))
    return Effort(round(6 + 10 * difficulty), round(22 + 10 * difficulty), n_rounds)


class ProjectionPursuit:
    """Pursuit on the sample and in its coordinates, with tests on all the rows."""

    def __init__(
        self,
        rows: WhitenedRows,
        alpha: float,
        rng: np.random.Generator,
        n_jobs: int | None,
        bar: Any,
    ) -> None:
        self._rows, self._alpha, self._rng = rows, alpha, rng
        sample = rows.sample
        self._n_jobs, self._bar = n_jobs, bar
        self._data = np.ascontiguousarray(sample.T, dtype=np.float32)
        self._rank = rank = sample.shape[1]
        self._axes = np.zeros((0, rank))
        self._threshold_ratios: list[float] = []
        # The best directions so far, which also start the search for the next axis.
        self._directions = np.eye(rank)
        self._fruitful: Sequence[Gradient] = ()

    def count_significant(self) -> int:
        """Add axes until one fails the test, and return how many passed."""
        while len(self._axes) < self._rank and min(self._threshold_ratios, default=math.inf) > 1:
            self._add_axes(self._rank)
            check_n_components(self._count_above(1.0))
        return self._count_above(1.0)

    def bases(self, size: int) -> list[np.ndarray]:
        """Return candidate bases, each with `size` orthonormal rows."""
        while len(self._axes) < size:
            self._add_axes(size - len(self._axes))
        bases = [self._axes[:size]]
        # Among many axes, a weak one is a small part of the subspace, which refinement can mend.
        n_clear = self._count_above(_CLEAR_RATIO if size <= FEW_AXES else 1.0)
        if n_clear >= size or size in (1, self._rank):
            return bases
        bases.append(self._extend(self._axes[: max(n_clear, 1)], size))
        for n_kept in sorted({0, n_clear}):
            if size - n_kept >= 2:
                bases += self._radial_bases(n_kept, bases[:2])
        return bases

    def _count_above(self, ratio: float) -> int:
        return count_leading(np.array(self._threshold_ratios) > ratio)

    def _project_out(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the orthogonal complement of `basis`, and the sample in those coordinates."""
        rest = complement(basis)
        return rest, rest.astype(np.float32) @ self._data

    def _dependent_directions(self, data: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return dependent_directions(data, basis[-3:].astype(np.float32) @ self._data)[0]

    def _add_axes(self, most: int) -> None:
        """Find the least Gaussian direction orthogonal to the axes, or up to `most`, and test."""
        n_found, white = len(self._axes), self._rows.white
        rest, data = self._project_out(self._axes)
        directions, axes = self._search(data, self._known_directions(rest, data), most)
        self._directions = directions @ rest
        self._axes = np.vstack([self._axes, axes @ rest])
        scores = self._rows.from_sample(self._axes)[n_found:] @ white.T
        for index, value in enumerate(measure_non_gaussianity(scores, self._rank)[0], n_found):
            threshold = significance_threshold(len(white), self._rank, index, self._alpha)
            self._threshold_ratios.append(value / threshold)
        self._bar.set_postfix(axes=len(self._axes), refresh=False)
        self._bar.update()

    def _known_directions(self, rest: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Return the directions of `data` that earlier searches and the axes so far point to."""
        directions = self._directions @ rest.T
        directions = np.vstack(
            [directions[np.linalg.norm(directions, axis=1) > 0.3], np.eye(len(rest))[-1]]
        )
        if len(self._axes):
            directions = np.vstack([directions, self._dependent_directions(data, self._axes)])
        return orthonormalise(directions[:, None].astype(np.float32))[:, 0]

    def _search(
        self, data: np.ndarray, directions: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add rounds of random starts to `directions`, and return the best of all, and new axes."""
        n_found, dimension = len(self._axes), len(data)
        needed = significance_threshold(data.shape[1], self._rank, n_found, self._alpha)
        # Once an axis has failed the test, more rounds would only find the directions already kept.
        has_failed = self._count_above(1.0) < n_found
        n_starts, _, n_rounds = search_effort(*data.shape)
        n_rounds = 0 if dimension == 1 else 1 if has_failed else n_rounds
        floor = -math.inf if has_failed else _BATCH_RATIO * needed
        directions, values = self._sort_and_polish(data, directions)
        if n_found:
            if len(batch := self._batch(data, directions, values, floor, most)):
                return directions, batch
            n_rounds *= bool(values[0] <= _CLEAR_RATIO * needed)
        # Where one search gave a batch, its contrasts are likely to give the next.
        n_repeats = int(bool(self._fruitful) and n_rounds > 0)
        rounds = [self._fruitful] * n_repeats + [AXIS_CONTRASTS] * n_rounds
        for done, contrasts in enumerate(rounds):
            starts = self._rng.standard_normal((len(contrasts), n_starts, 1, dimension))
            ends = np.vstack(self._climb(data, starts, contrasts))[:, 0]
            previous = values[0]
            directions, values = self._sort_and_polish(data, np.vstack([directions, ends]))
            self._bar.update()
            batch = self._batch(data, directions, values, floor, most)
            sources = np.abs(batch @ ends.T).argmax(axis=1) // n_starts
            self._fruitful = [contrasts[index] for index in sources[: len(AXIS_CONTRASTS)]]
            if len(batch):
                return directions, batch
            if done > n_repeats and needed < values[0] < 1.02 * previous:
                break
        return directions, orthonormalise(directions[:1].astype(np.float64))

    def _batch(
        self, data: np.ndarray, directions: np.ndarray, values: np.ndarray, floor: float, most: int
    ) -> np.ndarray:
        """Return up to `most` separate peaks above `floor`, or none if they are only a few."""
        peaks = directions[values > floor]
        if most <= FEW_AXES or len(peaks) < FEW_AXES:
            return directions[:0]
        peaks = separate_directions(peaks, most, data.shape[1])
        heights = measure_non_gaussianity(peaks.astype(np.float32) @ data, self._rank)[0]
        peaks = peaks[heights > floor]
        return peaks if len(peaks) >= FEW_AXES else peaks[:0]

    def _sort_and_polish(
        self, data: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sort directions by non-Gaussianity, drop near duplicates, and polish the best."""
        values = measure_non_gaussianity(directions @ data, self._rank)[0]
        order = np.argsort(-values, kind="stable")
        duplicates = np.triu(np.abs(directions[order] @ directions[order].T) > 0.95, 1).any(axis=0)
        order = order[~duplicates][: max(4 * _N_POLISHED, 2 * self._rank)]
        directions, values = directions[order], values[order]
        polished = polish(data, directions[:_N_POLISHED], self._rank, 10)
        heights = measure_non_gaussianity(polished @ data, self._rank)[0]
        order = np.argsort(-heights, kind="stable")
        directions[:_N_POLISHED], values[:_N_POLISHED] = polished[order], heights[order]
        return directions, values

    def _climb(
        self, data: np.ndarray, starts: Any, contrasts: Sequence[Gradient]
    ) -> list[np.ndarray]:
        # The starts are drawn beforehand and a task is one contrast, whatever `n_jobs` is.
        task = functools.partial(_climb_one, data, search_effort(*data.shape).n_steps)
        tasks = zip(starts, contrasts, strict=True)
        return parallel_map(task, tasks, self._n_jobs, prefer="threads")

    def _extend(self, basis: np.ndarray, size: int) -> np.ndarray:
        """Complete `basis` to `size` rows, with directions whose spread depends on its scores."""
        while len(basis) < size:
            rest, data = self._project_out(basis)
            basis = np.vstack(
                [basis, orthonormalise(self._dependent_directions(data, basis)[:1] @ rest)]
            )
        return basis

    def _radial_bases(self, n_kept: int, initial_bases: list[np.ndarray]) -> list[np.ndarray]:
        """Complete the first `n_kept` axes with the best basis of each radial contrast."""
        kept = self._axes[:n_kept]
        rest, data = self._project_out(kept)
        given = np.array([initial[n_kept:] @ rest.T for initial in initial_bases])
        effort = search_effort(*data.shape)
        n_random = effort.n_starts * effort.n_rounds * 4 // given.shape[1]
        starts = [
            np.vstack([given, self._rng.standard_normal((n_random, *given.shape[1:]))])
            for _ in RADIAL_CONTRASTS
        ]
        ends = self._climb(data, starts, RADIAL_CONTRASTS)
        self._bar.update()
        best = [
            bases[np.argmax([contrast.value(basis @ data) for basis in bases])]
            for bases, contrast in zip(ends, RADIAL_CONTRASTS, strict=True)
        ]
        return [orthonormalise(np.vstack([kept, basis @ rest])) for basis in best]


def _climb_one(data: np.ndarray, n_steps: int, task: tuple[np.ndarray, Gradient]) -> np.ndarray:
    return climb(data, *task, n_steps)
