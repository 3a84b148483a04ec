"""The two ways into the solvers, for the NPMLE and for the estimators that build on it.

`fit_prior` finds the atoms and weights of a prior on a family's parameter. `fit_weights` finds the
weights of fixed components, given their likelihoods. Both run on every solver. Neither changes its
arguments or warns of its result: the caller reads `converged`, and tells its user what to change.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._backend import check_cvxpy_size
from ..._core.runtime import row_chunks, single_threaded_blas
from ..._likelihoods import Likelihood, Precomputed
from .._data.atom_region import AtomRegion
from .._data.grouping import positions
from .._data.likelihood_matrix import LikelihoodMatrix
from .._data.ordering import merge_and_order
from .._data.sample import ArrangedSample
from .._data.summaries import add_summaries
from .constrained_newton import fit_without_grid
from .fixed_grid import fit_on_given_matrix, fit_on_grid
from .grid_refinement import fit_by_exchange, fit_on_adaptive_grid
from .settings import DEFAULT_TOL, PriorSolver, SolvedMixture

__all__ = ["DEFAULT_TOL", "DiscretePrior", "PriorSolver", "fit_prior", "fit_weights"]
_Rows = TypeVar("_Rows", bound=Likelihood)

# Lower row weights, relative to the largest, are raised to this: too little to change any sum, and
# enough not to underflow in the solvers.
_LEAST_RELATIVE_WEIGHT = 1e-30
# In many dimensions the search factors a d-by-d matrix at each row, up to some thousands of rows.
# At this many rows × d³, one pass takes a minute and gigabytes, and a fit needs many.
_MOST_NEWTON_WORK, _MOST_SEARCHED_ROWS = 5e10, 5000


class DiscretePrior(NamedTuple):
    """A fitted prior: `atoms` of shape (k, d), and `weights` that sum to 1.

    `log_likelihood` is the weighted total over the rows, with all constants, and no prior beats it
    by more than `gap`. The fit has `converged` if `gap` is at most the solver's tolerance times
    `total_weight`, the weight of the rows that say anything about the prior. `n_grid_points` is the
    size of the largest grid that was solved on, or 0 if there was none.
    """

    atoms: np.ndarray
    weights: np.ndarray
    log_likelihood: float
    gap: float
    converged: bool
    total_weight: float
    n_iter: int
    n_grid_points: int


def fit_prior(
    rows: Likelihood,
    weights: np.ndarray,
    solver: PriorSolver,
    *,
    bounds: Any = None,
    grid: Any = "auto",
) -> DiscretePrior:
    """Return the prior on the family's parameter that maximises the likelihood of `rows`.

    `weights` are nonnegative, one for each row. `bounds` and `grid` are as in
    `KieferWolfowitzNPMLE`, so by default the atoms may lie anywhere. They come back sorted, as
    parameters and not in working coordinates, and each has a positive weight.
    """
    rows, weights = _informative_rows(rows, weights)
    total_weight = float(weights.sum())
    with single_threaded_blas():
        rows, weights = merge_and_order(rows, weights)
        if solver.name == "cvxpy":
            check_cvxpy_size(len(weights))
        region = AtomRegion(rows, bounds)
        weights /= weights.sum()
        sample = ArrangedSample(rows, weights, region.box)
        if solver.is_newton:
            add_summaries(sample)
        if isinstance(grid, str):
            _check_dimension(len(rows), len(rows.centre))
            fit = _fit_anywhere(sample, solver, adaptive=grid == "adaptive")
            atoms = region.to_parameters(fit.mixture.atoms)
        else:
            parameters = region.grid(grid, len(sample.summary or sample))
            points, first = np.unique(rows.to_working(parameters), axis=0, return_index=True)
            fit = fit_on_grid(sample, points, solver)
            atoms = parameters[first[positions(fit.mixture.atoms, points)]]
        atoms, labels = np.unique(atoms, axis=0, return_inverse=True)
        masses = np.bincount(labels.ravel(), fit.mixture.weights)
        return _as_prior(atoms, masses, sample, fit, solver.tol, total_weight)


def fit_weights(rows: Precomputed, weights: np.ndarray, solver: PriorSolver) -> DiscretePrior:
    """Return the weights of fixed components that maximise the likelihood of `rows`.

    `rows` is `Precomputed.from_matrix(likelihoods)`, for a matrix with one column for each
    component, and `weights` are nonnegative, one for each row. The result has a weight for every
    column, most of them 0, and its atoms are the columns' numbers. The gap covers these columns.
    """
    rows, weights = _informative_rows(rows, weights)
    with single_threaded_blas():
        matrix = LikelihoodMatrix.from_precomputed(rows, weights / weights.sum())
        fit = fit_on_given_matrix(matrix, solver)
        used = fit.mixture.atoms[:, 0].astype(np.intp)
        masses = np.bincount(used, fit.mixture.weights, minlength=len(matrix.points))
        return _as_prior(
            matrix.points, masses, matrix.sample, fit, solver.tol, float(weights.sum())
        )


def _check_dimension(n_rows: int, d: int) -> None:
    most = int((_MOST_NEWTON_WORK / min(n_rows, _MOST_SEARCHED_ROWS)) ** (1 / 3))
    if d > most:
        raise ValueError(
            f"With {n_rows:,} distinct rows, a joint prior can have at most {most} dimensions, and "
            f"X gives it {d}. In so many, each row gets its own atom and nothing is shrunk. "
            "Fit the columns one by one, reduce them first, or use JamesSteinShrinkage."
        )


def _fit_anywhere(sample: ArrangedSample, solver: PriorSolver, adaptive: bool) -> SolvedMixture:
    if adaptive:
        return fit_on_adaptive_grid(sample, solver)
    if solver.is_newton:
        return fit_without_grid(sample, solver.limits, move_atoms=solver.name == "auto")
    return fit_by_exchange(sample, solver)


def _as_prior(
    atoms: np.ndarray,
    masses: np.ndarray,
    sample: ArrangedSample,
    fit: SolvedMixture,
    tol: float,
    total_weight: float,
) -> DiscretePrior:
    log_marginal = fit.mixture.log_marginal
    mean_log_likelihood = sum(
        sample.weights[span] @ (log_marginal[span] + sample.rows.take(span).log_peak())
        for span in row_chunks(len(sample))
    )
    return DiscretePrior(
        atoms,
        masses,
        log_likelihood=total_weight * float(mean_log_likelihood),
        gap=total_weight * fit.gap,
        converged=bool(fit.gap <= tol),
        total_weight=total_weight,
        n_iter=fit.n_iter,
        n_grid_points=fit.n_points,
    )


def _informative_rows(rows: _Rows, weights: np.ndarray) -> tuple[_Rows, np.ndarray]:
    """Drop the rows without weight, and those whose likelihood is 1 under every prior.

    Weights that would underflow in the solvers are raised. No sum can feel that, and unlike
    dropping their rows it can only raise the gradient function, so the gap stays true.
    """
    kept = (weights > 0) & rows.informative()
    if not kept.any():
        raise ValueError(
            "Every row has zero exposure, zero trials or zero weight, so the data say nothing "
            "about the prior. Check the per-row keywords."
        )
    if not kept.all():
        rows, weights = rows.take(np.flatnonzero(kept)), weights[kept]
    least = _LEAST_RELATIVE_WEIGHT * weights.max()
    return rows, weights if weights.min() >= least else np.maximum(weights, least)
