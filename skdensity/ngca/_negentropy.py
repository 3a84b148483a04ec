"""A lower bound on the negentropy of a direction: how far from Gaussian it is.

For y with mean 0 and variance 1, N standard normal, and any h = θ g + a y + b y²,

    negentropy(y) ≥ E h(y) - log E exp h(N).

With the best θ, a and b the right side, J, is the log-likelihood ratio per row of the tilted
density φ exp(h) against the normal. Here g is one of a few sinusoids, cos(ω y - phase), of either
sign, and each bound is tabulated as straight lines in E g(y).

For the test of dimension, the table also holds κ = E h'² and v = Var h'' under the tilted density.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .._core.runtime import row_chunks

# A sinusoid is cos(frequency * y - phase): a cosine, a sine, and their negatives, at each
# frequency. Low frequencies detect skew and tails, and high ones separate modes. Each further
# frequency costs time and raises the threshold. `benchmarks/ngca/dimension.py` measures the test's
# level and power with these.
_DISTINCT_FREQUENCIES = (0.6, 1.3, 2.0, 3.0)
FREQUENCIES = np.repeat(_DISTINCT_FREQUENCIES, 4)
PHASES = np.tile(np.arange(4) * np.pi / 2, len(_DISTINCT_FREQUENCIES))


class TiltedNormals(NamedTuple):
    """For each sinusoid, the tilted densities along a grid of θ, in the notation of this module."""

    theta: np.ndarray
    log_partition: np.ndarray
    negentropy: np.ndarray
    kappa: np.ndarray
    v: np.ndarray


def negentropy_bounds(scores: np.ndarray) -> np.ndarray:
    """Return each sinusoid's bound for each row of `scores`, with shape (directions, sinusoids)."""
    totals = np.zeros((len(scores), len(_DISTINCT_FREQUENCIES), 4))
    for columns in row_chunks(scores.shape[1], len(scores)):
        # Single precision is several times faster here, and its error is far below the noise.
        chunk = scores[:, columns].astype(np.float32, copy=False)
        for index, frequency in enumerate(_DISTINCT_FREQUENCIES):
            angles = frequency * chunk
            totals[:, index, 0] += np.cos(angles).sum(axis=1)
            totals[:, index, 1] += np.sin(angles).sum(axis=1)
    totals[..., 2:] = -totals[..., :2]
    means = totals.reshape(len(scores), -1, 1) / scores.shape[1]
    return (means * tilted_normals().theta - tilted_normals().log_partition).max(axis=2)


@functools.cache
def tilted_normals() -> TiltedNormals:
    """Tabulate the tilted densities by quadrature, once for the process."""
    # Fine in the middle, and wide: a few far rows can hold much of the variance.
    knots = np.linspace(-1, 1, 801)
    grid = 6 * knots + 24 * knots**5
    log_normal = np.log(np.gradient(grid)) - grid**2 / 2
    log_normal -= np.log(np.exp(log_normal).sum())
    normal, moments = np.exp(log_normal), np.stack([grid, grid**2 - 1])
    frequency = FREQUENCIES[:, None]
    sinusoids, sines = (f(frequency * grid - PHASES[:, None]) for f in (np.cos, np.sin))
    # θ is spaced in units of what is left of a sinusoid beside 1, y and y².
    trend = -(sinusoids * normal) @ moments.T / [1, 2]
    rest = sinusoids - (sinusoids @ normal)[:, None] + trend @ moments
    thetas = np.geomspace(0.002, 40, 56)[:, None] / np.sqrt(rest**2 @ normal)
    last, trend = np.zeros_like(trend), trend * thetas[0, :, None]
    columns = []
    for theta in thetas[:, :, None]:
        value, tilt, mass = _match_moments(
            log_normal + theta * sinusoids, moments, last, last + trend
        )
        last, trend = tilt, 1.2 * (tilt - last)
        slope = tilt[:, :1] + 2 * tilt[:, 1:] * grid - theta * frequency * sines
        mean, kappa, square = ((mass * f).sum(axis=1) for f in (sinusoids, slope**2, sinusoids**2))
        v = (theta * frequency**2)[:, 0] ** 2 * (square - mean**2)
        columns.append((theta[:, 0], value, theta[:, 0] * mean - value, kappa, v))
    return TiltedNormals(*np.transpose(columns, (1, 2, 0)))


def _match_moments(
    base: np.ndarray, moments: np.ndarray, tilt: np.ndarray, trial: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minimise log Σ exp(base + tilt @ moments) over each row's tilt, by damped Newton steps.

    Return the minimum, the tilt, and the normalised masses.
    """
    products = (moments[:, None] * moments).reshape(4, -1)

    def evaluate(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logits = base + point @ moments
        top = logits.max(axis=1, keepdims=True)
        mass = np.exp(np.maximum(logits - top, -100))
        total = mass.sum(axis=1, keepdims=True)
        return top + np.log(total), mass / total

    value, mass = evaluate(tilt)
    length = np.ones_like(value)
    for _ in range(10):
        new_value, new_mass = evaluate(trial)
        better = new_value <= value
        tilt, mass = np.where(better, trial, tilt), np.where(better, new_mass, mass)
        value, length = np.minimum(value, new_value), np.where(better, 1, length / 5)
        mean = (mass @ moments.T)[..., None]
        curvature = (mass @ products.T).reshape(-1, 2, 2) - mean * mean.swapaxes(1, 2)
        trial = tilt - length * np.linalg.solve(curvature + 1e-9 * np.eye(2), mean)[..., 0]
    return value[:, 0], tilt, mass
