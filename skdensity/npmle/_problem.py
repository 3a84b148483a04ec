"""From checked rows to a fitted prior: choose the space and the route, and read the result."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.runtime import row_chunks
from .._likelihoods import Likelihood, Precomputed
from ._cnm import Fit
from ._routes import Route, positions
from ._sample import Sample, arrange
from ._space import Space, read_points


class Prior(NamedTuple):
    """A fitted prior. The log-likelihood and the gap are per unit of weight."""

    atoms: np.ndarray
    weights: np.ndarray
    log_likelihood: float
    gap: float
    n_iter: int
    n_grid_points: int


def fit_prior(rows: Likelihood, weights: np.ndarray, grid: Any, bounds: Any, route: Route) -> Prior:
    """Maximise the likelihood of `rows`, all of whose `weights` are positive."""
    if isinstance(rows, Precomputed):
        return _fit_columns(rows, weights, grid, bounds, route)
    rows, weights = arrange(rows, weights)
    space = Space(rows, bounds)
    weights /= weights.sum()
    sample = Sample(rows, weights, space.box)
    guide = route.prepare(sample)
    if isinstance(grid, str):
        fit = route.without_grid(sample) if grid == "auto" else route.on_adaptive_grid(sample)
        atoms = space.to_parameters(fit.mixture.atoms)
    else:
        parameters = space.grid(grid, len(guide))
        points, first = np.unique(rows.to_working(parameters), axis=0, return_index=True)
        fit = route.on_grid(sample, points)
        atoms = parameters[first[positions(fit.mixture.atoms, points)]]
    atoms, labels = np.unique(atoms, axis=0, return_inverse=True)
    return _prior(sample, fit, atoms, np.bincount(labels.ravel(), fit.mixture.weights))


def _fit_columns(
    rows: Precomputed, weights: np.ndarray, grid: Any, bounds: Any, route: Route
) -> Prior:
    """Weigh the columns of a likelihood matrix. `grid` may say where each was evaluated."""
    m = len(rows.matrix)
    atoms = columns = np.arange(m, dtype=np.float64)[:, None]
    if np.ndim(grid):
        atoms = read_points(grid, "grid", None).copy()
    if bounds is not None or len(atoms) != m or not (np.ndim(grid) or grid == "auto"):
        raise ValueError(
            f"With family='precomputed' the {m} columns of X are the grid. Leave bounds=None, and "
            f"leave grid='auto' or pass the {m} points at which the columns were evaluated."
        )
    sample = Sample(rows, weights / weights.sum(), columns[[0, -1]])
    fit = route.on_grid(sample, columns)
    used = fit.mixture.atoms[:, 0].astype(np.intp)
    return _prior(sample, fit, atoms, np.bincount(used, fit.mixture.weights, minlength=m))


def _prior(sample: Sample, fit: Fit, atoms: np.ndarray, weights: np.ndarray) -> Prior:
    log_likelihood = sum(
        sample.weights[span] @ (fit.mixture.log_fit[span] + sample.rows.take(span).log_peak())
        for span in row_chunks(len(sample))
    )
    return Prior(atoms, weights, float(log_likelihood), fit.gap, fit.n_iter, fit.n_points)
