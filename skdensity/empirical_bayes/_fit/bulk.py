"""The normal distribution of the bulk of some scores: Efron's (2004) empirical null.

A wider null and many small effects look alike, so effects are taken to be clear of the null. The
scores follow

    π₀ N(loc, scale²) + Σ_k π_k N(loc + scale m_k, scale² v_k),

where every other component is far from the null or much wider. Unlike a fit to the central scores
alone, this allows for the effects among them. The likelihood, of a histogram, is maximised over the
π. It can have two peaks in loc and scale, so those are averaged under it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri, softmax

from ..._core.runtime import row_chunks
from ..._mixtures import invert
from .summary import weighted_quantile

_EDGES = np.linspace(-7, 7, 141)  # In robust deviations. Scores beyond are effects.
_STEP = _EDGES[1] - _EDGES[0]
_GRID = np.mgrid[-1:1:9j, -1:1:9j].reshape(2, -1).T  # Of loc and log scale.
_EM_STEPS = 60  # On each grid. More change the scale by a small share of its standard error.
# The effects' components: m and √v. Nearer or narrower ones take null rows for effects, and others
# take small effects for a wider null (benchmarks/bayes/empirical_null.py).
EFFECTS = np.array([[0, 2], *([side * m, 1] for side in (-1, 1) for m in (2, 3, 4.5, 6))])
# Pseudo-rows of the null. With fewer, a small sample can pass for a narrow null between effects.
# More take effects for a wider null.
NULL_ROWS = 50.0
_KEPT_SHARE = 0.9  # Of the null rows, nearest the middle, that give the correlation.


class NullBulk(NamedTuple):
    """The mean and the deviation of the null scores, and their share of all."""

    loc: float
    scale: float
    share: float


def robust_bulk(scores: np.ndarray, weights: np.ndarray) -> NullBulk:
    """Return the median, and the deviation that the median distance from it implies."""
    median = weighted_quantile(scores, weights)
    return NullBulk(median, weighted_quantile(np.abs(scores - median), weights) / ndtri(0.75), 1.0)


def fit_bulk(scores: np.ndarray, weights: np.ndarray) -> NullBulk:
    """Fit the model to weighted scores. If half of them are equal, its scale is 0."""
    median, unit, _ = start = robust_bulk(scores, weights)
    if unit == 0:
        return start
    shares = np.histogram((scores - median) / unit, _EDGES, weights=weights)[0] / weights.sum()
    size = weights.sum()
    pseudo_share = NULL_ROWS / size
    # Each grid lies around the mean on the one before, and the last spans a few standard errors.
    centre, masses = np.array([0.0, -0.05]), np.r_[0.9, np.full(len(EFFECTS), 0.1 / len(EFFECTS))]
    for radius in np.geomspace(max(0.3, 5 / size**0.5), 5 / size**0.5, 3):
        grid = centre + radius * _GRID
        values, fitted = _profile(grid, shares, pseudo_share, masses)
        chances = softmax(size * values)
        centre, masses = chances @ grid, chances @ fitted + 1e-3
    scale = np.sqrt(np.exp(2 * centre[1]) - _STEP**2 / 12)  # Sheppard's correction for the bins.
    return NullBulk(median + unit * centre[0], unit * scale, min(masses[0], 1.0))


def _profile(
    grid: np.ndarray, shares: np.ndarray, pseudo_share: float, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the penalised log-likelihood per row at each loc and log scale, and EM's masses.

    The likelihood is Poisson's, under which the masses need not sum to 1.
    """
    offsets, widths = np.vstack([[0, 1], EFFECTS]).T[:, :, None]
    locs, scales = grid[:, :1, None], np.exp(grid[:, 1:, None])
    z = ((_EDGES[:-1] + _STEP / 2 - locs) / scales - offsets) / widths
    cells = np.exp(-np.minimum(z**2, 400) / 2) * _STEP / (np.sqrt(2 * np.pi) * scales * widths)
    pseudo = pseudo_share * (np.arange(len(start)) == 0)
    totals, masses = cells.sum(axis=2) + pseudo_share + 1e-9, np.tile(start, (len(grid), 1))
    cells, shares = cells[:, :, shares > 0], shares[shares > 0]
    for _ in range(_EM_STEPS):
        expected = masses[:, None] @ cells + 1e-9
        masses = (masses * (cells @ (shares / expected).swapaxes(1, 2))[:, :, 0] + pseudo) / totals
    values = np.log(masses[:, None] @ cells + 1e-9)[:, 0] @ shares - (masses * totals).sum(axis=1)
    return values + pseudo_share * np.log(masses[:, 0]), masses


def bulk_correlation(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the correlation of the null rows of standardised scores (d, n), with NaN for gaps.

    Rows within an ellipsoid of a normal distribution have that distribution's correlation. So the
    rows near the middle give a correlation, that gives a new ellipsoid, and so on.
    """
    d, seen = len(scores), ~np.isnan(scores)
    scores, identity = np.where(seen, scores, 0.0), np.eye(d)
    limits = chdtri(np.maximum(seen.sum(axis=0), 1), 1 - _KEPT_SHARE)
    correlation = identity
    for _ in range(8):
        kept = weights * (_distances(scores, seen, correlation) <= limits)
        squares = (scores**2 * kept) @ seen.T
        raw = (scores * kept) @ scores.T / np.sqrt(np.maximum(squares * squares.T, 1e-300))
        np.fill_diagonal(raw, 1.0)
        # Pairs that are seen in different rows need not form a positive definite matrix.
        spectrum, axes = np.linalg.eigh(raw)
        correlation = (axes * np.maximum(spectrum, max(-spectrum[0], 1e-6))) @ axes.T
        correlation /= np.sqrt(np.outer(*[np.diag(correlation)] * 2))
    # Chance correlations are shrunk away (Schäfer and Strimmer, 2005), and wholly if all are
    # within two standard errors of 0 on average.
    chance = (
        (1 - correlation**2) ** 2 * (1 - identity) / np.maximum((seen * kept) @ seen.T, 1.0)
    ).sum()
    shrinkage = chance / max(((correlation - identity) ** 2).sum(), 1e-300)
    return identity if shrinkage > 0.25 else correlation + shrinkage * (identity - correlation)


def _distances(scores: np.ndarray, seen: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Return each row's squared Mahalanobis distance from 0, in its measured cells."""
    d, n = scores.shape
    if seen.all():
        return np.einsum("dn,dn->n", scores, np.linalg.solve(correlation, scores))
    result = np.empty(n)
    for span in row_chunks(n, d * d):
        pairs = seen[:, None, span] & seen[:, span]
        precisions = invert(np.where(pairs, correlation[:, :, None], np.eye(d)[:, :, None]))[0]
        result[span] = np.einsum("abn,an,bn->n", precisions, scores[:, span], scores[:, span])
    return result
