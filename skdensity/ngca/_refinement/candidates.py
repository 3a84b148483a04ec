"""Refinement of several candidate subspaces, and the choice of the likeliest.

The likelihood has local maxima, so each promising candidate gets a few rounds of ascent on the
sample. Only the best is refined to the end, on all the rows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from .._dimension_test import measure_non_gaussianity
from .._linear_algebra import cosine_of_widest_angle, orthonormalise
from .._pursuit.rotation import FEW_AXES, principal_axes
from .._subsample import WhitenedRows
from .block_densities import NormalMixtureDensity
from .density_selection import (
    LOW_PARAMETER_COST,
    fit_radial,
    reselect_densities,
    rough_signal_density,
    select_signal_density,
)
from .dependence_correction import correct_for_dependence
from .kernel_gradient import refine_with_kernels
from .likelihood_ascent import MIN_INFORMATION, maximise_likelihood, subspace_information
from .signal_density import SignalDensity, bayesian_cost

# Rounds of the last refinement. More of them let a slow ascent finish, at a pass over the rows for
# each evaluation of the likelihood.
_MAX_ROUNDS = 12
# Each further candidate is another chance to find the best local maximum, and costs a refinement.
_MAX_CANDIDATES = 4
# A refinement's time grows with its axes, so the candidates together have at most this many.
_MAX_CANDIDATE_AXES = 16


def best_refinement(
    bases: list[np.ndarray], rows: WhitenedRows, callback: Callable[[], object] = lambda: None
) -> SignalDensity:
    """Refine the promising `bases` of the sample, and finish the likeliest on all the rows."""
    sample = rows.sample
    ascend = functools.partial(maximise_likelihood, sample=sample, callback=callback)
    starts = shortlist(bases, sample)
    # Many axes always move, so their first densities need only point the way.
    rough = len(starts[0]) > FEW_AXES
    candidates = []
    for start in starts:
        signal, is_separated = (
            rough_signal_density(start, sample)
            if rough
            else (select_signal_density(start, sample), False)
        )
        if is_separated and len(starts) == 1:
            # These axes are close enough to choose the densities that will finish placing them.
            signal = reselect_densities(signal, sample, bayesian_cost(sample))
            return _refine_on_all_rows(signal.from_sample(rows), rows, callback)
        # A rough density of independent scores has had one round.
        candidates.append(ascend(signal, n_rounds=1 if rough and signal.is_independent else 2))
    best = int(np.argmax([_log_marginal_likelihood(candidate, sample) for candidate in candidates]))
    signal = ascend(candidates[best], n_rounds=3)
    basis = orthonormalise(signal.filters)
    if rough and signal.is_independent:
        # The likelihood has placed these axes better than a new choice of axes would.
        signal = reselect_densities(signal, sample, bayesian_cost(sample))
    elif rough or cosine_of_widest_angle(basis, starts[best]) < 0.995:
        # The subspace has moved, so its scores may now call for another kind of density.
        reselected = ascend(select_signal_density(basis, sample), n_rounds=1)
        signal = max(signal, reselected, key=lambda candidate: candidate.criterion(sample))
    corrected = correct_for_dependence(signal, rows)
    if corrected is not None:
        return corrected.from_sample(rows)
    return _refine_on_all_rows(signal.from_sample(rows), rows, callback)


def refine_nearby(signal: SignalDensity, relaxed: np.ndarray, rows: WhitenedRows) -> SignalDensity:
    """Refine a density of all the rows, from its own subspace or the nearest within `relaxed`.

    If that leads far away, it has found another kind of structure, and `signal` is returned.
    """
    basis, start = orthonormalise(signal.filters), signal
    if _are_near_duplicates(basis, relaxed):
        moved = signal._replace(filters=signal.filters @ relaxed.T @ relaxed)
        start = max(signal, moved, key=lambda candidate: candidate.criterion(rows.picked))
    refined = maximise_likelihood(start, rows.picked, 2, rows.white)
    return refined if _are_near_duplicates(basis, orthonormalise(refined.filters)) else signal


def _refine_on_all_rows(
    signal: SignalDensity, rows: WhitenedRows, callback: Callable[[], object]
) -> SignalDensity:
    """Take the last steps, on all the rows: with kernels if they help, else by likelihood."""
    if any(isinstance(density, NormalMixtureDensity) for density in signal.densities):
        improved = refine_with_kernels(signal, rows.picked, rows.white)
        if improved is not None:
            # Kernels improved on the mixture, so it has too few components.
            return reselect_densities(improved, rows.picked, LOW_PARAMETER_COST)
    return maximise_likelihood(
        signal, rows.picked, 2 if rows.is_subsampled else _MAX_ROUNDS, rows.white, callback
    )


def _log_marginal_likelihood(signal: SignalDensity, sample: np.ndarray) -> float:
    """Approximate the log-likelihood averaged over subspaces, less a constant (Laplace's method).

    A density with sharp features can fit noise by small rotations of the subspace. The likelihood's
    peak is then narrow, which lowers the average.
    """
    size, rank = signal.filters.shape
    information = np.maximum(subspace_information(signal, sample)[0], MIN_INFORMATION)
    return signal.criterion(sample) - (rank - size) / 2 * np.log(information).sum()


def shortlist(bases: list[np.ndarray], sample: np.ndarray) -> list[np.ndarray]:
    """Drop the bases with a far lower rough likelihood, and near duplicates of earlier ones."""
    if all(_are_near_duplicates(bases[0], basis) for basis in bases[1:]):
        return bases[:1]
    gains = np.array([_rough_gain(basis, sample) for basis in bases])
    cutoff = gains.max() - 0.4 * abs(gains.max())
    kept: list[int] = []
    for index in np.flatnonzero(gains >= cutoff).tolist():
        if not any(_are_near_duplicates(bases[index], bases[other]) for other in kept):
            kept.append(index)
    count = min(_MAX_CANDIDATES, max(_MAX_CANDIDATE_AXES // len(bases[0]), 1))
    return [bases[index] for index in sorted(kept, key=lambda index: -gains[index])[:count]]


def _are_near_duplicates(basis: np.ndarray, other: np.ndarray) -> bool:
    return cosine_of_widest_angle(basis, other) > 0.85


def _rough_gain(basis: np.ndarray, sample: np.ndarray) -> float:
    """Bound a basis's gain over the Gaussian, per row, from its axes or from its radius."""
    # Many axes come from pursuit, or lie close to its own, and need no rotation.
    scores = (basis if len(basis) > FEW_AXES else principal_axes(basis, sample)) @ sample.T
    radial = fit_radial(scores)[0].posterior(scores)[0].mean()
    gaussian = -(len(basis) * math.log(2 * math.pi) + (scores**2).sum(axis=0).mean()) / 2
    return max(radial - gaussian, measure_non_gaussianity(scores, sample.shape[1])[0].sum())
