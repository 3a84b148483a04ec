"""How far from Gaussian a direction is, and how far a search can push Gaussian noise.

The measure. For y with mean 0 and variance 1, N standard normal, and any h = θ g + a y + b y²,

    negentropy(y) ≥ E h(y) - log E exp h(N).

With the best θ, a and b the right side, J, is the log-likelihood ratio per row of the tilted
density φ exp(h) against the normal. Here g is one of a few waves, cos(ω y - phase), of either
sign, and each bound is tabulated as straight lines in E g(y).

The test. On n whitened Gaussian rows, J is a random function on a sphere of some dimension p. By
the Kac-Rice formula its expected number of peaks at a high level t = sqrt(2 n J) is about

    φ(t) vol(sphere) (n κ / 2π)^(p/2) s^p He_p(1/s) dt,      s² = v / (n κ²),

where κ = E h'² and v = Var h'' under the tilted density. Integrated from t upwards and summed over
the waves, this bounds the chance that *any* direction exceeds t, however hard the search tries.
Fast waves and light tails make more peaks, so each wave's bound is lowered by a handicap that
evens their chances. It vanishes as 1/n.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._core.runtime import row_chunks

# A wave is cos(frequency * y - phase): a cosine, a sine, and their negatives, at each frequency.
_DISTINCT_FREQUENCIES = (0.6, 1.3, 2.0, 3.0)
FREQUENCIES = np.repeat(_DISTINCT_FREQUENCIES, 4)
PHASES = np.tile(np.arange(4) * np.pi / 2, len(_DISTINCT_FREQUENCIES))
_HANDICAP_LEVEL = 0.01


class _Tilts(NamedTuple):
    """For each wave, the tilted densities along a grid of θ, in the notation above."""

    theta: np.ndarray
    log_partition: np.ndarray
    negentropy: np.ndarray
    kappa: np.ndarray
    v: np.ndarray


def negentropy_bounds(scores: np.ndarray) -> np.ndarray:
    """Return each wave's bound for each row of `scores`, with shape (directions, waves)."""
    totals = np.zeros((len(scores), len(_DISTINCT_FREQUENCIES), 4))
    for columns in row_chunks(scores.shape[1], len(scores)):
        for index, frequency in enumerate(_DISTINCT_FREQUENCIES):
            angles = frequency * scores[:, columns]
            totals[:, index, 0] += np.cos(angles).sum(axis=1)
            totals[:, index, 1] += np.sin(angles).sum(axis=1)
    totals[..., 2:] = -totals[..., :2]
    means = totals.reshape(len(scores), -1, 1) / scores.shape[1]
    return (means * _tilts().theta - _tilts().log_partition).max(axis=2)


def measure(scores: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the non-Gaussianity of each row of `scores`, and the wave that shows it."""
    n_rows = scores.shape[1]
    bounds = negentropy_bounds(scores) - _handicaps(n_rows, rank) / n_rows
    return bounds.max(axis=1), bounds.argmax(axis=1)


@functools.lru_cache(maxsize=1024)
def threshold(n_rows: int, rank: int, n_removed: int, alpha: float) -> float:
    """Return the non-Gaussianity that noise exceeds with probability `alpha` at most.

    The noise fills what is left of `rank` dimensions after `n_removed` components.
    """
    totals, tails = _peak_tails(n_rows, rank - n_removed)
    chance = sum(
        np.exp(np.interp(totals + handicap, totals, tail))
        for handicap, tail in zip(_handicaps(n_rows, rank), tails, strict=True)
    )
    return float(np.interp(-math.log(alpha), -np.log(chance), totals)) / n_rows


@functools.lru_cache(maxsize=256)
def _handicaps(n_rows: int, rank: int) -> np.ndarray:
    totals, tails = _peak_tails(n_rows, rank)
    critical = np.array([np.interp(-math.log(_HANDICAP_LEVEL), -tail, totals) for tail in tails])
    return critical - critical.min()


def _peak_tails(n_rows: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of n J, and for each wave the log expected number of peaks above each."""
    order = dimension - 1
    levels, step = np.linspace(0.5 + order**0.5, 12 + 4 * order**0.5, 400, retstep=True)
    totals = levels**2 / 2
    tilts = _tilts()
    kappa, v = (
        np.array(
            [
                np.interp(totals / n_rows, known, values / known) * totals / n_rows
                for known, values in zip(tilts.negentropy, table, strict=True)
            ]
        )
        for table in (tilts.kappa, tilts.v)
    )
    spread = v / (n_rows * kappa**2)
    # Below the largest root of He_p the formula counts saddles too, and would cancel.
    spread = np.minimum(spread, 1 / (4 * max(order, 1)))
    log_count, ratio = order / 2 * np.log(n_rows * kappa / (2 * np.pi)), np.ones_like(spread)
    for degree in range(order):
        ratio = 1 - degree * spread / ratio
        log_count += np.log(ratio)
    # Opposite directions are one, so half the sphere counts.
    log_count += dimension / 2 * math.log(math.pi) - math.lgamma(dimension / 2)
    log_count += math.log(step / math.sqrt(2 * math.pi)) - totals
    counts = np.exp(np.clip(log_count, -600, 0))
    return totals, np.log(np.cumsum(counts[:, ::-1], axis=1)[:, ::-1])


@functools.cache
def _tilts() -> _Tilts:
    # Fine in the middle, and wide: a few far rows can hold much of the variance.
    knots = np.linspace(-1, 1, 801)
    grid = 6 * knots + 24 * knots**5
    log_normal = np.log(np.gradient(grid)) - grid**2 / 2
    log_normal -= np.log(np.exp(log_normal).sum())
    normal, moments = np.exp(log_normal), np.stack([grid, grid**2 - 1])
    frequency = FREQUENCIES[:, None]
    waves, sines = (f(frequency * grid - PHASES[:, None]) for f in (np.cos, np.sin))
    # θ is spaced in units of what is left of a wave beside 1, y and y².
    trend = -(waves * normal) @ moments.T / [1, 2]
    rest = waves - (waves @ normal)[:, None] + trend @ moments
    thetas = np.geomspace(0.002, 40, 56)[:, None] / np.sqrt(rest**2 @ normal)
    last, trend = np.zeros_like(trend), trend * thetas[0, :, None]
    columns = []
    for theta in thetas[:, :, None]:
        value, tilt, mass = _match_moments(log_normal + theta * waves, moments, last, last + trend)
        last, trend = tilt, 1.2 * (tilt - last)
        slope = tilt[:, :1] + 2 * tilt[:, 1:] * grid - theta * frequency * sines
        mean, kappa, square = ((mass * f).sum(axis=1) for f in (waves, slope**2, waves**2))
        v = (theta * frequency**2)[:, 0] ** 2 * (square - mean**2)
        columns.append((theta[:, 0], value, theta[:, 0] * mean - value, kappa, v))
    return _Tilts(*np.transpose(columns, (1, 2, 0)))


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
