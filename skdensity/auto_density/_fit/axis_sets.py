"""The sets of axes on which mixtures are tried: normal scores, linear axes, and logarithmic ones.

A logarithm needs an origin, and 0 would depend on the units. So the origins maximise the likelihood
of one normal distribution on ``log(x - origin)``, as in the shifted transformation of Box and Cox.
For columns that obey a product, they come out at 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from ..._columns.model import ColumnModel
from .._model.axes import Axis, can_be_straight, score_axis, straight_axis

# The rows that place the origins, and the steps of the search. More change the axes little.
_MOST_ROWS, _MAX_STEPS = 2000, 40
# An origin lies at most this many ranges below its column, where the logarithm is as good as
# linear. Logarithmic axes are tried if some origin is within the second number of ranges.
_FARTHEST, _NEAR = 100.0, 2.0
# If some column is this well explained by the others, those explained less than the second share
# keep their scores. The gain of the first would otherwise pay for a poor fit of the second.
_TIED, _LOOSE = 0.9, 0.5


def axis_sets(X: np.ndarray, columns: Sequence[ColumnModel]) -> list[list[Axis]]:
    """Return the scores' axes, and then any others that differ from them."""
    scores: list[Axis] = [score_axis(column) for column in columns]
    low, high = np.transpose([column.bulk for column in columns])
    X = np.where((low <= X) & (high >= X), X, np.nan)
    rows, cells = X[:: -(-len(X) // _MOST_ROWS)], [x[~np.isnan(x)] for x in X.T]
    chosen = [
        j
        for j, x in enumerate(rows.T)
        if can_be_straight(columns[j]) and len(np.unique(x[~np.isnan(x)])) >= 5
    ]
    if not chosen:
        return [scores]
    least, ranges = np.array([(cells[j].min(), np.ptp(cells[j])) for j in chosen]).T
    shares = (rows[:, chosen] - least) / ranges
    complete = ~np.isnan(shares).any(axis=1)
    usable = complete.sum() >= 30 + 3 * len(chosen) and np.ptp(shares[complete], axis=0).all()
    shares = shares[complete] if usable else shares
    gaps, sets = _origins(shares), [scores]
    for own in [np.full(len(chosen), np.inf), gaps][: 1 + (gaps.min() < _NEAR)]:
        covariance = _covariance(_centred(np.log(shares + own) if own is gaps else shares))
        explained = 1 - 1 / (np.diag(covariance) * np.diag(np.linalg.inv(covariance)))
        sets.append(list(scores))
        for i in np.flatnonzero((explained > _LOOSE) | (explained.max() < _TIED)):
            j = chosen[i]
            sets[-1][j] = straight_axis(columns[j], cells[j], own[i] * ranges[i])
    return sets


def _centred(values: np.ndarray) -> np.ndarray:
    """Subtract each column's mean, which missing cells then take."""
    return np.nan_to_num(values - np.nanmean(values, axis=0))


def _covariance(centred: np.ndarray) -> np.ndarray:
    """Return the covariance, raised enough to be invertible however few the rows."""
    (n, d), covariance = centred.shape, centred.T @ centred / len(centred)
    return np.asarray(covariance + np.diag(np.diag(covariance) * (1e-7 + (d / n) ** 4) + 1e-100))


def _origins(shares: np.ndarray) -> np.ndarray:
    """Return how far below 0 each origin lies, for columns that run from 0 to 1."""
    (n, d), seen = shares.shape, ~np.isnan(shares)

    def loss(log_gaps: np.ndarray) -> tuple[float, np.ndarray]:
        gaps = np.exp(log_gaps)
        logs, slopes = np.log(shares + gaps), np.where(seen, gaps / (shares + gaps), 0.0)
        centred = _centred(logs)
        covariance = _covariance(centred)
        precision = np.linalg.inv(covariance)
        precision[np.diag_indices(d)] *= 1 + 1e-7 + (d / n) ** 4
        gradient = (centred @ precision * slopes).sum(axis=0) / n + slopes.sum(0) / seen.sum(0)
        return np.linalg.slogdet(covariance)[1] / 2 + np.nanmean(logs, axis=0).sum(), gradient

    # The likelihood has a spurious peak where an origin meets the least value.
    nearest = np.log([max(np.unique(x[x > 0])[:3].mean() / 10, 1e-100) for x in shares.T])
    bounds = [(low, np.log(_FARTHEST)) for low in nearest]
    start = np.log(np.nanmedian(shares, axis=0) + np.exp(nearest))
    options = {"maxiter": _MAX_STEPS, "ftol": 1e-6}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    # Rounding keeps the last digits of the data, and so their units, from moving the axes.
    return np.asarray(np.exp(found.x.round(3)))
