"""One column's distribution in each of some rows, from the weighted copies of those rows."""

from __future__ import annotations

import numpy as np

from ..._distributions.truncated_normal import TruncatedNormal
from .._model.axes import ScoreAxis
from .._model.conditional import ConditionalColumn, Part
from .._model.row_levels import RowLevels
from .._model.row_mixtures import RowMixtures
from .links import ChainLink
from .particles import Particles

# A kernel is as wide as this share of the probability beside it. That adds about 2% to the spread.
_BANDWIDTH = 0.05
# A discrete value keeps its own weight if so many copies have it, and is otherwise smoothed.
_LEAST_COPIES = 3


def smoothed(link: ChainLink, found: Particles) -> list[np.ndarray]:
    """Return each copy's row, weight, normal score and kernel width, and its atom or else -1."""
    column, x, weights, owners = link.column, found.X[:, link.j], found.weights, found.owners
    scores, widths = column.middle_score(x), np.empty(len(x))
    atoms = np.where(np.isin(x, column.atoms), np.searchsorted(column.atoms, x), -1)
    if link.has_levels:
        return [owners, weights, scores, widths, atoms]
    if column.is_discrete:
        pairs = owners * (len(column.atoms) + 1) + atoms + 1
        _, member, copies = np.unique(pairs, return_inverse=True, return_counts=True)
        atoms[copies[member] < _LEAST_COPIES] = -1
    for rows in np.split(np.arange(len(x)), found.starts[1:]):
        rows = rows[np.argsort(scores[rows], kind="stable")]
        z, levels = scores[rows], weights[rows].cumsum() - weights[rows] / 2
        # The nearer side counts, so that no kernel spans the gap between two modes.
        left, right = (
            np.abs(np.interp(levels + shift, levels, z, np.inf, np.inf) - z)
            for shift in (-_BANDWIDTH, _BANDWIDTH)
        )
        widths[rows] = np.minimum(np.minimum(left, right), np.ptp(z))
    if len(column.atoms) and not column.is_discrete:
        edges = np.r_[column.edge(column.atoms, "left"), column.edge(column.atoms)]
        widths = np.minimum(widths, np.abs(scores[:, None] - edges).min(axis=1) / 2)
    return [owners, weights, scores, np.maximum(widths, 1e-6), atoms]


def as_distribution(
    link: ChainLink, pieces: list[list[np.ndarray]], n_rows: int
) -> ConditionalColumn:
    """Join what `smoothed` returned, with the rows numbered throughout, and add the floor."""
    owners, weights, scores, widths, atoms = map(np.concatenate, zip(*pieces, strict=True))
    column, weights, is_atom = link.column, weights * (1 - link.floor), atoms >= 0
    if link.has_levels:
        edges, places = link.levels.edges, atoms
    else:
        left, right = column.edge(column.atoms, "left"), column.edge(column.atoms)
        # Two ends that differ by rounding alone would make a level without any probability.
        edges = np.unique(np.r_[-np.inf, left, right, np.inf])
        edges = edges[np.r_[True, np.diff(edges) > 1e-9]]
        places = np.searchsorted(edges, scores) - 1
    levels = np.tile(link.floor * np.exp(TruncatedNormal(edges[:-1], edges[1:]).log_mass), n_rows)
    np.add.at(levels, (owners * (len(edges) - 1) + places)[is_atom], weights[is_atom])
    parts: list[Part] = [(ScoreAxis(), RowLevels(edges, levels.reshape(n_rows, -1)))]
    if (kept := ~is_atom & (weights > 1e-12)).any():
        starts = np.searchsorted(owners[kept], np.arange(n_rows + 1))
        parts.append((ScoreAxis(), RowMixtures(starts, weights[kept], scores[kept], widths[kept])))
    return ConditionalColumn(column, parts)
