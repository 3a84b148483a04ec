"""The test of groups: which directions of a fitted mixture show more than skew or tails would?

A mixture also fits one skewed, flat or curved cloud, by cutting it into slices. So two things are
asked of it. Its groups count as distinct only where the rows thin out between them. And along each
axis that separates the distinct groups, it must fit better than the best of Johnson's unimodal
densities, which take any skew and any weight of tails. That gain per row is the axis's
non-Gaussianity, to be compared with the threshold of the test of dimension.

`data` always holds one *column* per observation.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy
from scipy.stats import chi2

from .tied_mixture import MIN_WITHIN, TiedMixture

# Windows on the line from one group's mean (0) to another's (1): a half-width, and the centres
# tried for the valley. Wide windows hold more rows, and narrow ones suit unequal groups.
_WINDOWS = ((1 / 4, (1 / 2,)), (1 / 6, (1 / 3, 1 / 2, 2 / 3)))
# A unimodal density is fitted to this many quantiles. More follow the tails further, at a cost.
_MAX_QUANTILES = 500


def axes_with_groups(
    mixture: TiedMixture, data: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the axes that separate the mixture's distinct groups, and their non-Gaussianity."""
    count, labels = connected_components(~_separated_pairs(mixture, data, alpha), directed=False)
    if count == 1:
        return np.zeros((0, len(data))), np.zeros(0)
    shares = mixture.memberships.mean(axis=1, dtype=float) + 1e-12
    merging = labels == np.arange(count)[:, None]
    means = (merging * shares) @ mixture.means / (merging @ shares)[:, None]
    axes = TiedMixture(means, merging @ mixture.memberships, 0.0).axes()[1]
    scores, centres = axes @ data, mixture.means @ axes.T
    gains = [_mixture_gain(scores[:k], centres[:, :k], shares) for k in range(1, len(axes) + 1)]
    return axes, np.maximum(np.diff(gains, prepend=0) - [unimodal_gain(y) for y in scores], 0)


def _separated_pairs(mixture: TiedMixture, data: np.ndarray, alpha: float) -> np.ndarray:
    """Tell for each pair of groups whether a tube through their means has a valley between them."""
    between, axes = mixture.axes()
    axes = axes / np.sqrt(1 - (1 - MIN_WITHIN) * np.minimum(between, 1))[:, None]
    points, centres = axes @ data, mixture.means @ axes.T
    width = chi2.isf(0.05, len(axes) - 1) if len(axes) > 1 else math.inf
    pairs = np.transpose(np.triu_indices(len(centres), 1))
    separated = np.zeros((len(centres),) * 2, bool)
    for first, second in pairs:
        line, offsets = centres[second] - centres[first], points - centres[first, :, None]
        square = line @ line + 1e-12
        along = line @ offsets / square
        inside = (offsets**2).sum(axis=0) - square * along**2 < width
        deep = _valley_evidence(along[inside]) > math.log(
            len(_WINDOWS) * (len(centres) - 1) / alpha
        )
        separated[first, second] = separated[second, first] = deep
    return separated


def _valley_evidence(along: np.ndarray) -> float:
    """Return the log-likelihood ratio for fewer rows between 0 and 1 than at either of them."""
    evidence = 0.0
    for half_width, middles in _WINDOWS:
        counts = (np.abs(along - np.array([0, 1, *middles])[:, None]) < half_width).sum(axis=1)
        pair = np.array([counts[:2].min(), counts[2:].min()])
        if pair[0] > pair[1]:
            evidence = max(evidence, xlogy(pair, pair / pair.mean()).sum())
    return evidence


def _mixture_gain(scores: np.ndarray, centres: np.ndarray, shares: np.ndarray) -> float:
    """Return the log-likelihood per row above the normal's, of the mixture's margin on `scores`."""
    within = np.eye(len(scores)) - (1 - MIN_WITHIN) * (centres.T * shares) @ centres
    inverse = np.linalg.inv(within)
    slopes = centres @ inverse
    logits = slopes @ scores + (np.log(shares) - (slopes * centres).sum(axis=1) / 2)[:, None]
    top = logits.max(axis=0)
    mean = (top + np.log(np.exp(np.maximum(logits - top, -30)).sum(axis=0))).mean()
    return mean - (np.linalg.slogdet(within)[1] + np.trace(inverse) - len(scores)) / 2


def unimodal_gain(y: np.ndarray) -> float:
    """Return the most that a density under which arcsinh((y - c) / s) is normal gains per row."""
    step = 1 + len(y) // _MAX_QUANTILES
    y = np.sort(y)[step // 2 :: step].astype(np.float32)
    inner = y[(len(y) * np.array([0.02, 0.2, 0.5, 0.8, 0.98])).astype(int)]
    origins = np.concatenate([inner, y[[0, 0, -1, -1]] + np.array([0, -1, 0, 1], y.dtype)])[:, None]
    scales = np.array([0.3, 0.8, 2.0], np.float32)[:, None]
    ratios = (y - origins) / scales[..., None]
    log_slopes = -np.log1p(ratios**2).mean(axis=2) / 2 - np.log(scales)
    spreads = np.arcsinh(ratios).std(axis=2) + 1e-6
    return max(float((log_slopes + np.log((y.std() + 1e-12) / spreads)).max()), 0.0)
