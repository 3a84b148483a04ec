"""Starts for a mixture with one more component: an added one, or one split in two."""

from __future__ import annotations

import numpy as np

from .._model.bases import BASES
from .._model.basis import orthonormal_values
from .mixture_newton import WarpedRows, component_densities, narrowness, standardise

# The components offered: so many places across the points, each so many least scales wide. More
# offers find a small peak sooner, and take time in proportion.
_OFFERS = ((48, 1.2), (20, 4.0), (8, 12.0))


def larger_starts(rows: WarpedRows, parameters: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return two starts for each mixture, along a second axis. `counts` are those of the points."""
    parts = component_densities(rows, parameters)
    current = parts.sum(axis=1, keepdims=True)
    added = _with_added(rows, parameters, counts, current)
    return np.stack([added, _with_split(rows, parameters, parts / current * counts)], axis=1)


def _with_added(
    rows: WarpedRows, parameters: np.ndarray, counts: np.ndarray, current: np.ndarray
) -> np.ndarray:
    """Add the offered component that gains most over the `current` densities."""
    lines, size, offers = np.arange(len(parameters)), len(counts), []
    for n_places, factor in _OFFERS:
        at = np.append(np.arange(0, size - 1, max(size // n_places, 1)), size - 1)
        log_scales = np.log(factor * rows.least_scales[:, at])
        offers.append(np.stack([rows.points[:, at], log_scales, 0 * log_scales], axis=2))
    offered = np.concatenate(offers, axis=1)
    ratios = component_densities(rows, offered)
    ratios /= current
    # Each offer's weight: its excess share of the rows, after two steps of EM.
    shares, work = np.full((*offered.shape[:2], 1), 0.05), np.empty_like(ratios)
    for _ in range(2):
        taken = np.divide(ratios, np.add(ratios, 1 / shares - 1, out=work), out=work) @ counts
        shares = (taken / counts.sum()).clip(1e-9, 0.6)[..., None]
    gains = np.log(np.add(ratios, 1 / shares - 1, out=work), out=work) @ counts
    gains += counts.sum() * np.log(shares[..., 0]) - narrowness(rows, offered)
    # Rounded, so that the units cannot choose between the mirror images of symmetric data.
    chosen = np.nan_to_num(gains, nan=-np.inf).round(6).argmax(axis=1)
    new, share = offered[lines, chosen], shares[lines, chosen, 0]
    new[:, 2] = np.log(share / (1 - share))
    return np.concatenate([parameters, new[:, None]], axis=1)


def _with_split(rows: WarpedRows, parameters: np.ndarray, owned: np.ndarray) -> np.ndarray:
    """Split the component whose `owned` rows depart most from its shape, in a few moments."""
    lines, z = np.arange(len(parameters)), standardise(rows.points, parameters)
    u = rows.by_kernel(lambda kernel, z: [kernel.tail(z, False)], z)[0]
    legendre = orthonormal_values(BASES["uniform"], u.ravel(), 6)[2:].reshape(-1, *u.shape)
    misfit = ((legendre * owned).sum(axis=3) ** 2).sum(axis=0) / (owned.sum(axis=2) + 1)
    worst = misfit.round(6).argmax(axis=1)
    half = parameters[lines, worst]
    shift = np.zeros_like(half)
    shift[:, 0] = 0.7 * np.exp(half[:, 1]) * [kernel.deviation for kernel in rows.kernels]
    half = half + np.log([1.0, 0.65, 0.5])
    split = np.concatenate([parameters, (half + shift)[:, None]], axis=1)
    split[lines, worst] = half - shift
    return split
