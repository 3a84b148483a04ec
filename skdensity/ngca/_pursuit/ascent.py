"""Gradient ascent of a contrast, from many starts at once.

A basis is k orthonormal rows W in whitened coordinates, and a contrast is E G(W z). The ascent
follows the gradient E[∇G(W z) z'] along the set of such bases. With few rows per column the
contrast has many spurious peaks, so `climb` takes long steps of a fixed angle, with momentum: those
pass over the narrow peaks of noise and stay in the wide ones of signal.

`data` always holds one *column* per observation.
"""

from __future__ import annotations

import numpy as np

from ..._core.runtime import row_chunks
from .._dimension_test import measure_non_gaussianity
from .._linear_algebra import frobenius_norms, orthonormalise
from .._negentropy import FREQUENCIES, PHASES
from .contrasts import Gradient

# More momentum carries a start past more peaks of noise, and settles more slowly on a true one.
_MOMENTUM = 0.6
# The last steps, over which the angle shrinks. More of them end nearer a peak, and leave fewer long
# steps to explore with.
_N_SHRINKING_STEPS = 12
# Larger chunks make fewer calls, and smaller ones stay in the cache.
_CHUNK_CELLS = 2**17


def climb(data: np.ndarray, bases: np.ndarray, gradient: Gradient, n_steps: int) -> np.ndarray:
    """Move a stack of bases, of shape (starts, k, dimension), up a contrast."""
    bases = orthonormalise(bases.astype(data.dtype))
    n_starts, size, dimension = bases.shape
    full_length = 0.9 * size**0.5
    velocity = np.zeros_like(bases)
    for step in range(n_steps):
        ascent = np.zeros((n_starts * size, dimension), data.dtype)
        for columns in row_chunks(data.shape[1], n_starts * size, _CHUNK_CELLS):
            scores = bases.reshape(-1, dimension) @ data[:, columns]
            slopes = gradient(scores.reshape(n_starts, size, -1))
            ascent += slopes.reshape(scores.shape) @ data[:, columns].T
        velocity = _MOMENTUM * velocity + _unit_tangent(ascent.reshape(bases.shape), bases)
        length = full_length * min(1.0, (n_steps - step) / _N_SHRINKING_STEPS) ** 1.5
        bases = orthonormalise(bases + length * _unit_tangent(velocity, bases))
    return bases


def _unit_tangent(vectors: np.ndarray, bases: np.ndarray) -> np.ndarray:
    tangent = vectors - vectors @ bases.swapaxes(1, 2) @ bases
    return tangent / frobenius_norms(tangent)


def polish(data: np.ndarray, directions: np.ndarray, rank: int, n_steps: int) -> np.ndarray:
    """Move each unit row of `directions` to the nearest peak of the sinusoid that suits it best.

    A step is FastICA's fixed-point step, shortened until it gains.
    """
    sinusoids = measure_non_gaussianity(directions @ data, rank)[1]
    frequency, phase = (
        table[sinusoids, None].astype(data.dtype) for table in (FREQUENCIES, PHASES)
    )
    best = np.full_like(phase, -np.inf)
    trial, move, length = directions, np.zeros_like(directions), np.ones_like(phase)
    for _ in range(n_steps + 1):
        angles = frequency * (trial @ data) - phase
        value = np.cos(angles).mean(axis=1, keepdims=True)
        ascent = np.sin(angles) @ data.T * (-frequency / data.shape[1])
        along = (ascent * trial).sum(axis=1, keepdims=True)
        tangent = ascent - along * trial
        size = np.linalg.norm(tangent, axis=1, keepdims=True)
        curvature = np.maximum(np.abs(along + frequency**2 * value), 2 * size + 1e-12)
        better = value > best
        best, directions = np.where(better, value, best), np.where(better, trial, directions)
        move = np.where(better, tangent / curvature, move)
        length = np.where(better, np.minimum(1.3 * length, 1.5), 0.4 * length)
        if np.abs(length * move).max() < 1e-5:
            break
        trial = directions + length * move
        trial /= np.linalg.norm(trial, axis=1, keepdims=True)
    return directions
