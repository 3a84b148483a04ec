"""The continuous ranked probability score, ``∫ (F(t) - 1[t >= y])² dt``.

The line is cut at y and at quantiles of F, and each piece gets a Gauss rule. A point mass of any
size that matters is such a quantile, so no piece has a large step inside it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtr, roots_legendre

from .._core.runtime import row_chunks
from .._core.validation import check_bool
from .._distributions.batch import BatchDistribution
from .._tables.numbers import as_float_array
from .._tables.sample_weight import mean_score

_LEVELS = np.r_[1e-12, 1e-8, ndtr(np.linspace(-4.5, 4.5, 37)), 1 - 1e-8, 1 - 1e-12]
_NODES, _WEIGHTS = roots_legendre(4)


def crps(y_true: Any, distribution: Any, *, sample_weight: Any = None, average: bool = True) -> Any:
    """Return the continuous ranked probability score of predicted distributions. Lower is better.

    It is in the units of the target, and for a prediction without spread it is the absolute error.
    It is lowest on average for the true distribution. Unlike the log-likelihood it compares any two
    models, discrete or continuous, and one surprising row cannot dominate it.

    Parameters
    ----------
    y_true : array-like of shape (n_samples,)
        What was observed.
    distribution : BatchDistribution or frozen scipy.stats distribution
        One for each row, as `predict_distribution` returns, or one for all.
    sample_weight : array-like of shape (n_samples,), default=None
        The rows' weights in the average.
    average : bool, default=True
        Whether to return the mean, or else each row's score.

    Returns
    -------
    float or ndarray of shape (n_samples,)

    Examples
    --------
    >>> from scipy import stats
    >>> from skdensity.metrics import crps
    >>> round(crps([0.0], stats.norm()), 4)
    0.2337
    """
    if not (hasattr(distribution, "ppf") and hasattr(distribution, "cdf")):
        raise TypeError(
            "crps takes the targets, and then their distribution, as predict_distribution(X) "
            f"returns it; got {type(distribution).__name__}."
        )
    y = as_float_array(y_true, "y_true")
    y = y[:, 0] if y.shape[1:] == (1,) else np.atleast_1d(y)
    is_batch = isinstance(distribution, BatchDistribution) and distribution.shape != ()
    shape = distribution.shape if is_batch else np.shape(distribution.cdf(0.0))
    if y.ndim != 1 or not len(y) or shape not in ((), y.shape):
        raise ValueError(
            f"y_true has the shape {y.shape}, and the distribution {shape}. Pass one target for "
            "each of its rows."
        )
    if is_batch or not shape:
        parts = row_chunks(len(y), len(_LEVELS) * len(_NODES), 2**20)
        each = [
            _scores(y[rows], distribution[rows] if is_batch else distribution) for rows in parts
        ]
    else:
        each = [_scores(y, distribution)]
    scores = np.concatenate(each)
    return mean_score(scores, sample_weight) if check_bool(average, "average") else scores


def _scores(y: np.ndarray, distribution: Any) -> np.ndarray:
    quantiles = np.broadcast_to(distribution.ppf(_LEVELS[:, None]), (len(_LEVELS), len(y)))
    if not np.issubdtype(quantiles.dtype, np.number):
        raise ValueError("crps needs a distribution of numbers, not of labels or dates.")
    if np.isnan(quantiles).any():
        raise ValueError(
            f"The distribution of row {np.isnan(quantiles).any(axis=0).argmax()} gives NaN. Check "
            "its parameters: scipy.stats takes no scale of 0."
        )
    if (quantiles == quantiles.round()).all():
        # Counts step at every whole number, and most steeply near the median.
        quantiles = np.vstack(
            [quantiles, quantiles[len(_LEVELS) // 2] + np.arange(-30, 31)[:, None]]
        )
    cuts = np.sort(np.vstack([quantiles, y]), axis=0)
    halves = np.diff(cuts, axis=0) / 2
    middles, total = cuts[:-1] + halves, np.zeros(len(y))
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        errors = distribution.cdf(middles + node * halves) - (cuts[:-1] >= y)
        total += weight * (halves * errors**2).sum(axis=0)
    return total
