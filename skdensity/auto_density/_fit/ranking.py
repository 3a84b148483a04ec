"""An order for each column's labels, so that their spelling and their given order never matter.

Labels are sorted along the direction in which the other columns' means differ most between them,
which is Fisher's first discriminant. A normal score on that order then keeps the labels' main
effect, as it does for a rating.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

# The most rows that are looked at. A label that they lack goes to the middle.
_MOST_ROWS = 20_000


def rank_labels(
    X: np.ndarray, weights: np.ndarray, labels: Sequence[int], scores: np.ndarray
) -> list[np.ndarray]:
    """Return the codes of each of the columns `labels`, in their new order.

    `scores` are the other columns' normal scores, in the rows `ranked_rows(len(X))`.
    """
    counts = [np.bincount(*_seen(X[:, j], weights)) for j in labels]
    orders = [np.argsort(-each, kind="stable") for each in counts]
    X, weights = X[ranked_rows(len(X))], weights[ranked_rows(len(X))]
    # Two labels have but one order, so they serve as a number.
    pairs = zip(labels, orders, strict=True)
    flags = [np.abs(X[:, j] - order[0]) for j, order in pairs if len(order) == 2]
    white = _whitened(np.column_stack([scores, *flags]), weights)
    for i, j in enumerate(labels):
        if len(counts[i]) > 2 and white.size:
            seen = np.flatnonzero(~np.isnan(X[:, j]))
            places, shape = (X[seen, j].astype(np.intp), seen), (len(counts[i]), len(X))
            members = sparse.csr_array((weights[seen], places), shape)
            sums, totals = members @ white, np.ravel(members.sum(axis=1))[:, None] + 1
            direction = np.linalg.eigh(sums.T @ (sums / totals))[1][:, -1]
            positions = sums / totals @ direction * np.sign(direction[np.abs(direction).argmax()])
            orders[i] = np.lexsort([-counts[i], positions.round(6)])
    return orders


def ranked_rows(n_rows: int) -> slice:
    """Return the rows that the order rests on."""
    return slice(0, n_rows, -(-n_rows // _MOST_ROWS))


def _seen(x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return x[~np.isnan(x)].astype(np.intp), weights[~np.isnan(x)]


def _whitened(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return uncorrelated columns of unit variance, in which a gap is at its column's mean."""
    seen, filled = ~np.isnan(scores), np.nan_to_num(scores)
    centred = seen * (filled - weights @ filled / np.maximum(weights @ seen, 1e-300))
    values, vectors = np.linalg.eigh(centred.T * weights @ centred / weights.sum())
    return np.asarray(centred @ (vectors / np.sqrt(values + 1e-3) @ vectors.T))
