"""Bayes' rule for a discrete prior, in chunks of rows: P(θ = θ_j | x_i) = π_j L_i(θ_j) / f_i.

With thousands of atoms, most have a weight that underflows in any one row. Neighbouring rows then
share a chunk, which leaves out the atoms that none of them can reach.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.runtime import row_chunks
from .._likelihoods import IMPOSSIBLE, Likelihood, against_rows
from ._data.grouping import nearest_points
from ._data.ordering import neighbours_together
from ._data.sample import SMALLEST_BLOCK, extent_of, within_reach

_SMALLEST_LOG = -700.0  # Just above where exp underflows.
_MANY_ATOMS = 1000  # With fewer, sorting the rows costs more than leaving out atoms saves.


class PosteriorChunk(NamedTuple):
    """The positions of some `rows` and `atoms`, and `weights` of shape (rows, atoms).

    `log_marginal` is log f, relative to each row's peak. A row that no atom can produce has the
    prior for its weights, and a logarithm of -inf.
    """

    rows: slice | np.ndarray
    atoms: np.ndarray
    weights: np.ndarray
    log_marginal: np.ndarray


def bayes_rule(rows: Likelihood, points: np.ndarray, prior: np.ndarray) -> Iterator[PosteriorChunk]:
    """Yield the posteriors of all rows, under the atoms `points` in working coordinates."""
    for index, atoms in _chunks(rows, points, prior):
        log_prior = np.log(prior[atoms])[:, None]
        logs = rows.take(index).log_kernel(against_rows(points[atoms])) + log_prior
        top = logs.max(axis=0)
        if (impossible := top < IMPOSSIBLE).any():
            logs[:, impossible], top[impossible] = log_prior, 0.0
        logs -= top
        # Results that underflow are far slower to compute than to mask.
        terms = np.exp(np.maximum(logs, _SMALLEST_LOG)) * (logs > _SMALLEST_LOG)
        total = terms.sum(axis=0)
        terms /= total
        log_marginal = np.where(impossible, -np.inf, np.log(total) + top)
        yield PosteriorChunk(index, atoms, terms.T, log_marginal)


def log_marginals(rows: Likelihood, points: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return log f for every row, relative to the row's peak."""
    result = np.empty(len(rows))
    for chunk in bayes_rule(rows, points, prior):
        result[chunk.rows] = chunk.log_marginal
    return result


def _chunks(
    rows: Likelihood, points: np.ndarray, prior: np.ndarray
) -> Iterator[tuple[slice | np.ndarray, np.ndarray]]:
    """Yield rows, with the atoms that may have weight in their posteriors."""
    used, d = np.flatnonzero(prior), points.shape[1]
    if len(used) < _MANY_ATOMS or not _may_underflow(rows, points):
        yield from ((span, used) for span in row_chunks(len(rows), len(used) * d))
        return
    centre, width = rows.centre, np.broadcast_to(rows.width, rows.centre.shape)
    columns = points[used].T.copy()
    nearest = used[nearest_points(points[used], centre.T, width.T, slack=1.0)]
    # An atom has no weight where its kernel is this far below a term that the row is sure of.
    least = rows.log_kernel(points.T[:, None, nearest])[0] + np.log(prior[nearest]) + _SMALLEST_LOG
    order = neighbours_together(centre, width)
    for block in np.split(order, range(SMALLEST_BLOCK, len(order), SMALLEST_BLOCK)):
        extent = extent_of(rows.take(block))
        near = used[within_reach(extent, rows.decay, columns, -least[block].min())]
        yield from ((block[span], near) for span in row_chunks(len(block), len(near) * d))


def _may_underflow(rows: Likelihood, points: np.ndarray) -> bool:
    """Return whether the atoms lie so far apart that many are sure to underflow in a posterior."""
    if not rows.decay:
        return False
    spread = np.ptp(points, axis=0) / rows.width.min(axis=1)
    return bool(rows.decay * (spread @ spread) >= -4 * _SMALLEST_LOG)
