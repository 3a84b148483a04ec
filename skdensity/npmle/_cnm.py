"""The constrained Newton method (Wang, 2007), with and without atoms that move.

Each round finds the peaks of the support function S that rise above 1, adds them as atoms, takes
a constrained Newton step on the weights, and drops the atoms that end with none. The default route
then polishes atoms and weights together, which leaves one sharp atom on each peak.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._envelope import bound_support
from ._gradient import Mixture, Peaks, evaluate, support_function
from ._newton import T, Polisher, reweigh
from ._sample import Sample
from ._search import Search, without_own_peaks
from ._start import expectation_maximisation, start_from_rows

_PATIENCE = 8  # Rounds that improve neither the likelihood nor the gap.


class Controls(NamedTuple):
    """`tol` is the gap per row to reach, and `tick` is called after each iteration."""

    tol: float
    max_iter: int
    tick: Callable[[], object]


class Fit(NamedTuple):
    mixture: Mixture
    gap: float
    n_iter: int


class PeakFinder:
    """The best available way to find the peaks of S in the whole box."""

    def __init__(self, sample: Sample, tol: float, hints: np.ndarray | None = None) -> None:
        self._sample, self._tol = sample, tol
        self.proves = sample.box.shape[1] == 1 and sample.rows.analytic
        self.search = Search(sample, tol, hints)

    def __call__(self, mixture: Mixture, final: bool) -> Peaks:
        """Return peaks, and a gap that can be trusted if it is `final` or within the tolerance."""
        if self.proves:
            return bound_support(self._sample, mixture, self._tol)
        if not final:
            peaks = self.search(mixture, thorough=False)
            # With many atoms, a peak that is found late costs several slow rounds.
            early = 0.0 if self.search.mapped or mixture.atoms.size < 300 else 0.02
            if peaks.gap > max(self._tol, early):
                return peaks
        return self.search(mixture, thorough=True)


def fit_freely(sample: Sample, controls: Controls, polish: bool) -> Fit:
    """Fit without a grid: first to a summary of the rows, if they are many, then to all."""
    guide = sample.summary or sample
    mixture, hints, n_iter = start_from_rows(guide), None, 0
    for stage in [sample] if guide is sample else [guide, sample]:
        tol = controls.tol if stage is sample else max(controls.tol, 1e-7)
        finder = PeakFinder(stage, tol, hints)
        remaining = controls.max_iter - n_iter - (stage is not sample)
        mixture = evaluate(stage, mixture.atoms, mixture.weights, shaped=polish)
        polisher = Polisher(stage) if polish else None
        if polisher is not None and stage is not guide:
            mixture = polisher.polish(mixture, tol / 4, max_steps=12)
        fit = iterate(
            stage, mixture, finder, polisher, controls._replace(tol=tol, max_iter=remaining)
        )
        mixture, hints, n_iter = fit.mixture, finder.search.peaks, n_iter + fit.n_iter
    return fit._replace(n_iter=n_iter)


def iterate(
    sample: Sample,
    mixture: Mixture,
    find_peaks: Callable[[Mixture, bool], Peaks],
    polisher: Polisher | None,
    controls: Controls,
) -> Fit:
    """Run rounds until the gap is within the tolerance. The last round only checks that."""
    best_value, best_gap, stalled, n_iter = -np.inf, np.inf, 0, 0
    while True:
        n_iter += 1
        final = n_iter >= controls.max_iter or stalled >= _PATIENCE
        peaks = find_peaks(mixture, final)
        controls.tick()
        value = float(sample.weights @ mixture.log_fit)
        if T["v"]:
            import time

            print(
                n_iter,
                "n",
                len(sample),
                "k",
                len(mixture.atoms),
                "gap %.2e" % peaks.gap,
                "new",
                (peaks.values > 1 + controls.tol / 2).sum(),
                "ll %.12f" % value,
                "t %.3f" % time.process_time(),
            )
        if peaks.gap <= controls.tol or final:
            return Fit(mixture, peaks.gap, n_iter)
        improved = value > best_value + 1e-12 or peaks.gap < 0.7 * best_gap
        stalled = 0 if improved else stalled + 1
        best_value, best_gap = max(best_value, value), min(best_gap, peaks.gap)
        if polisher is not None and not stalled:
            peaks = without_own_peaks(peaks, mixture.atoms, mixture.shape)
        mixture = _add_peaks(sample, mixture, peaks, controls.tol, shaped=polisher is not None)
        if polisher is not None:
            target = max(controls.tol / 4, min(0.03 * peaks.gap, 1e-2))
            mixture = polisher.polish(mixture, target, max_steps=T.get("steps", 6))


def _add_peaks(sample: Sample, mixture: Mixture, peaks: Peaks, tol: float, shaped: bool) -> Mixture:
    new = peaks.values > 1 + tol / 2
    points, values = peaks.points[new], peaks.values[new]
    if (steep := values > T.get("steep", 3)).any():
        # Newton's method only doubles a likelihood in each step. EM has no such limit.
        atoms = np.concatenate([mixture.atoms, points[steep]])
        weights = np.append(mixture.weights, np.full(steep.sum(), 0.1 / len(sample)))
        mixture = expectation_maximisation(sample, evaluate(sample, atoms, weights, False), 2)
        points = points[~steep]
        values = support_function(sample, mixture.log_fit, points)
    result = reweigh(sample, mixture, points, values, shaped)
    if shaped and result.shape is None:
        return evaluate(sample, result.atoms, result.weights, shaped)
    return result
