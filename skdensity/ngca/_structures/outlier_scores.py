"""How strange each row is: -log₁₀ of the chance that an ordinary row lies as far out.

A row has up to three distances, each with a p-value for normal rows: in all directions, within the
significant components, and along the runners-up, which are the best axes that were not kept as
significant. The score comes from the weighted harmonic mean of these p-values, which is itself
close to a p-value when it is small.

Where many training rows score high, the normal distribution does not describe the ordinary ones.
All the scores are then divided by one factor of inflation, which leaves their order as it is.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp
from scipy.stats import median_abs_deviation

from .tails import log_beta_tail

# The weight of the runners-up, where the other two distances have 1. A higher one ranks faint sets
# of outliers better, and lifts more ordinary rows that the search aimed at by chance.
_RUNNER_UP_WEIGHT = 0.3
# A p-value that may be too small counts as this at least. It then ranks the rows, but cannot take
# one past the usual cut-off. `benchmarks/ngca/outliers.py` measures the false alarms.
_MIN_DOUBTFUL_P_VALUE = 0.003
# The share of a component's whole variance that is counted as ordinary. A larger one ranks a lone
# row further above a group at the same distance, and hides more of a large group.
_WHOLE_VARIANCE_SHARE = 0.1
# The score that a fifth of the training rows exceed if a tenth are outliers and the rest normal. A
# higher one deflates the scores of fewer tables, and so flags more of their rows.
_UPPER_FIFTH_SCORE = math.log10(9)
# With this many rows behind a covariance, a squared distance has the χ² distribution.
_MANY_ROWS = 10**7


class OrdinaryRows(NamedTuple):
    """The centre and spread of ordinary rows on the significant components and the `runners_up`."""

    runners_up: np.ndarray
    centre: np.ndarray | float
    spread: np.ndarray | float
    n_rows: int
    inflation: float = 1.0

    @classmethod
    def among(cls, white: np.ndarray, scores: np.ndarray, runners_up: np.ndarray) -> OrdinaryRows:
        """Estimate them from whitened training rows, and their significant components' `scores`."""
        n_rows, rank = white.shape
        points = np.hstack([scores, white @ runners_up.T])
        variance = median_abs_deviation(points, scale="normal") ** 2
        variance += _WHOLE_VARIANCE_SHARE * (1 - variance)
        # A filter fitted to n rows in d dimensions spreads new rows wider than those, by n/(n - d).
        spread = np.sqrt(variance) * n_rows / (n_rows - rank)
        normal = cls(runners_up, np.median(points, axis=0), spread, n_rows)
        upper_fifth = float(np.quantile(normal.outlier_scores(white, scores), 0.8))
        return normal._replace(inflation=max(upper_fifth / _UPPER_FIFTH_SCORE, 1.0))

    @classmethod
    def all_rows(cls, rank: int) -> OrdinaryRows:
        """Take all the rows of a large sample to be ordinary. Their scores are white."""
        return cls(np.zeros((0, rank)), 0.0, 1.0, _MANY_ROWS)

    def to_state(self) -> dict[str, Any]:
        """Return plain data for a pickle, under keys that must never change."""
        return {
            "runners_up": self.runners_up,
            "centre": self.centre,
            "spread": self.spread,
            "n_rows": self.n_rows,
            "inflation": self.inflation,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> OrdinaryRows:
        """Undo `to_state`."""
        return cls(
            state["runners_up"],
            state["centre"],
            state["spread"],
            state["n_rows"],
            state["inflation"],
        )

    def outlier_scores(self, white: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Return the outlier score of whitened rows, given their significant components' scores."""
        count, floor = scores.shape[1], math.log(_MIN_DOUBTFUL_P_VALUE)
        scores = (np.hstack([scores, white @ self.runners_up.T]) - self.centre) / self.spread
        # With few rows per column, new rows lie further out than the training rows. The first of
        # these is right for new rows, and the second for training rows.
        whole = np.minimum(
            _log_p_value(white, self.n_rows), np.logaddexp(_log_p_value(white, _MANY_ROWS), floor)
        )
        terms = [(whole, 1.0)]
        if count:
            terms.append((_log_p_value(scores[:, :count], self.n_rows), 1.0))
        if len(self.runners_up):
            faint = np.logaddexp(_log_p_value(scores[:, count:], self.n_rows), floor)
            terms.append((faint, _RUNNER_UP_WEIGHT))
        logs, weights = map(np.array, zip(*terms, strict=True))
        surprise = logsumexp(-logs, axis=0, b=weights[:, None] / weights.sum())
        return surprise / (math.log(10) * self.inflation)


def _log_p_value(points: np.ndarray, n_rows: int) -> np.ndarray:
    """Return Hotelling's log p-value of new `points`, in coordinates that whiten `n_rows` rows."""
    size, squares = points.shape[1], np.einsum("nk,nk->n", points, points)
    return log_beta_tail(squares / (n_rows + 1), size / 2, (n_rows - size) / 2)
