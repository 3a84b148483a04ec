"""The constrained Newton method (Wang, 2007), with and without atoms that move.

Each round finds the peaks of the support function S that rise above 1, adds them as atoms, takes
a constrained Newton step on the weights, and drops the atoms that end with none. The default route
then polishes atoms and weights together.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._envelope import bound_support
from ._gradient import Mixture, Peaks, evaluate
from ._polish import Polisher
from ._sample import Sample
from ._search import Search, without_own_peaks
from ._start import start_from_rows
from ._weights import add_atoms

_PATIENCE = 8  # Rounds that improve neither the likelihood nor the gap.
_STEPS_A_ROUND = 6
_SUMMARY_TOL = 1e-8  # A summary is no more accurate than this.


class Controls(NamedTuple):
    """`tol` is the gap per row to reach, and `tick` is called after each iteration."""

    tol: float
    max_iter: int
    tick: Callable[[], object]


class Fit(NamedTuple):
    mixture: Mixture
    gap: float
    n_iter: int
    n_points: int = 0  # In the largest grid, if there was one.


class Progress:
    """Counts the rounds in a row that raise the likelihood by under `least`, and keep the gap."""

    def __init__(self, sample: Sample, least: float) -> None:
        self._sample, self._least = sample, least
        self._value, self._gap = -np.inf, np.inf
        self.stalled = 0

    def record(self, mixture: Mixture, gap: float) -> None:
        value = float(self._sample.weights @ mixture.log_fit)
        improved = value > self._value + self._least or gap < 0.7 * self._gap
        self.stalled = 0 if improved else self.stalled + 1
        self._value, self._gap = max(self._value, value), min(self._gap, gap)

    @property
    def exhausted(self) -> bool:
        return self.stalled >= _PATIENCE


class PeakFinder:
    """The best available way to find the peaks of S in the whole box.

    Unless it `certifies`, as it need not on a summary, a quick search has the last word.
    """

    def __init__(
        self, sample: Sample, tol: float, hints: np.ndarray | None = None, certifies: bool = True
    ) -> None:
        self._sample, self._tol, self._certifies = sample, tol, certifies
        self.search = Search(sample, tol, hints)

    def __call__(self, mixture: Mixture, final: bool) -> Peaks:
        """Return peaks, and a gap that can be trusted if it is `final` or within the tolerance."""
        if self._sample.box.shape[1] == 1 and self._sample.rows.analytic:
            return bound_support(self._sample, mixture, self._tol)
        if not final:
            peaks = self.search(mixture, thorough=False)
            # With many atoms, a peak that is found late costs several slow rounds.
            early = 0.0 if self.search.mapped or mixture.atoms.size < 300 else 0.02
            if peaks.gap > max(self._tol, early) or not self._certifies:
                return peaks
        return self.search(mixture, thorough=self._certifies)


def fit_freely(sample: Sample, controls: Controls, polish: bool) -> Fit:
    """Fit without a grid: first to the summaries of the rows, if there are any, then to all."""
    stages = [*sample.stages, sample][-controls.max_iter :]
    mixture, hints, n_iter = start_from_rows(stages[0]), None, 0
    for position, stage in enumerate(stages, 1):
        tol = controls.tol if stage is sample else max(controls.tol, _SUMMARY_TOL)
        # A summary leaves iterations for the stages after it.
        allowed = (controls.max_iter - n_iter) // (1 + len(stages) - position)
        finder = PeakFinder(stage, tol, hints, certifies=stage is sample)
        polisher = Polisher(stage, warm=n_iter > 0) if polish else None
        mixture = evaluate(stage, mixture.atoms, mixture.weights, shaped=polish)
        if polisher is not None and n_iter:
            mixture = polisher.polish(mixture, tol / 4, _STEPS_A_ROUND)
        fit = iterate(stage, mixture, finder, polisher, Controls(tol, allowed, controls.tick))
        mixture, hints, n_iter = fit.mixture, finder.search.peaks, n_iter + fit.n_iter
    return fit._replace(n_iter=n_iter)


def iterate(
    sample: Sample,
    mixture: Mixture,
    find_peaks: Callable[[Mixture, bool], Peaks],
    polisher: Polisher | None,
    controls: Controls,
) -> Fit:
    """Run rounds until the gap is within the tolerance. The last round only measures it."""
    progress, rough = Progress(sample, 1e-12), False
    for n_iter in itertools.count(1):
        final = n_iter >= controls.max_iter or progress.exhausted
        peaks = find_peaks(mixture, final)
        controls.tick()
        if final or (peaks.gap <= controls.tol and not rough):
            break
        progress.record(mixture, peaks.gap)
        if polisher is not None and not progress.stalled:
            peaks = without_own_peaks(peaks, mixture.atoms, mixture.shape)
        new = peaks.values > 1 + controls.tol / 2
        shaped = polisher is not None
        mixture = add_atoms(sample, mixture, peaks.points[new], peaks.values[new], shaped)
        if polisher is not None:
            # While atoms are still missing, the others need not be exact.
            rough = peaks.gap > max(1e-2, controls.tol)
            target = min(0.03 * peaks.gap, 1e-2) if rough else controls.tol / 4
            mixture = polisher.polish(mixture, target, _STEPS_A_ROUND)
    return Fit(mixture, peaks.gap, n_iter)
