"""Projection pursuit from many starts at once.

A frame is k orthonormal rows W in whitened coordinates, and a contrast is E G(W z). Pursuit
follows the gradient E[∇G(W z) z'] along the set of frames. With few rows per column the contrast
is a landscape of spurious peaks, so `climb` takes long steps of a fixed angle, with momentum:
those leap over the narrow peaks of noise and stay in the wide ones of signal.

`data` always holds one *column* per observation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._core.runtime import row_chunks
from ._negentropy import FREQUENCIES, PHASES, measure

Gradient = Callable[[np.ndarray], np.ndarray]

_MOMENTUM = 0.6
_COOLING_STEPS = 12
_CHUNK_CELLS = 2**17


def _flat(y: np.ndarray) -> np.ndarray:
    return np.sin(y)


def _peaked(y: np.ndarray) -> np.ndarray:
    return -np.tanh(y)


def _lopsided(y: np.ndarray) -> np.ndarray:
    return np.cos(y)


def _two_modes(y: np.ndarray) -> np.ndarray:
    return np.sin(2 * y)


def _three_modes(y: np.ndarray) -> np.ndarray:
    return -np.sin(2.5 * y)


def _uneven_modes(y: np.ndarray) -> np.ndarray:
    return np.cos(2 * y)


def _skewed(y: np.ndarray) -> np.ndarray:
    return y * y


def _outlying(y: np.ndarray) -> np.ndarray:
    return y * y * y


@dataclass(frozen=True)
class RadialContrast:
    """The contrast sign × E exp(-|y|² / (k × width)) of the k scores y of a frame."""

    sign: float
    width: float

    def __call__(self, y: np.ndarray, /) -> np.ndarray:
        """Return the gradient, up to a positive factor."""
        return y * (-self.sign * self._bump(y))[..., None, :]

    def value(self, y: np.ndarray) -> float:
        return self.sign * float(self._bump(y).mean())

    def _bump(self, y: np.ndarray) -> np.ndarray:
        squares = np.einsum("...kn,...kn->...n", y, y)
        # The cap keeps far rows from underflowing, which is slow.
        return np.exp(-np.minimum(squares / (self.width * y.shape[-2]), 30))


#: Gradients of contrasts of one direction, named for the shape that each rewards.
AXIS_CONTRASTS: tuple[Gradient, ...] = (
    _flat,
    _peaked,
    _lopsided,
    _two_modes,
    _three_modes,
    _uneven_modes,
    _skewed,
    _outlying,
)
#: A hollow and a concentrated shape. They pool the weak signals of a frame's directions.
RADIAL_CONTRASTS = (RadialContrast(-1.0, 3.0), RadialContrast(1.0, 1.2))


def orthonormalise(frames: np.ndarray) -> np.ndarray:
    """Apply Gram-Schmidt to the rows of a frame, or of each frame in a stack."""
    if frames.shape[-2] == 1:
        return frames / _norms(frames)
    basis, triangle = np.linalg.qr(frames.swapaxes(-1, -2))
    signs = np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, 1).astype(frames.dtype)
    return basis.swapaxes(-1, -2) * signs[..., None]


def complement(frame: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span what the rows of `frame` do not."""
    return np.linalg.qr(frame.T, mode="complete")[0].T[len(frame) :]


def climb(data: np.ndarray, frames: np.ndarray, gradient: Gradient, n_steps: int) -> np.ndarray:
    """Move a stack of frames, of shape (starts, k, dimension), up a contrast."""
    frames = orthonormalise(frames.astype(data.dtype))
    n_starts, size, dimension = frames.shape
    stride = 0.9 * size**0.5
    velocity = np.zeros_like(frames)
    for step in range(n_steps):
        uphill = np.zeros((n_starts * size, dimension), data.dtype)
        for columns in row_chunks(data.shape[1], n_starts * size, _CHUNK_CELLS):
            scores = frames.reshape(-1, dimension) @ data[:, columns]
            slopes = gradient(scores.reshape(n_starts, size, -1))
            uphill += slopes.reshape(scores.shape) @ data[:, columns].T
        velocity = _MOMENTUM * velocity + _unit_tangent(uphill.reshape(frames.shape), frames)
        length = stride * min(1.0, (n_steps - step) / _COOLING_STEPS) ** 1.5
        frames = orthonormalise(frames + length * _unit_tangent(velocity, frames))
    return frames


def _norms(frames: np.ndarray) -> np.ndarray:
    return np.sqrt((frames * frames).sum(axis=(-2, -1), keepdims=True)) + 1e-30


def _unit_tangent(vectors: np.ndarray, frames: np.ndarray) -> np.ndarray:
    tangent = vectors - vectors @ frames.swapaxes(1, 2) @ frames
    return tangent / _norms(tangent)


def polish(data: np.ndarray, directions: np.ndarray, rank: int, n_steps: int) -> np.ndarray:
    """Move each unit row of `directions` to the nearest peak of the wave that suits it best.

    A step is FastICA's fixed-point step, shortened until it gains.
    """
    waves = measure(directions @ data, rank)[1]
    frequency, phase = (table[waves, None].astype(data.dtype) for table in (FREQUENCIES, PHASES))
    best = np.full_like(phase, -np.inf)
    trial, move, length = directions, np.zeros_like(directions), np.ones_like(phase)
    for _ in range(n_steps + 1):
        angles = frequency * (trial @ data) - phase
        value = np.cos(angles).mean(axis=1, keepdims=True)
        uphill = np.sin(angles) @ data.T * (-frequency / data.shape[1])
        along = (uphill * trial).sum(axis=1, keepdims=True)
        tangent = uphill - along * trial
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


def dependent_directions(data: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return unit directions of `data` whose spread depends on `known` scores, and their z-values.

    Noise is independent of the signal, so for any centred f the matrix E[f(known) z z'] vanishes
    on it. Its extreme eigenvectors need no starts. The strongest comes first.
    """
    radius = (known * known).mean(axis=0)
    features = [np.exp(-np.minimum(radius, 30) / 2), *np.tanh(known), *np.cos(1.5 * known)]
    directions, z_values = [], []
    for feature in features:
        weights = feature - feature.mean()
        extremes = np.linalg.eigh((data * weights) @ data.T)[1].T[[0, -1]]
        terms = ((extremes @ data) ** 2 - 1) * weights
        directions.append(extremes)
        z_values.append(np.abs(terms.sum(axis=1)) / (np.linalg.norm(terms, axis=1) + 1e-6))
    order = np.argsort(-np.concatenate(z_values), kind="stable")
    return np.vstack(directions)[order], np.concatenate(z_values)[order]
