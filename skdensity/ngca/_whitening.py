"""Whitening in the data's rank.

Columns are standardised first, so that their units never matter, and the singular values come
from a QR factorisation: the covariance matrix would square the condition number. A direction
whose spread is explained by the rounding of the columns holds no information and is dropped.
Left in, its rounding error would pass for the least Gaussian component of all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.runtime import row_chunks
from ._linear_algebra import log_volume_spanned
from ._numerical_rank import EPS, ROWS_TO_INSPECT, above_rounding, check_no_extreme_rows

# Larger chunks make fewer calls, and smaller ones need less memory.
_CHUNK_CELLS = 2**18
# The step to which whitened rows are rounded. A coarser one makes a fit repeat more surely under a
# change of units, and adds more error.
_ROUNDING_STEP = 2.0**-22


class Whitening(NamedTuple):
    """The map z = (x - mean) @ filters, and its inverse x = mean + z @ loadings."""

    mean: np.ndarray
    scale: np.ndarray
    filters: np.ndarray
    loadings: np.ndarray
    #: z @ colouring is the standardised data, up to a rotation.
    colouring: np.ndarray
    #: The logarithm of the volume in x of a unit cube in z.
    log_volume: float


def whiten(X: np.ndarray) -> tuple[np.ndarray, Whitening]:
    """Return the rows with mean 0 and covariance I, one column per unit of rank, and the map."""
    if len(X) < 2:
        raise ValueError("X has 1 sample, and a covariance needs at least 2 rows.")
    low, high = X.min(axis=0), X.max(axis=0)
    size = np.maximum(np.abs(low), np.abs(high))
    varies = high / 2 - low / 2 > 2 * EPS * size
    if not varies.any():
        raise ValueError(
            "Every column of X is constant, so there is no direction to look in. "
            "Check the step that produced it."
        )
    mean, scale, factor = _standardise(X, low / 2 + high / 2, high / 2 - low / 2, varies)
    _, spreads, axes = np.linalg.svd(factor, full_matrices=False)
    keep = above_rounding(spreads, axes, X[:ROWS_TO_INSPECT, varies], scale)
    if not keep.all():
        check_no_extreme_rows(X, varies, scale)
    spreads, axes = spreads[keep][: len(X) - 1], axes[keep][: len(X) - 1]

    filters, loadings = np.zeros((X.shape[1], len(spreads))), np.zeros((len(spreads), X.shape[1]))
    filters[varies] = axes.T / spreads / scale[:, None]
    loadings[:, varies] = spreads[:, None] * axes * scale
    white = np.empty((len(X), len(spreads)))
    for rows in row_chunks(len(X), X.shape[1], _CHUNK_CELLS):
        white[rows] = (X[rows] - mean) @ filters
    # The mean of a column far from 0 has a rounding error, which the filters may magnify.
    white -= white.mean(axis=0)
    rotation = _rotate_to_invariant_axes(white)
    log_volume = float(np.log(spreads).sum()) + log_volume_spanned(axes * scale)
    scales = np.zeros(len(mean))
    scales[varies] = scale
    return white, Whitening(
        mean, scales, filters @ rotation, rotation.T @ loadings, rotation.T * spreads, log_volume
    )


def rewhitening(rows: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of some whitened rows, and the symmetric matrix that whitens them anew.

    A variance below `floor` counts as `floor`.
    """
    mean = rows.mean(axis=0)
    centred = rows - mean
    values, vectors = np.linalg.eigh(centred.T @ centred / len(rows))
    return mean, vectors / np.sqrt(np.maximum(values, floor)) @ vectors.T


def _standardise(
    X: np.ndarray, middle: np.ndarray, half_range: np.ndarray, varies: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means, the varying columns' deviations, and R with R'R their correlations."""
    chunks = list(row_chunks(len(X), X.shape[1], max(_CHUNK_CELLS, 4 * X.shape[1] ** 2)))
    mean = middle
    for _ in range(2):  # Beside an outlier the middle is far off, and one pass loses digits.
        mean = mean + sum(((X[rows] - mean) / len(X)).sum(axis=0) for rows in chunks)
    factor = np.zeros((0, int(varies.sum())))
    for rows in chunks:
        block = (X[rows] - mean)[:, varies] / half_range[varies]
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    norms = np.linalg.norm(factor, axis=0)
    return mean, half_range[varies] * norms / np.sqrt(len(X)), factor / norms


def _rotate_to_invariant_axes(white: np.ndarray) -> np.ndarray:
    """Rotate whitened rows, in place, to axes that no linear map of the columns can change.

    These are the eigenvectors of E[|z|² z z'], signed by skewness. The rows are then rounded, far
    below their sampling error. A seeded search thus sees the very same numbers, and takes the same
    path, whatever the units, the order or the mixing of the columns.
    """
    chunks = list(row_chunks(len(white), white.shape[1], _CHUNK_CELLS))
    # Balanced designs are so symmetric that only unequal weights on the rows break their ties.
    unequal = np.random.default_rng(0).random(len(white))
    for weights in (np.ones(len(white)), unequal):
        fourth = np.zeros((white.shape[1],) * 2)
        for rows in chunks:
            weighted = white[rows] * (np.linalg.norm(white[rows], axis=1) * weights[rows])[:, None]
            fourth += weighted.T @ weighted
        values, rotation = np.linalg.eigh(fourth)
        if np.all(np.diff(values) > 1e-7 * values[1:]):
            break
    skew = np.zeros(white.shape[1])
    for rows in chunks:
        block = white[rows] @ rotation
        skew += (block * block * block).sum(axis=0) + 1e-6 * unequal[rows] @ block
        white[rows] = np.round(block / _ROUNDING_STEP) * _ROUNDING_STEP
    signs = np.where(skew < 0, -1.0, 1.0)
    white *= signs
    white += 0.0  # Makes -0 into 0, whose sign a factorisation would heed.
    return rotation * signs
