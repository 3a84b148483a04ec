"""Test functions h, and the two means E[∇h] and E[z h] that the relaxation needs of each.

By Stein's identity, E[∇h] - Σ⁻¹ E[z h] has no part along the Gaussian noise, whatever h is.
"""

from __future__ import annotations

import numpy as np

from .._runtime import row_chunks

_CHUNK_CELLS = 2**17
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


def waves(white: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return U and G for cosines and sines of ω'z at several frequencies.

    Each is divided by the deviation of its nonlinear part. The noise in every column of U - G is
    then about 1/√n per coordinate, and a long column is an informative one.
    """
    count = len(directions)
    vectors = directions * np.resize(_FREQUENCIES, count)[:, None]
    phases = (np.arange(count) % 2 * np.pi / 2)[:, None]
    sums, moments = np.zeros((3, count)), np.zeros(directions.shape)
    for rows in row_chunks(len(white), count, _CHUNK_CELLS):
        # Single-precision waves are several times faster, and their error is far below the noise.
        angles = (vectors @ white[rows].T - phases).astype(np.float32)
        values = np.cos(angles).astype(np.float64)
        sums[0] += values.sum(axis=1)
        sums[1] += np.einsum("ln,ln->l", values, values)
        sums[2] -= np.sin(angles).sum(axis=1)
        moments += values @ white[rows]
    (means, squares, slopes), moments = sums / len(white), moments / len(white)
    spreads = np.sqrt(np.maximum(squares - means**2 - (moments**2).sum(axis=1), 1e-3))
    return vectors.T * slopes / spreads, moments.T / spreads
