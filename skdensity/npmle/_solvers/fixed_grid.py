"""The weights on fixed, distinct points, by any solver. The gap is taken over those points."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from ..._likelihoods import Precomputed
from .._certificate.gradient_function import (
    DiscreteMixture,
    RatioPeaks,
    evaluate_mixture,
    mean_ratio_at,
)
from .._data.grouping import positions
from .._data.likelihood_matrix import LikelihoodMatrix
from .._data.sample import ArrangedSample
from .._data.summaries import subsample_cells
from .conic_programs import solve_conic
from .constrained_newton import run_rounds
from .em import solve_em
from .settings import PriorSolver, RoundLimits, SolvedMixture
from .starting_mixture import start_from_matrix

_MAX_EM_STEPS = 10_000  # The default limit. EM's steps are cheap, and it needs very many.
# A given matrix of this many cells is first fitted on about so many rows, if that divides its rows
# by this, and to this gap. benchmarks/npmle/shortcuts.py compares that with a cold start.
_FEWEST_CELLS, _SUBSAMPLE_ROWS, _LEAST_REDUCTION, _ROUGH_GAP = 2**21, 1000, 8, 1e-4


def fit_on_grid(
    sample: ArrangedSample,
    points: np.ndarray,
    solver: PriorSolver,
    start: DiscreteMixture | None = None,
) -> SolvedMixture:
    """Fit on `points`. With a summary, which only Newton solvers have, no full matrix is held."""
    if sample.summary is None:
        return fit_on_matrix(LikelihoodMatrix.on_grid(sample, points), solver, start)
    limits, n_iter = solver.limits, 0
    if start is None:
        shorter = dataclasses.replace(solver, max_iter=max(limits.max_iter - 1, 1))
        guess, _, n_iter, _ = fit_on_grid(sample.summary, points, shorter)
        start = evaluate_mixture(sample, guess.atoms, guess.weights, with_derivatives=False)
        n_iter = min(n_iter, limits.max_iter - 1)
    limits = limits._replace(max_iter=limits.max_iter - n_iter)
    mean_ratio = functools.partial(mean_ratio_at, sample, points=points)
    fit = _constrained_newton(sample, points, mean_ratio, start, limits)
    return fit._replace(n_iter=n_iter + fit.n_iter)


def fit_on_given_matrix(matrix: LikelihoodMatrix, solver: PriorSolver) -> SolvedMixture:
    """Fit given likelihoods. If they are many, start from a few rows for each likeliest column."""
    sample, max_iter = matrix.sample, solver.limits.max_iter
    if not solver.is_newton or matrix.values.size < _FEWEST_CELLS or max_iter < 2:
        return fit_on_matrix(matrix, solver)
    size = 1 + _SUBSAMPLE_ROWS // int(np.count_nonzero(np.bincount(matrix.best)))
    kept, weights = subsample_cells(sample.weights, matrix.best, size)
    if _LEAST_REDUCTION * len(kept) > len(sample):
        return fit_on_matrix(matrix, solver)
    rough = dataclasses.replace(solver, tol=max(solver.tol, _ROUGH_GAP), max_iter=max_iter // 2)
    few = Precomputed.from_matrix(matrix.values.T[kept])
    guess, _, n_iter, _ = fit_on_matrix(LikelihoodMatrix.from_precomputed(few, weights), rough)
    start = evaluate_mixture(sample, guess.atoms, guess.weights, with_derivatives=False)
    # No row has less than its own weight at the optimum. One that has far less was overlooked.
    covers = (start.log_marginal > np.log(sample.weights) - 4).all()
    rest = dataclasses.replace(solver, max_iter=max_iter - n_iter)
    fit = fit_on_matrix(matrix, rest, start if covers else None)
    return fit._replace(n_iter=n_iter + fit.n_iter)


def fit_on_matrix(
    matrix: LikelihoodMatrix, solver: PriorSolver, start: DiscreteMixture | None = None
) -> SolvedMixture:
    """Fit on the points of `matrix`. The conic solvers make no use of `start`."""
    sample, points = matrix.sample, matrix.points
    if solver.is_newton:
        start = start or start_from_matrix(matrix)
        return _constrained_newton(sample, points, matrix.mean_ratio, start, solver.limits)
    if solver.name == "em":
        weights = np.full(len(points), 1 / len(points))
        if start is not None:
            # EM changes a weight in proportion to itself, so new points need a real share.
            weights *= 0.05
            weights[positions(start.atoms, points)] += start.weights
        limit = solver.max_iter or _MAX_EM_STEPS
        weights, n_iter = solve_em(matrix, weights, solver.tol, limit, solver.on_iteration)
    else:
        weights, n_iter = solve_conic(matrix, solver)
    weights = _zero_tiny_weights(matrix, weights, solver.tol)
    mixture = evaluate_mixture(
        sample, points[weights > 0], weights[weights > 0], with_derivatives=False
    )
    gap = max(float(matrix.mean_ratio(mixture.log_marginal).max()) - 1, 0.0)
    return SolvedMixture(mixture, gap, n_iter, len(points))


def _constrained_newton(
    sample: ArrangedSample,
    points: np.ndarray,
    mean_ratio: Callable[[np.ndarray], np.ndarray],
    start: DiscreteMixture,
    limits: RoundLimits,
) -> SolvedMixture:
    """Run rounds in which new atoms come from `points`, where `mean_ratio` takes log f to S."""

    def find_peaks(mixture: DiscreteMixture, final: bool) -> RatioPeaks:
        return _grid_peaks(points, mean_ratio(mixture.log_marginal), mixture.atoms)

    return run_rounds(sample, start, find_peaks, None, limits)._replace(n_points=len(points))


def _grid_peaks(points: np.ndarray, values: np.ndarray, atoms: np.ndarray) -> RatioPeaks:
    """Return the highest points that beat their neighbours in the grid's order, atoms aside."""
    others = np.concatenate([[0.0], values, [0.0]])
    others[1 + positions(atoms, points)] = 0.0
    peaks = np.flatnonzero((others[1:-1] > others[:-2]) & (others[1:-1] >= others[2:]))
    peaks = peaks[np.argsort(-values[peaks], kind="stable")[: max(100, len(atoms))]]
    return RatioPeaks(points[peaks], values[peaks], max(float(values.max()) - 1, 0.0))


def _zero_tiny_weights(matrix: LikelihoodMatrix, weights: np.ndarray, tol: float) -> np.ndarray:
    """Zero the tiny weights that EM and the conic solvers leave, as far as the gap allows."""
    mean_ratio = matrix.mean_ratio_for(weights)
    allowed = max(1 + tol / 2, mean_ratio.max())
    for threshold in (1.0, 1e-3, 1e-6, 1e-9, 1e-12):
        pruned = np.where(weights > threshold * (1 - mean_ratio), weights, 0.0)
        if pruned.any() and matrix.mean_ratio_for(pruned).max() <= allowed + 1e-3 * tol:
            return pruned / pruned.sum()
    return weights
