"""Test functions h, and the two means E[∇h] and E[z h] that the relaxation needs of each.

By Stein's identity, E[∇h] - Σ⁻¹ E[z h] has no part along the Gaussian noise, whatever h is.
"""

from __future__ import annotations

import numpy as np

from .._core.runtime import row_chunks

_CHUNK_CELLS = 2**17
_RIDGE_ROWS = 30
# The relaxation lets every column lie as far outside as the noisiest one must. Lengthening the
# best combinations makes it follow them more closely than that.
_EMPHASIS = 4.0
# Each frequency serves a cosine and a sine.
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


def waves(
    white: np.ndarray, directions: np.ndarray, aim: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return U and G for cosines and sines of ω'z at several frequencies.

    Each is divided by the deviation of its nonlinear part. The noise in every column of U - G is
    then about 1/√n per coordinate, and a long column is an informative one. Given a frame `aim`,
    the last waves give way to the combinations of them all that are longest along its rows.
    """
    count = len(directions)
    vectors = directions * np.resize(_FREQUENCIES, count)[:, None]
    phases = (np.arange(count) % 2 * np.pi / 2)[:, None]
    means, slopes = np.zeros((2, count))
    moments, products = np.zeros(directions.shape), np.zeros((count, count))
    for rows in row_chunks(len(white), count, _CHUNK_CELLS):
        # Single-precision waves are several times faster, and their error is far below the noise.
        angles = (vectors @ white[rows].T - phases).astype(np.float32)
        values = np.cos(angles).astype(np.float64)
        means += values.sum(axis=1) / len(white)
        slopes -= np.sin(angles).sum(axis=1) / len(white)
        moments += values @ white[rows] / len(white)
        products += values @ values.T
    gradients = vectors * slopes[:, None]
    covariance = products / len(white) - np.outer(means, means) - moments @ moments.T
    # The ridge keeps a combination from leaning on what a few rows do.
    covariance += (_RIDGE_ROWS / len(white) + 1e-4) * np.eye(count)
    mix = np.diag(covariance.diagonal() ** -0.5)
    if aim is not None and count >= 2 * len(aim):
        best = np.linalg.solve(covariance, (gradients - moments) @ aim.T).T
        spreads = np.sqrt(((best @ covariance) * best).sum(axis=1, keepdims=True)) + 1e-100
        mix[-len(aim) :] = _EMPHASIS * best / spreads
    return (mix @ gradients).T, (mix @ moments).T
