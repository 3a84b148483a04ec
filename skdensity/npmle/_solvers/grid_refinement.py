"""Grids that follow one another until the gap is within the tolerance off the grid too.

The exchange method adds the peaks of the mean likelihood ratio S to the atoms of the last fit. It
lets the solvers that need a grid fit without one. The adaptive grid halves a lattice's spacing.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from .._certificate.gradient_function import (
    DiscreteMixture,
    RatioPeaks,
    evaluate_mixture,
    mean_ratio_at,
)
from .._certificate.peak_finder import PeakFinder
from .._data.sample import ArrangedSample
from .fixed_grid import fit_on_grid
from .settings import PriorSolver, SolvedMixture, StallCounter
from .starting_mixture import start_from_rows

# Steps of EM on one grid. More fit that grid better, though the next may replace its points.
_EM_STEPS_PER_GRID = 1000
# Points per axis of the first adaptive grid. More save a round or two, and make the first dearer.
_FIRST_POINTS = 11
# The slack that lets a point stay shrinks over this many rounds. Fewer give smaller grids, and
# prune more regions that must be taken back.
_TIGHTENING_ROUNDS = 10
_MOST_HALVINGS = 60  # Floats cannot resolve a finer lattice.

_NextGrid = Callable[[np.ndarray, DiscreteMixture, RatioPeaks], np.ndarray]


def fit_by_exchange(sample: ArrangedSample, solver: PriorSolver) -> SolvedMixture:
    """Fit on grids that each hold the last atoms, and the peaks of S that exceed 1."""

    def high_peaks(points: np.ndarray, mixture: DiscreteMixture, peaks: RatioPeaks) -> np.ndarray:
        return peaks.points[peaks.values > 1 + solver.tol / 2]

    return _fit_on_grids(sample, solver, start_from_rows(sample).atoms, high_peaks)


def fit_on_adaptive_grid(sample: ArrangedSample, solver: PriorSolver) -> SolvedMixture:
    """Fit on the grids of `AdaptiveGrid`."""
    grid = AdaptiveGrid(sample)
    return _fit_on_grids(sample, solver, grid.first(), grid.refine, grid.coarse_rounds(solver.tol))


def _fit_on_grids(
    sample: ArrangedSample,
    solver: PriorSolver,
    points: np.ndarray,
    next_grid: _NextGrid,
    coarse_rounds: int = 0,
) -> SolvedMixture:
    """Solve on one grid after another. An iteration is one grid.

    The first `coarse_rounds` grids may have no better point to offer, so they never stall.
    """
    limit = _EM_STEPS_PER_GRID if solver.name == "em" else None
    inner = dataclasses.replace(
        solver, tol=solver.tol / 2, max_iter=limit, on_iteration=lambda: None
    )
    find_peaks, stalls = PeakFinder(sample, solver.tol), StallCounter(sample, solver.tol / 100)
    start, largest = None, 0
    for n_iter in itertools.count(1):
        mixture = fit_on_grid(sample, points, inner, start).mixture
        largest = max(largest, len(points))
        final = n_iter >= solver.limits.max_iter or stalls.exhausted
        peaks = find_peaks(mixture, final)
        solver.on_iteration()
        if peaks.gap <= solver.tol or final:
            break
        if n_iter > coarse_rounds:
            stalls.record(mixture, peaks.gap)
        start = _without_light_atoms(sample, mixture)
        points = np.unique(np.vstack([start.atoms, next_grid(points, start, peaks)]), axis=0)
    return SolvedMixture(mixture, peaks.gap, n_iter, largest)


class AdaptiveGrid:
    """The prune-and-double grid: keep the points where the dual constraint is nearly active.

    Each round halves the spacing of a lattice, and surrounds the points that are kept with their
    new neighbours. Pruning alone can lose a region for good, so the lattice point nearest to any
    violation of the constraint is taken back.
    """

    def __init__(self, sample: ArrangedSample) -> None:
        self._sample, self._round = sample, 0
        self._centres = sample.clip_to_box((sample.summary or sample).rows.centre.T)
        self._origin = self._centres.min(axis=0)
        extent = np.ptp(self._centres, axis=0)
        self._spacing = np.where(extent > 0, extent, sample.widest) / (_FIRST_POINTS - 1)
        d = len(extent)
        if d <= 2:
            self._directions = np.array(list(itertools.product([0, -1, 1], repeat=d)))
        else:
            self._directions = np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])

    def first(self) -> np.ndarray:
        """Return the points of the coarsest lattice that are nearest to some row."""
        return np.unique(self._snap(self._centres), axis=0)

    def coarse_rounds(self, tol: float) -> int:
        """Return how many halvings bring the cost of rounding an atom to the lattice near `tol`."""
        fine = np.sqrt(tol) * self._sample.rows.width.min(axis=1)
        return int(np.clip(np.log2(self._spacing / fine).max(), 0, _MOST_HALVINGS))

    def refine(self, points: np.ndarray, mixture: DiscreteMixture, peaks: RatioPeaks) -> np.ndarray:
        """Return the next grid, given the `mixture` fitted on `points` and the peaks of its S."""
        self._round += 1
        self._spacing = self._spacing / (2 if self._round < _MOST_HALVINGS else 1)
        slack = len(self._sample) * (1 - mean_ratio_at(self._sample, mixture.log_marginal, points))
        allowed = 1 - min(self._round, _TIGHTENING_ROUNDS) / (_TIGHTENING_ROUNDS + 0.1)
        # Where S is flat, the points that pass would double for ever.
        tightest = np.argsort(slack, kind="stable")[: 50 + 2 * len(mixture.atoms)]
        kept = np.vstack([points[tightest[slack[tightest] <= allowed]], mixture.atoms])
        doubled = (kept[:, None] + self._directions * self._spacing).reshape(-1, kept.shape[1])
        return self._snap(np.vstack([doubled, peaks.points[peaks.values > 1]]))

    def _snap(self, points: np.ndarray) -> np.ndarray:
        steps = np.round((points - self._origin) / self._spacing)
        return self._sample.clip_to_box(self._origin + steps * self._spacing)


def _without_light_atoms(sample: ArrangedSample, mixture: DiscreteMixture) -> DiscreteMixture:
    """Drop the atoms whose weight is small beside their slack 1 - S, to keep grids small."""
    kept = np.flatnonzero(mixture.weights > 0.1 * (1 - mixture.mean_ratio))
    kept = kept[np.argsort(-mixture.weights[kept], kind="stable")[: max(len(sample), 50)]]
    if len(kept) == len(mixture.atoms):
        return mixture
    return evaluate_mixture(
        sample, mixture.atoms[kept], mixture.weights[kept], with_derivatives=False
    )
