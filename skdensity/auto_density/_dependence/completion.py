"""Latent scores for the cells that are intervals or missing, drawn by Gibbs sampling.

EM alternates with these draws, as in the stochastic EM of Celeux and Diebolt, because its exact
E-step would need the moments of a normal distribution on a box for each row and component.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..._mixtures import NormalMixture
from .._truncated_normal import TruncatedNormal
from .boxes import Box

# A cell narrower than this many conditional deviations keeps its score: a new one would differ by
# too little to be worth its cost.
_NARROW = 0.5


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
    mixtures: NormalMixture,
    memberships: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw each row's component, and then each unknown score given the rest of its row."""
    (f, k, n), d = memberships.shape, points.shape[1]
    labels = (np.cumsum(memberships[:, :-1], axis=1) < rng.random((f, 1, n))).sum(axis=1)
    labels = (labels + k * np.arange(f)[:, None]).ravel()
    precisions = np.linalg.inv(mixtures.covariances).reshape(-1, d, d)
    means = mixtures.means.reshape(-1, d)[labels]
    deviations, points = points.swapaxes(1, 2).reshape(-1, d) - means, points.copy()
    for j in np.flatnonzero((box.lower < box.upper).any(axis=1)):
        scales = (precisions[:, j, j] ** -0.5)[labels]
        cells = np.flatnonzero(np.tile(box.upper[j] - box.lower[j], f) > _NARROW * scales)
        scales, rows = scales[cells], cells % n
        pulls = np.einsum("nd,nd->n", precisions[labels[cells], j], deviations[cells])
        centres = means[cells, j] + deviations[cells, j] - pulls * scales**2
        lower, upper = ((end[j, rows] - centres) / scales for end in box)
        points[cells // n, j, rows] = drawn = centres + scales * _draw(lower, upper, rng)
        deviations[cells, j] = drawn - means[cells, j]
    return points


def _draw(lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw within intervals faster than `TruncatedNormal`, but in a far tail at the nearer end."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    a, b = np.minimum(lower, -upper), np.minimum(upper, -lower)
    below = ndtr(a)
    levels = below + rng.random(len(a)) * (ndtr(b) - below)
    return np.asarray(sign * ndtri(levels.clip(1e-300, 1 - 1e-16)).clip(a, b))
