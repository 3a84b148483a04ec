"""Poisson counts with known exposures, under a gamma prior on their rates.

If ``x | rate ~ Poisson(e rate)`` and the rate is gamma with mean ``m`` and scale
``b``, then ``x`` is negative binomial with mean ``e m`` and variance ``e m (1 + e b)``.
The posterior mean is ``(m + b x) / (1 + b e)``. Unlike the gamma's shape ``m / b``,
these parameters stay finite when the counts show no overdispersion, at ``b = 0``.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, xlogy

from .._core.merging import merge_rows
from .._likelihoods import read_counts, warn_if_counts_filtered, warn_if_counts_underdispersed

# Stands in for a mean rate of 0, under which a later count would be impossible.
LEAST_RATE = 1e-100


class GammaPrior(NamedTuple):
    """Independent gamma distributions of the true rates, one for each column."""

    mean: np.ndarray
    scale: np.ndarray


class CountRows(NamedTuple):
    """Counts and their exposure, which has one row if every row shares it."""

    X: np.ndarray
    exposure: np.ndarray

    def take(self, rows: Any) -> CountRows:
        """Return some of the rows."""
        shared = len(self.exposure) == 1
        return CountRows(self.X[rows], self.exposure if shared else self.exposure[rows])

    def merged(self, weights: np.ndarray) -> tuple[CountRows, np.ndarray]:
        """Return the distinct rows, and the total weight of each."""
        shared = len(self.exposure) == 1
        keys = self.X if shared else np.hstack([self.X, self.exposure])
        distinct, totals = merge_rows(keys, weights)
        return self.take(distinct), totals

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the square roots of the raw rates, and their approximate variances."""
        exposure = np.where(self.exposure > 0, self.exposure, 1e-12 * self.exposure.max(axis=0))
        return np.sqrt(self.X / exposure), 0.25 / exposure

    def warn_if_implausible(self, weights: np.ndarray) -> None:
        """Warn if the counts seem filtered, or vary far less than their noise would make them."""
        warn_if_counts_filtered(self.X.T, weights)
        warn_if_counts_underdispersed(self.X.T, self.exposure.T, weights)

    def distances(self, rates: np.ndarray) -> np.ndarray:
        """Return about how many standard errors each count lies from `rates`."""
        return 2 * np.abs(np.sqrt(self.X) - np.sqrt(rates * self.exposure))

    def n_parameters(self) -> int:
        """Count the parameters of a prior."""
        return 2 * self.X.shape[1]

    def log_marginal(self, prior: GammaPrior) -> np.ndarray:
        """Return the marginal log probability of each row."""
        exposure = np.broadcast_to(self.exposure, self.X.shape)
        columns = zip(self.X.T, exposure.T, prior.mean, prior.scale, strict=True)
        return np.asarray(sum(negative_binomial(*column) for column in columns))

    def posterior_mean(self, prior: GammaPrior) -> np.ndarray:
        """Return the posterior mean rate of each cell."""
        return np.asarray((prior.mean + prior.scale * self.X) / (1 + prior.scale * self.exposure))

    def refit(self, weights: np.ndarray, prior: GammaPrior | None) -> GammaPrior:
        """Take one step from `prior` on the moment equations, weighted by precision."""
        shares = weights[:, None] / (1 + self.exposure * (0.0 if prior is None else prior.scale))
        mean = _ratio((shares * self.X).sum(axis=0), (shares * self.exposure).sum(axis=0))
        mean = np.maximum(mean, LEAST_RATE)
        if prior is not None:
            shares = shares / (1 + self.exposure * prior.scale)
        excess = (self.X - self.exposure * mean) ** 2 - self.X
        variance = _ratio((shares * excess).sum(axis=0), (shares * self.exposure**2).sum(axis=0))
        return GammaPrior(mean, np.maximum(variance, 0.0) / mean)


def negative_binomial(
    counts: np.ndarray, exposure: np.ndarray, mean: float, scale: float
) -> np.ndarray:
    """Return the marginal log probability of each count."""
    if scale <= 1e-30 * mean:
        return np.asarray(xlogy(counts, exposure * mean) - exposure * mean - gammaln(counts + 1))
    shape, odds = mean / scale, exposure * scale
    # As a beta function the binomial coefficient keeps its digits for a huge shape.
    coefficient = -np.log(shape + counts) - betaln(shape, counts + 1)
    return np.asarray(coefficient + xlogy(counts, odds / (1 + odds)) - shape * np.log1p(odds))


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.inf))


def count_rows(X: np.ndarray, exposure: Any) -> CountRows:
    """Check counts and their exposure, as the NPMLE does."""
    return CountRows(X, read_counts(X, exposure).T)


def check_exposed(rows: CountRows) -> None:
    """Refuse to fit a column that was never observed."""
    unobserved = np.flatnonzero(rows.exposure.max(axis=0) == 0)
    if len(unobserved):
        raise ValueError(
            f"Column {unobserved[0]} has zero exposure in every row, so it says nothing about its "
            "rates. Check exposure and sample_weight."
        )
