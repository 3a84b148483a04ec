"""Latent scores for the cells that are intervals or missing, drawn by Gibbs sampling.

EM alternates with these draws, as in the stochastic EM of Celeux and Diebolt, because its exact
E-step would need the moments of a normal distribution on a box for each row and component.
"""

from __future__ import annotations

import numpy as np

from ..._distributions.truncated_normal import TruncatedNormal
from .._model.intervals import Box

# A cell narrower than this many conditional deviations keeps its score: a new one would differ by
# too little to be worth its cost.
_NARROW = 0.5
# A cell with this probability is wide, and gathering shrinks the spread of its scores to this
# share. Gathering more cells, or further, spends components on single ratings and counts.
_WIDE, _GATHERED = 0.25, 0.3


def first_scores(box: Box, n_folds: int, rng: np.random.Generator) -> np.ndarray:
    """Return scores (f, d, n) inside the cells, drawn as if the columns were independent."""
    unknown = box.lower < box.upper
    if not unknown.any():
        return box.lower[None]
    points = np.tile(box.lower, (n_folds, 1, 1))
    cells = TruncatedNormal(box.lower[unknown], box.upper[unknown])
    points[:, unknown] = cells.quantile(rng.random((n_folds, unknown.sum())))
    return points


def redraw_scores(
    points: np.ndarray,
    box: Box,
    means: np.ndarray,
    covariances: np.ndarray,
    memberships: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw each row's component, and then each unknown score given the rest of its row."""
    (f, k, n), d = memberships.shape, points.shape[1]
    labels = (np.cumsum(memberships[:, :-1], axis=1) < rng.random((f, 1, n))).sum(axis=1)
    labels = (labels + k * np.arange(f)[:, None]).ravel()
    precisions, means = np.linalg.inv(covariances).reshape(-1, d, d), means.reshape(-1, d)[labels]
    deviations, points = points.swapaxes(1, 2).reshape(-1, d) - means, points.copy()
    for j in np.flatnonzero((box.lower < box.upper).any(axis=1)):
        scales = (precisions[:, j, j] ** -0.5)[labels]
        cells = np.flatnonzero(box.upper[j] - box.lower[j] > _NARROW * scales.reshape(f, n))
        if not len(cells):
            continue
        if k == 1:
            pulls = (deviations.reshape(f, n, d) @ precisions[:, j, :, None]).ravel()[cells]
        else:
            rows = precisions[:, j].take(labels[cells], axis=0)
            pulls = np.einsum("nd,nd->n", rows, deviations.take(cells, axis=0))
        scales, own, (folds, rows) = scales[cells], means[:, j][cells], np.divmod(cells, n)
        centres = own + deviations[:, j][cells] - pulls * scales**2
        within = TruncatedNormal(*((end[j][rows] - centres) / scales for end in box))
        drawn = centres + scales * within.quantile(rng.random(len(rows)))
        points[folds, j, rows], deviations[cells, j] = drawn, drawn - own
    return points


def gather_scores(points: np.ndarray, box: Box) -> np.ndarray:
    """Move the scores of wide cells, such as a flag's or an exact zero's, towards their middles.

    A component should often lie within one such cell, as when the flags of a category exclude each
    other. Scores that fill their cells hide the boundaries, and EM would find them only slowly.
    """
    interval = box.is_interval()
    cells = TruncatedNormal(box.lower[interval], box.upper[interval])
    pulls = (1 - _GATHERED) * (cells.log_mass > np.log(_WIDE))
    points = points.copy()
    points[:, interval] += pulls * (cells.moments()[0] - points[:, interval])
    return points
