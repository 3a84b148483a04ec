"""Every combination of a grid and a solver.

On a fixed grid, a solver finds the weights once. Otherwise grids follow one another until the
support function S is within the tolerance of 1 everywhere, and not only on the grid.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._likelihoods import Precomputed
from ._cells import label_rows
from ._cnm import Controls, Fit, PeakFinder, Progress, fit_freely, iterate
from ._gradient import Mixture, Peaks, evaluate, support_function
from ._sample import Sample
from ._start import start_from_rows
from ._summary import add_summaries
from ._table import Table

_NEWTON_SOLVERS = ("auto", "cnm")
_MAX_ROUNDS, _MAX_EM_STEPS, _EM_STEPS_A_ROUND = 200, 10_000, 1000

_NextGrid = Callable[[np.ndarray, Mixture, Peaks], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Route:
    """A solver with its settings. `tick` is called after each iteration."""

    solver: str
    dual: bool
    options: Mapping[str, Any] | None
    tol: float
    max_iter: int | None
    tick: Callable[[], object]

    @property
    def _controls(self) -> Controls:
        return Controls(self.tol, self.max_iter or _MAX_ROUNDS, self.tick)

    def prepare(self, sample: Sample) -> Sample:
        """Summarise the sample if this solver can use that, and return what it will tabulate."""
        if self.solver in _NEWTON_SOLVERS and not isinstance(sample.rows, Precomputed):
            add_summaries(sample)
        return sample.summary or sample

    def without_grid(self, sample: Sample) -> Fit:
        if self.solver in _NEWTON_SOLVERS:
            return fit_freely(sample, self._controls, polish=self.solver == "auto")
        return self._refine(sample, start_from_rows(sample).atoms, self._exchange)

    def on_adaptive_grid(self, sample: Sample) -> Fit:
        grid = AdaptiveGrid(sample)
        return self._refine(sample, grid.first(), grid.refine, grid.coarse_rounds(self.tol))

    def on_grid(self, sample: Sample, points: np.ndarray, start: Mixture | None = None) -> Fit:
        """Fit on fixed, distinct points. The gap is that of the grid."""
        if self.solver in _NEWTON_SOLVERS:
            return self._newton_on_grid(sample, points, start)
        table = Table(sample, points)
        if self.solver == "em":
            weights = np.full(len(points), 1 / len(points))
            if start is not None:
                # EM changes a weight in proportion to itself, so new points need a real share.
                weights *= 0.05
                weights[positions(start.atoms, points)] += start.weights
            limit = self.max_iter or _MAX_EM_STEPS
            weights, n_iter = table.solve_em(weights, self.tol, limit, self.tick)
        else:
            weights, n_iter = table.solve_conic(
                self.solver, self.dual, self.tol, self.max_iter, self.options, self.tick
            )
        weights = table.prune(weights, self.tol)
        mixture = evaluate(sample, points[weights > 0], weights[weights > 0], shaped=False)
        gap = max(float(table.support(mixture.log_fit).max()) - 1, 0.0)
        return Fit(mixture, gap, n_iter, len(points))

    def _newton_on_grid(self, sample: Sample, points: np.ndarray, start: Mixture | None) -> Fit:
        controls, n_iter = self._controls, 0

        def support(log_fit: np.ndarray) -> np.ndarray:
            return support_function(sample, log_fit, points)

        if sample.summary is None:
            table = Table(sample, points)
            start, support = start or table.start(), table.support
        elif start is None:
            guide = dataclasses.replace(self, max_iter=max(controls.max_iter - 1, 1))
            guess, _, n_iter, _ = guide._newton_on_grid(sample.summary, points, None)
            start = evaluate(sample, guess.atoms, guess.weights, shaped=False)
            n_iter = min(n_iter, controls.max_iter - 1)

        def find_peaks(mixture: Mixture, final: bool) -> Peaks:
            return _grid_peaks(points, support(mixture.log_fit), mixture.atoms)

        controls = controls._replace(max_iter=controls.max_iter - n_iter)
        fit = iterate(sample, start, find_peaks, None, controls)
        return fit._replace(n_iter=n_iter + fit.n_iter, n_points=len(points))

    def _refine(
        self, sample: Sample, points: np.ndarray, next_grid: _NextGrid, coarse_rounds: int = 0
    ) -> Fit:
        """Solve on one grid after another. An iteration is one grid.

        The first `coarse_rounds` grids may have no better point to offer, so they never stall.
        """
        limit = _EM_STEPS_A_ROUND if self.solver == "em" else None
        inner = dataclasses.replace(self, tol=self.tol / 2, max_iter=limit, tick=lambda: None)
        find_peaks, progress = PeakFinder(sample, self.tol), Progress(sample, self.tol / 100)
        start, largest = None, 0
        for n_iter in itertools.count(1):
            mixture = inner.on_grid(sample, points, start).mixture
            largest = max(largest, len(points))
            final = n_iter >= self._controls.max_iter or progress.exhausted
            peaks = find_peaks(mixture, final)
            self.tick()
            if peaks.gap <= self.tol or final:
                break
            if n_iter > coarse_rounds:
                progress.record(mixture, peaks.gap)
            start = _without_traces(sample, mixture)
            points = np.unique(np.vstack([start.atoms, next_grid(points, start, peaks)]), axis=0)
        return Fit(mixture, peaks.gap, n_iter, largest)

    def _exchange(self, points: np.ndarray, mixture: Mixture, peaks: Peaks) -> np.ndarray:
        return peaks.points[peaks.values > 1 + self.tol / 2]


class AdaptiveGrid:
    """The prune-and-double grid: keep the points where the dual constraint is nearly active.

    Each round halves the spacing of a lattice, and surrounds the points that are kept with their
    new neighbours. Pruning alone can lose a region for good, so the lattice point nearest to any
    violation of the constraint is taken back.
    """

    _FIRST_POINTS, _ROUNDS, _MOST_HALVINGS = 11, 10, 60

    def __init__(self, sample: Sample) -> None:
        self._sample, self._round = sample, 0
        self._centers = sample.confine((sample.summary or sample).rows.center.T)
        self._origin = self._centers.min(axis=0)
        extent = np.ptp(self._centers, axis=0)
        self._spacing = np.where(extent > 0, extent, sample.widest) / (self._FIRST_POINTS - 1)
        d = len(extent)
        if d <= 2:
            self._directions = np.array(list(itertools.product([0, -1, 1], repeat=d)))
        else:
            self._directions = np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])

    def first(self) -> np.ndarray:
        return np.unique(self._snap(self._centers), axis=0)

    def coarse_rounds(self, tol: float) -> int:
        """Return how many halvings bring the cost of rounding an atom to the lattice near `tol`."""
        fine = np.sqrt(tol) * self._sample.rows.width.min(axis=1)
        return int(np.clip(np.log2(self._spacing / fine).max(), 0, self._MOST_HALVINGS))

    def refine(self, points: np.ndarray, mixture: Mixture, peaks: Peaks) -> np.ndarray:
        self._round += 1
        self._spacing = self._spacing / (2 if self._round < self._MOST_HALVINGS else 1)
        slack = len(self._sample) * (1 - support_function(self._sample, mixture.log_fit, points))
        allowed = 1 - min(self._round, self._ROUNDS) / (self._ROUNDS + 0.1)
        # Where S is flat, the points that pass would double for ever.
        tightest = np.argsort(slack, kind="stable")[: 50 + 2 * len(mixture.atoms)]
        kept = np.vstack([points[tightest[slack[tightest] <= allowed]], mixture.atoms])
        doubled = (kept[:, None] + self._directions * self._spacing).reshape(-1, kept.shape[1])
        return self._snap(np.vstack([doubled, peaks.points[peaks.values > 1]]))

    def _snap(self, points: np.ndarray) -> np.ndarray:
        steps = np.round((points - self._origin) / self._spacing)
        return self._sample.confine(self._origin + steps * self._spacing)


def _without_traces(sample: Sample, mixture: Mixture) -> Mixture:
    """Drop the atoms whose weight is small beside their slack in the dual, to keep grids small."""
    kept = np.flatnonzero(mixture.weights > 0.1 * (1 - mixture.support))
    kept = kept[np.argsort(-mixture.weights[kept], kind="stable")[: max(len(sample), 50)]]
    if len(kept) == len(mixture.atoms):
        return mixture
    return evaluate(sample, mixture.atoms[kept], mixture.weights[kept], shaped=False)


def positions(atoms: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return where each of `atoms` first stands among `points`."""
    first, labels = label_rows(np.vstack([points, atoms]).T)
    found = first[labels[len(points) :]]
    if (found >= len(points)).any():
        raise ValueError("Precomputed likelihoods are known only at atoms_. Pass rows of atoms_.")
    return found


def _grid_peaks(points: np.ndarray, values: np.ndarray, atoms: np.ndarray) -> Peaks:
    """Return the highest points that beat their neighbours in the grid's order, atoms aside."""
    others = np.concatenate([[0.0], values, [0.0]])
    others[1 + positions(atoms, points)] = 0.0
    peaks = np.flatnonzero((others[1:-1] > others[:-2]) & (others[1:-1] >= others[2:]))
    peaks = peaks[np.argsort(-values[peaks], kind="stable")[: max(100, len(atoms))]]
    return Peaks(points[peaks], values[peaks], max(float(values.max()) - 1, 0.0))
