"""The model of R's ashr (Stephens, 2017): a null with 9 pseudo-rows, and zero-mean normals.

`ashrink` fits it by EM, which is too slow for thousands of fits. So the benchmarks solve the same
program with our solver, and check on one sample that the two agree.
"""

from __future__ import annotations

import numpy as np
from scipy import stats

from skdensity import KieferWolfowitzNPMLE

from .._harness import import_peer


def ash_s_values(x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the s-values under ashr's default grid of widths."""
    least, excess = scale.min() / 10, (x**2 - scale**2).max()
    widest = 2 * np.sqrt(excess) if excess > 0 else 8 * least
    widths = np.r_[0.0, widest / np.sqrt(2) ** np.arange(np.ceil(2 * np.log2(widest / least)) + 1)]
    totals = np.hypot(widths, scale[:, None])
    likelihoods = stats.norm.pdf(x[:, None], scale=totals)
    matrix, weights = np.vstack([likelihoods, widths == 0]), np.r_[np.ones(len(x)), 9.0]
    model = KieferWolfowitzNPMLE("precomputed").fit(matrix, sample_weight=weights)
    wrong = stats.norm.cdf(-np.abs(x / scale)[:, None] * widths / totals)
    rates = (model.transform(likelihoods) * np.where(widths > 0, wrong, 1.0)).sum(axis=1)
    order = np.argsort(rates)
    return (np.cumsum(rates[order]) / np.arange(1, len(x) + 1))[np.argsort(order)]


def ashrink_s_values(x: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.asarray(import_peer("ashrink").fit(x, scale, null_weight=10).svalue)
