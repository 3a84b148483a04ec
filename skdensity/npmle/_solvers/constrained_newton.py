"""The constrained Newton method (Wang, 2007), with and without atoms that move.

Each round finds the peaks of the mean likelihood ratio S that rise above 1, adds them as atoms,
takes a constrained Newton step on the weights, and drops the atoms that end with none. The default
solver then takes joint Newton steps on atoms and weights.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..._core.runtime import warn
from .._certificate.gradient_function import DiscreteMixture, RatioPeaks, evaluate_mixture
from .._certificate.peak_finder import PeakFinder, peaks_without_atoms
from .._data.sample import ArrangedSample
from .._data.separation import LEFT_OUT, isolated_rows
from .._data.summaries import add_summaries
from .joint_newton_step import JointNewton
from .settings import RoundLimits, SolvedMixture, StallCounter
from .starting_mixture import start_from_rows
from .weights_newton_step import add_atoms

# More joint steps save rounds, but are wasted while atoms are still missing.
_JOINT_STEPS_PER_ROUND = 6
_ROUGH = 1e-2  # Above this gap, atoms are still missing, and the others need not be exact.
# With more atoms that cannot move, in two dimensions or more, a round takes about a second and
# hardly shrinks the gap. On a line the atoms fall into small groups, which are solved apart.
_MOST_FIXED_ATOMS = 1000


def fit_without_grid(
    sample: ArrangedSample, limits: RoundLimits, move_atoms: bool
) -> SolvedMixture:
    """Fit without a grid. Each isolated row gets an atom of its own, and needs no solver."""
    if (isolated := isolated_rows(sample)) is None:
        return _fit_in_stages(sample, limits, move_atoms)
    atoms = sample.clip_to_box(sample.rows.centre.T[isolated])
    weights, gap, n_iter = sample.weights[isolated], 0.0, 1
    if len(others := np.flatnonzero(~isolated)):
        share = sample.weights[others].sum()
        rest = ArrangedSample(sample.rows.take(others), sample.weights[others] / share, sample.box)
        add_summaries(rest)
        mixture, gap, n_iter, _ = _fit_in_stages(rest, limits, move_atoms)
        atoms = np.concatenate([atoms, mixture.atoms])
        weights = np.append(weights, share * mixture.weights)
    mixture = evaluate_mixture(sample, atoms, weights, with_derivatives=False)
    return SolvedMixture(mixture, gap + LEFT_OUT * (1 + gap), n_iter)


def _fit_in_stages(sample: ArrangedSample, limits: RoundLimits, move_atoms: bool) -> SolvedMixture:
    """Fit first to the summaries of the rows, if there are any, and then to all."""
    samples = [*sample.summaries, sample][-limits.max_iter :]
    mixture, earlier_peaks, n_iter = start_from_rows(samples[0], move_atoms), None, 0
    if not move_atoms and len(mixture.atoms) > _MOST_FIXED_ATOMS and sample.box.shape[1] > 1:
        warn(
            f"This prior needs about {len(mixture.atoms):,} atoms or more. With so many, "
            "solver='cnm' takes minutes and may not converge. Use solver='auto', which moves the "
            "atoms too."
        )
    for position, stage in enumerate(samples, 1):
        tol = limits.tol if stage is sample else max(limits.tol, stage.accuracy)
        # A summary leaves iterations for the larger samples after it.
        allowed = (limits.max_iter - n_iter) // (1 + len(samples) - position)
        finder = PeakFinder(stage, tol, earlier_peaks, certifies=stage is sample)
        joint_newton = JointNewton(stage, warm=n_iter > 0) if move_atoms else None
        mixture = evaluate_mixture(
            stage, mixture.atoms, mixture.weights, with_derivatives=move_atoms
        )
        if joint_newton is not None and n_iter:
            # The optimum of a summary is often within `tol` already, and a step costs a pass.
            mixture = joint_newton.optimise(mixture, 0.8 * tol, _JOINT_STEPS_PER_ROUND)
        elif joint_newton is not None:
            mixture = joint_newton.optimise(mixture, _ROUGH, 0)
        fit = run_rounds(
            stage, mixture, finder, joint_newton, RoundLimits(tol, allowed, limits.on_iteration)
        )
        mixture, earlier_peaks, n_iter = fit.mixture, finder.search.peaks, n_iter + fit.n_iter
    return fit._replace(n_iter=n_iter)


def run_rounds(
    sample: ArrangedSample,
    mixture: DiscreteMixture,
    find_peaks: Callable[[DiscreteMixture, bool], RatioPeaks],
    joint_newton: JointNewton | None,
    limits: RoundLimits,
) -> SolvedMixture:
    """Run rounds until the gap is within the tolerance. The last round only measures it."""
    stalls, rough = StallCounter(sample, 1e-12), False
    for n_iter in itertools.count(1):
        final = n_iter >= limits.max_iter or stalls.exhausted
        peaks = find_peaks(mixture, final)
        limits.on_iteration()
        if final or (peaks.gap <= limits.tol and not rough):
            break
        stalls.record(mixture, peaks.gap)
        if joint_newton is not None and not stalls.stalled:
            peaks = peaks_without_atoms(peaks, mixture.atoms, mixture.derivatives)
        new = peaks.values > 1 + limits.tol / 2
        with_derivatives = joint_newton is not None
        mixture = add_atoms(sample, mixture, peaks.points[new], peaks.values[new], with_derivatives)
        if joint_newton is not None:
            rough = peaks.gap > max(_ROUGH, limits.tol)
            target = min(0.03 * peaks.gap, _ROUGH) if rough else limits.tol / 4
            mixture = joint_newton.optimise(mixture, target, _JOINT_STEPS_PER_ROUND)
    return SolvedMixture(mixture, peaks.gap, n_iter)
