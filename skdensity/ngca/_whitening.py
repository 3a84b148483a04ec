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

_EPS = float(np.finfo(np.float64).eps)
_CHUNK_CELLS = 2**18
_ROWS_TO_INSPECT = 1000
_GAPS_TO_INSPECT = 50
_MAX_STEPS_IN_GAP = 20_000
_SWAMPED = 1e-12  # The quartiles' distance, in deviations, at which few of its digits are left.
_GRAIN = 2.0**-22
# A larger singular value of the standardised columns is never put down to rounding.
_NEARLY_COLLINEAR = 0.05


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
    varies = high / 2 - low / 2 > 2 * _EPS * size
    if not varies.any():
        raise ValueError(
            "Every column of X is constant, so there is no direction to look in. "
            "Check the step that produced it."
        )
    mean, scale, factor = _standardise(X, low / 2 + high / 2, high / 2 - low / 2, varies)
    _, spreads, axes = np.linalg.svd(factor, full_matrices=False)
    keep = _above_rounding(spreads, axes, X[:_ROWS_TO_INSPECT, varies], scale)
    if not keep.all():
        _check_not_swamped(X, varies, scale)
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
    log_volume = float(np.log(spreads).sum()) + _log_volume(axes * scale)
    scales = np.zeros(len(mean))
    scales[varies] = scale
    return white, Whitening(
        mean, scales, filters @ rotation, rotation.T @ loadings, rotation.T * spreads, log_volume
    )


def _standardise(
    X: np.ndarray, middle: np.ndarray, reach: np.ndarray, varies: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means, the varying columns' deviations, and R with R'R their correlations."""
    chunks = list(row_chunks(len(X), X.shape[1], max(_CHUNK_CELLS, 4 * X.shape[1] ** 2)))
    mean = middle
    for _ in range(2):  # Beside an outlier the middle is far off, and one pass loses digits.
        mean = mean + sum(((X[rows] - mean) / len(X)).sum(axis=0) for rows in chunks)
    factor = np.zeros((0, int(varies.sum())))
    for rows in chunks:
        block = (X[rows] - mean)[:, varies] / reach[varies]
        factor = np.asarray(np.linalg.qr(np.vstack([factor, block]), mode="r"))
    norms = np.linalg.norm(factor, axis=0)
    return mean, reach[varies] * norms / np.sqrt(len(X)), factor / norms


def _above_rounding(
    spreads: np.ndarray, axes: np.ndarray, rows: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Tell which principal axes have a spread that the columns' rounding does not explain."""
    distinct = spreads > _NEARLY_COLLINEAR
    if distinct.all():
        return distinct
    errors = np.array([_storage_error(column) for column in rows.T])
    steps = np.array([_step(*pair) for pair in zip(rows.T, errors, strict=True)])
    stored = np.linalg.norm(axes * (errors / scale), axis=1) + 100 * _EPS * spreads[0]
    rounded = np.linalg.norm(axes * (steps / scale), axis=1) / np.sqrt(12)
    # Far less spread than rounding would give means that the steps are exact, as with counts.
    explained = (spreads <= stored) | ((spreads > 0.5 * rounded) & (spreads < 1.5 * rounded))
    return distinct | ~explained


def _check_not_swamped(X: np.ndarray, varies: np.ndarray, scale: np.ndarray) -> None:
    """Refuse columns that look collinear only because far rows leave the others no digits."""
    lower, upper = np.quantile(X[:_ROWS_TO_INSPECT, varies], [0.25, 0.75], axis=0)
    swamped = np.flatnonzero(varies)[(upper > lower) & (upper - lower < _SWAMPED * scale)]
    if len(swamped) > 1:
        column = X[:, swamped[0]]
        row = int(np.abs(column - np.median(column)).argmax())
        raise ValueError(
            f"X holds {column[row]:g} in row {row}, column {swamped[0]}, so far from the other "
            "rows that they are lost in its rounding. Drop such rows: they may be codes for "
            "missing values."
        )


def _storage_error(column: np.ndarray) -> float:
    """Bound the typical error of values computed in double precision, or kept in single."""
    size = float(np.abs(column).max())
    # Single precision holds whole numbers up to 2**24 exactly, so those show no sign of it.
    exact = np.array_equal(column, column.round()) and np.median(np.abs(column)) <= 2**24
    if 1e-30 < size < 1e30 and not exact:
        single = column.astype(np.float32)
        if np.array_equal(column, single):
            return 2 * float(np.finfo(np.float32).eps * np.abs(column).mean())
    return 8 * _EPS * float(np.abs(column / len(column)).sum())


def _step(column: np.ndarray, error: float) -> float:
    """Return the step of a grid on which the values lie, or 0 if there is none."""
    gaps = np.diff(np.unique(column))
    gaps = np.sort(gaps[gaps > error])[:_GAPS_TO_INSPECT]
    if len(gaps) < 2:
        return 0.0
    # On a fine grid no two values are neighbours. Its step divides the least gap, whatever the
    # units, and in the units of the rounding it is a power of ten.
    fractions = gaps[0] / np.arange(1, _MAX_STEPS_IN_GAP)
    powers = 10.0 ** (np.floor(np.log10(gaps[0])) - np.arange(10))
    # Centring hides the errors of larger values, and many gaps can afford to allow for that.
    slack = 1e-3 if len(gaps) == _GAPS_TO_INSPECT else 0.0
    for steps, doubts in [(fractions, 1 + gaps / gaps[0]), (powers, np.ones_like(gaps))]:
        steps = steps[steps > 20 * error * doubts[-1]]
        for gap, doubt in zip(gaps[::-1], doubts[::-1], strict=True):
            misfit = np.abs(gap - steps * np.round(gap / steps))
            steps = steps[misfit <= error * doubt + slack * steps]
        if len(steps):
            return float(steps[0])
    return 0.0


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
        white[rows] = np.round(block / _GRAIN) * _GRAIN
    signs = np.where(skew < 0, -1.0, 1.0)
    white *= signs
    white += 0.0  # Makes -0 into 0, whose sign a factorisation would heed.
    return rotation * signs


def _graded_qr(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factorise `rows.T`, whose own rows may differ widely in scale."""
    # Householder QR keeps the small coordinates' digits only if the large ones come first.
    order = np.argsort(-np.abs(rows).max(axis=0), kind="stable")
    basis, triangle = np.linalg.qr(rows.T[order])
    return basis[np.argsort(order)], triangle


def _log_volume(edges: np.ndarray) -> float:
    return float(np.log(np.abs(np.diag(_graded_qr(edges)[1]))).sum())


def projector_on(rows: np.ndarray) -> np.ndarray:
    """Return the orthogonal projector on the span of `rows`."""
    basis = _graded_qr(rows)[0]
    return basis @ basis.T
