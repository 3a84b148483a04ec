"""A check that rows vary at least as much as their stated noise alone would make them.

With estimates x_i of variance v_i and their precision-weighted mean m, Q = Σ w_i (x_i - m)² / v_i
is χ² with n - 1 degrees of freedom if all parameters are equal, and larger under any other prior.
So a Q far below n - 1 shows that the noise is overstated, as it is when the data have been rescaled
and their errors have not. For counts, Q is Pearson's statistic.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtr

from .._core.runtime import row_chunks, warn
from ..exceptions import MisfitWarning
from .vague import vague_cells

# The warning needs rows that vary less than this share of their noise, so that errors which are
# merely cautious pass at any sample size, and a Q this improbable, which bounds the false alarms.
_VARIANCE_SHARE = 0.5
_LEVEL = 1e-4


def warn_if_noise_overstated(values: np.ndarray, scale: np.ndarray, weights: np.ndarray) -> None:
    """Check estimates of shape (d, n) against their standard errors, of shape (d, n) or (d, 1)."""
    for column, (estimates, errors) in enumerate(zip(values, scale, strict=True)):
        errors = np.broadcast_to(errors, estimates.shape)
        used = weights * ~vague_cells(estimates, errors, weights)
        unit, origin, sums = errors.min(), estimates[errors.argmin()], np.zeros(3)
        for rows in row_chunks(len(estimates)):
            precision = used[rows] * (unit / errors[rows]) ** 2
            offsets = (estimates[rows] - origin) / unit
            sums += precision.sum(), precision @ offsets, precision @ offsets**2
        statistic = max(sums[2] - sums[1] * (sums[1] / sums[0]), 0.0)
        if _is_too_small(statistic, used.sum() - 1):
            ratio = np.sqrt(statistic / (used.sum() - 1))
            warn(
                f"In column {column}, the rows spread only {ratio:.2g} times as far as their "
                "stated errors alone would, so the prior collapses to a point. Give `scale` "
                "(1 by default) or `covariance` in the units of X. A step such as StandardScaler "
                "changes the units of X but not of the errors: leave it out.",
                MisfitWarning,
            )
            return


def warn_if_counts_underdispersed(
    counts: np.ndarray, sizes: np.ndarray, weights: np.ndarray, *, binomial: bool = False
) -> None:
    """Check counts of shape (d, n) against their exposures or trials."""
    for column, (events, size) in enumerate(zip(counts, sizes, strict=True)):
        size = np.broadcast_to(size, events.shape)
        rate = weights @ events / max(weights @ size, np.finfo(float).tiny)
        variance = size * rate * (1 - rate * binomial)
        # Pearson's statistic is near χ² only on rows that expect an event or more.
        used = variance >= 1
        statistic = weights[used] @ ((events[used] - size[used] * rate) ** 2 / variance[used])
        if _is_too_small(statistic, freedom := weights[used].sum() - 1):
            family = "binomial" if binomial else "Poisson"
            warn(
                f"In column {column}, the counts have only {statistic / freedom:.2g} times the "
                f"variance of {family} noise alone, so they are not {family} counts and the prior "
                "collapses to a point. Pass raw counts, not rescaled or averaged ones, or use the "
                "normal family with their true standard errors.",
                MisfitWarning,
            )
            return


def warn_if_variances_underdispersed(
    values: np.ndarray, df: np.ndarray, weights: np.ndarray
) -> None:
    """Check sample variances of shape (d, n) against their degrees of freedom."""
    for column, (variances, freedom) in enumerate(zip(values, df, strict=True)):
        pooled = np.average(variances, weights=weights * freedom)
        # The cube root of a χ² variable is nearly normal (Wilson and Hilferty).
        noise = 2 / (9 * freedom)
        statistic = weights @ ((np.cbrt(variances / pooled) - 1 + noise) ** 2 / noise)
        if freedom.min() >= 1 and _is_too_small(statistic, weights.sum() - 1):
            warn(
                f"In column {column}, the variances differ far less than their degrees of freedom "
                "alone would make them, so the prior collapses to a point. Check `df`, and that X "
                "holds variances and not standard deviations.",
                MisfitWarning,
            )
            return


def _is_too_small(statistic: float, freedom: float) -> bool:
    small = freedom >= 1 and statistic < _VARIANCE_SHARE * freedom
    # A few rounded rows can tie by chance, so the χ² is not trusted below a tenth of one unit.
    return bool(small and chdtr(freedom, max(statistic, 0.1)) < _LEVEL)
