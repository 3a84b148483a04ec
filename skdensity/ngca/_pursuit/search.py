"""The search for candidate subspaces, and for their dimension.

Axes are found one at a time, each orthogonal to the last. Once the axes span the signal, what is
left is Gaussian, so the first axis that fails the test of dimension ends the count. Where the
axes are too weak to trust, two further searches propose bases: for radial structure, and for
directions that depend on the axes already found.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.runtime import parallel_map
from .._dimension_test import count_leading, measure_non_gaussianity, significance_threshold
from .._limits import check_n_components
from .._linear_algebra import complement, orthonormalise
from .._subsample import WhitenedRows
from .ascent import climb, polish
from .contrasts import AXIS_CONTRASTS, RADIAL_CONTRASTS, Gradient
from .dependence import dependent_directions

# How many of the best directions are moved to their exact peaks. More of them miss fewer peaks that
# a rough position understates, and take longer.
_N_POLISHED = 10
# The most rounds of random starts for one axis. More rounds find weaker signals in many columns,
# and are all spent where there is none. `benchmarks/ngca_accuracy_wide.py` has such signals.
_MAX_ROUNDS = 6
# An axis this many times above its threshold is accepted without further search. A lower ratio
# saves time, and more often settles for an axis that mixes signal with noise.
_CLEAR_RATIO = 3.0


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
        # Noise has more high peaks as the rows fall below the square of the rank, so the search
        # then takes more starts, steps and rounds.
        difficulty = min(rank**2 / len(sample), 3.0) if len(sample) > 2 * rank else 0.0
        self._n_starts = round(6 + 10 * difficulty)
        self._n_steps = round(22 + 10 * difficulty)
        self._n_rounds = min(_MAX_ROUNDS, 1 + math.floor(3 * difficulty))

    def count_significant(self) -> int:
        """Add axes until one fails the test, and return how many passed."""
        while len(self._axes) < self._rank and min(self._threshold_ratios, default=math.inf) > 1:
            check_n_components(len(self._axes))
            self._add_axis()
        return self._count_above(1.0)

    def bases(self, size: int) -> list[np.ndarray]:
        """Return candidate bases, each with `size` orthonormal rows."""
        while len(self._axes) < size:
            self._add_axis()
        bases = [self._axes[:size]]
        n_clear = self._count_above(_CLEAR_RATIO)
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

    def _add_axis(self) -> None:
        """Find the least Gaussian direction orthogonal to the axes so far, and test it."""
        n_found = len(self._axes)
        rest, data = self._project_out(self._axes)
        directions = self._directions @ rest.T
        directions = np.vstack(
            [directions[np.linalg.norm(directions, axis=1) > 0.3], np.eye(len(rest))[-1]]
        )
        if n_found:
            directions = np.vstack([directions, self._dependent_directions(data, self._axes)])
        directions, best = self._sort_and_polish(
            data, orthonormalise(directions[:, None].astype(np.float32))[:, 0]
        )
        needed = significance_threshold(data.shape[1], self._rank, n_found, self._alpha)
        # Once an axis has failed the test, more rounds would only find the directions already kept.
        n_rounds = self._n_rounds if min(self._threshold_ratios, default=2) > 1 else 1
        for done in range(n_rounds if len(rest) > 1 else 0):
            if n_found and not done and best > _CLEAR_RATIO * needed:
                break
            starts = self._rng.standard_normal((len(AXIS_CONTRASTS), self._n_starts, 1, len(rest)))
            ends = np.vstack(self._climb(data, starts, AXIS_CONTRASTS))[:, 0]
            previous = best
            directions, best = self._sort_and_polish(data, np.vstack([directions, ends]))
            if done and needed < best < 1.02 * previous:
                break
        self._directions = directions @ rest
        self._axes = np.vstack([self._axes, orthonormalise(self._directions[:1])])
        white = self._rows.white
        scores = self._rows.from_sample(self._axes)[-1:] @ white.T
        value = measure_non_gaussianity(scores, self._rank)[0][0]
        threshold = significance_threshold(len(white), self._rank, n_found, self._alpha)
        self._threshold_ratios.append(value / threshold)
        self._bar.update()

    def _sort_and_polish(
        self, data: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Sort directions by non-Gaussianity, drop near duplicates, and polish the best."""
        values = measure_non_gaussianity(directions @ data, self._rank)[0]
        directions = directions[np.argsort(-values, kind="stable")]
        duplicates = np.triu(np.abs(directions @ directions.T) > 0.95, 1).any(axis=0)
        directions = directions[~duplicates][: max(4 * _N_POLISHED, 2 * self._rank)]
        polished = polish(data, directions[:_N_POLISHED], self._rank, 10)
        values = measure_non_gaussianity(polished @ data, self._rank)[0]
        directions[:_N_POLISHED] = polished[np.argsort(-values, kind="stable")]
        return directions, float(values.max())

    def _climb(
        self, data: np.ndarray, starts: Any, contrasts: Sequence[Gradient]
    ) -> list[np.ndarray]:
        # The starts are drawn beforehand and a task is one contrast, whatever `n_jobs` is.
        task = functools.partial(_climb_one, data, self._n_steps)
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
        n_random = self._n_starts * self._n_rounds * 4 // given.shape[1]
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
