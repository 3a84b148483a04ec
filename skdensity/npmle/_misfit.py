"""Checks that a fitted prior could have made the rows."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from .._core.runtime import warn
from .._likelihoods import Likelihood, Precomputed, against_rows
from ..exceptions import MisfitWarning
from ._solvers.prior import PriorSolver, fit_weights

_MOST_ROWS, _MOST_POINTS = 2000, 40  # More find a subtler misfit, and the time is in proportion.
# The gain in nats that counts as a misfit: more than chance gives, and a part for each row, so that
# a restriction which is only roughly true passes at any sample size.
_CHANCE_GAIN, _GAIN_PER_ROW = 12.0, 0.03


def checked_rows(n_rows: int) -> np.ndarray:
    """Return the positions of the rows that `warn_if_ruled_out` should be given."""
    return np.arange(0, n_rows, 1 + n_rows // _MOST_ROWS)


def warn_if_ruled_out(
    rows: Likelihood,
    weights: np.ndarray,
    log_marginal: np.ndarray,
    restriction: str,
    candidates: np.ndarray | None = None,
) -> None:
    """Warn if point masses at some rows' own estimates explain the other rows far better.

    `log_marginal` is each row's log-likelihood under the prior, which the setting `restriction`
    constrained. `candidates` marks the rows whose estimates may be tried.
    """
    index = np.arange(len(rows)) if candidates is None else np.flatnonzero(candidates)
    if not len(index):
        return
    index = index[np.argsort(rows.centre[0, index], kind="stable")]
    index = np.unique(index[np.linspace(0, len(index) - 1, _MOST_POINTS).round().astype(np.intp)])
    points = np.clip(rows.centre.T[index], *rows.interior())
    ratios = rows.log_kernel(against_rows(points)) + rows.log_peak() - log_marginal
    ratios[np.arange(len(index)), index] = -np.inf
    matrix = np.exp(np.vstack([np.zeros(len(rows)), ratios.clip(-100, 100)]))
    solver = PriorSolver.named("auto", 1e-3)
    gain = fit_weights(Precomputed.from_matrix(matrix.T), weights, solver).log_likelihood
    if gain > _CHANCE_GAIN + _GAIN_PER_ROW * weights.sum():
        warn(
            f"No prior with {restriction} could have made these rows: without that, their "
            f"log-likelihood is higher by {gain / weights.sum():.2g} or more for each row. Check "
            "that the setting is in the units of the parameter, or drop it.",
            MisfitWarning,
        )


def count_far_rows(log_marginal: np.ndarray, d: int) -> int:
    """Count the rows that lie far from every atom. `log_marginal` is relative to their peaks."""
    # One factor of 1e-9 allows for the noise, and one for an atom of little weight.
    least = -chdtri(d, 1e-9) / 2 + np.log(1e-9)
    return int(np.count_nonzero((log_marginal < least) & (log_marginal > -np.inf)))
