"""Test functions h, and the two means E[∇h] and E[z h] that the relaxation needs of each.

By Stein's identity, E[∇h] - Σ⁻¹ E[z h] has no part along the Gaussian noise, whatever h is.
"""

from __future__ import annotations

import numpy as np

from ..._core.runtime import row_chunks

# Larger chunks make fewer calls, and smaller ones stay in the cache.
_CHUNK_CELLS = 2**17
# The ridge on the sinusoids' covariance, in rows. A larger one keeps their combinations from
# resting on a few rows, and makes them less efficient.
_RIDGE_ROWS = 30
# The factor on the best combinations. The relaxation bounds the residual of all columns alike, so
# it fits a longer column more closely. A larger factor trusts these more, and the other columns
# less.
_COMBINATION_WEIGHT = 4.0
# Each frequency serves a cosine and a sine. High ones detect fine structure, but only in directions
# that are already close to the subspace.
_FREQUENCIES = np.repeat([1.0, 1.7, 2.4, 3.2], 2)


def damped_tanh(
    white: np.ndarray, colouring: np.ndarray, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return U and G for the paper's h(y) = tanh(ω'y) exp(-|y|² / 2d), at y = z @ colouring."""
    damping = 1 / white.shape[1]
    slopes, moments = np.zeros(len(directions)), np.zeros(directions.shape)
    for rows in row_chunks(len(white), len(directions), _CHUNK_CELLS):
        block = white[rows] @ colouring
        envelope = np.exp(-np.minimum(damping * (block**2).sum(axis=1) / 2, 200))
        values = np.tanh(directions @ block.T)
        slopes += (1 - values**2) @ envelope
        moments += values @ (block * envelope[:, None])
    return (directions.T * slopes - damping * moments.T) / len(white), moments.T / len(white)


def sinusoids(
    white: np.ndarray, directions: np.ndarray, target: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return U and G for cosines and sines of ω'z at several frequencies.

    Each is divided by the deviation of its nonlinear part. The noise in every column of U - G is
    then about 1/√n per coordinate, and a long column is an informative one. Given a basis `target`,
    the last sinusoids are replaced by the combinations of them all that are longest along its rows.
    """
    count = len(directions)
    vectors = directions * np.resize(_FREQUENCIES, count)[:, None]
    phases = (np.arange(count) % 2 * np.pi / 2)[:, None]
    means, slopes = np.zeros((2, count))
    moments, products = np.zeros(directions.shape), np.zeros((count, count))
    for rows in row_chunks(len(white), count, _CHUNK_CELLS):
        # Single precision is several times faster here, and its error is far below the noise.
        angles = (vectors @ white[rows].T - phases).astype(np.float32)
        values = np.cos(angles).astype(np.float64)
        means += values.sum(axis=1) / len(white)
        slopes -= np.sin(angles).sum(axis=1) / len(white)
        moments += values @ white[rows] / len(white)
        products += values @ values.T
    gradients = vectors * slopes[:, None]
    covariance = products / len(white) - np.outer(means, means) - moments @ moments.T
    covariance += (_RIDGE_ROWS / len(white) + 1e-4) * np.eye(count)
    mix = np.diag(covariance.diagonal() ** -0.5)
    if target is not None and count >= 2 * len(target):
        best = np.linalg.solve(covariance, (gradients - moments) @ target.T).T
        spreads = np.sqrt(((best @ covariance) * best).sum(axis=1, keepdims=True)) + 1e-100
        mix[-len(target) :] = _COMBINATION_WEIGHT * best / spreads
    return (mix @ gradients).T, (mix @ moments).T
