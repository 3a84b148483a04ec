"""The test of dimension: is a component less Gaussian than a search of pure noise would find?

Components are tested in order, and the first that fails ends the count. The statistic is the bound
J of `_negentropy`, which also defines h.

On n whitened Gaussian rows, J is a random function on a sphere of some dimension p. By the
Kac-Rice formula its expected number of peaks at a high level t = sqrt(2 n J) is about

    φ(t) vol(sphere) (n κ / 2π)^(p/2) s^p He_p(1/s) dt,      s² = v / (n κ²),

where κ = E h'² and v = Var h'' under the tilted density. Integrated from t upwards and summed over
the sinusoids, this bounds the chance that *any* direction exceeds t, however hard the search tries.
High frequencies and light tails make more peaks, so each sinusoid's bound is lowered by a penalty
that evens their chances. It vanishes as 1/n.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from ._negentropy import negentropy_bounds, tilted_normals

# The level at which the penalties give every sinusoid the same chance of a false alarm. It shifts
# power between the sinusoids. The threshold allows for the penalties, so the test keeps its level.
_PENALTY_LEVEL = 0.01


def measure_non_gaussianity(scores: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the non-Gaussianity of each row of `scores`, and the sinusoid that shows it."""
    n_rows = scores.shape[1]
    bounds = negentropy_bounds(scores) - _penalties(n_rows, rank) / n_rows
    return bounds.max(axis=1), bounds.argmax(axis=1)


@functools.lru_cache(maxsize=1024)
def significance_threshold(n_rows: int, rank: int, n_removed: int, alpha: float) -> float:
    """Return the non-Gaussianity that noise exceeds with probability `alpha` at most.

    The noise fills what is left of `rank` dimensions after `n_removed` components.
    """
    totals, tails = _peak_tails(n_rows, rank - n_removed)
    chance = sum(
        np.exp(np.interp(totals + penalty, totals, tail))
        for penalty, tail in zip(_penalties(n_rows, rank), tails, strict=True)
    )
    return float(np.interp(-math.log(alpha), -np.log(chance), totals)) / n_rows


def count_leading(passed: np.ndarray) -> int:
    """Count the components before the first that fails: the test stops there."""
    return int(np.cumprod(passed).sum())


@functools.lru_cache(maxsize=256)
def _penalties(n_rows: int, rank: int) -> np.ndarray:
    """Return what is subtracted from the n J of each sinusoid."""
    totals, tails = _peak_tails(n_rows, rank)
    critical = np.array([np.interp(-math.log(_PENALTY_LEVEL), -tail, totals) for tail in tails])
    return critical - critical.min()


def _peak_tails(n_rows: int, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of n J, and for each sinusoid the log expected number of peaks above each."""
    order = dimension - 1
    levels, step = np.linspace(0.5 + order**0.5, 12 + 4 * order**0.5, 400, retstep=True)
    totals = levels**2 / 2
    tilts = tilted_normals()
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
