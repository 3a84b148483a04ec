"""Estimates with known normal errors, under a normal prior on their means.

If ``x | theta ~ N(theta, S)`` and ``theta ~ N(m, A)``, the marginal of ``x`` is
``f = N(m, A + S)``. The posterior mean is ``x + S grad log f(x)``, and the posterior
covariance is ``S inv(A + S) A``.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from .._core.runtime import row_chunks
from .._likelihoods import (
    read_noise,
    vague_cells,
    warn_if_estimates_filtered,
    warn_if_noise_overstated,
)

_LOG_TWO_PI = np.log(2 * np.pi)


class NormalPrior(NamedTuple):
    """A normal distribution of the true means."""

    mean: np.ndarray
    covariance: np.ndarray
    """A matrix, or the vector of variances where the columns are independent."""


class NormalRows(NamedTuple):
    """Estimates and their noise. A noise array has one row if every row shares it."""

    X: np.ndarray
    variances: np.ndarray
    """Shape ``(n or 1, d)``."""
    covariances: np.ndarray | None
    """Shape ``(n or 1, d, d)``, or None where the errors are uncorrelated."""

    def take(self, rows: Any) -> NormalRows:
        """Return some of the rows."""
        if len(self.variances) == 1:
            return self._replace(X=self.X[rows])
        covariances = None if self.covariances is None else self.covariances[rows]
        return NormalRows(self.X[rows], self.variances[rows], covariances)

    def noise(self) -> np.ndarray:
        """Return the covariance matrices of the errors."""
        if self.covariances is not None:
            return self.covariances
        return self.variances[:, :, None] * np.eye(self.X.shape[1])

    def warn_if_implausible(self, weights: np.ndarray) -> None:
        """Warn if the rows seem filtered, or vary far less than their noise would make them."""
        warn_if_estimates_filtered(self.X.T, np.sqrt(self.variances).T, weights)
        warn_if_noise_overstated(self.X.T, np.sqrt(self.variances).T, weights)

    def placeholders(self, weights: np.ndarray) -> np.ndarray:
        """Return the cells such as 0 ± 1e6: too vague to say anything, and without that noise."""
        errors = np.broadcast_to(np.sqrt(self.variances), self.X.shape)
        found = np.zeros(self.X.shape, dtype=bool)
        for j, (values, scale) in enumerate(zip(self.X.T, errors.T, strict=True)):
            if (vague := vague_cells(values, scale, weights)).any():
                scores = (values[vague] - np.median(values[~vague])) / scale[vague]
                found[:, j] = vague & (np.average(scores**2, weights=weights[vague]) < 0.1)
        return found

    def distances(self, means: np.ndarray) -> np.ndarray:
        """Return how many standard errors each cell lies from `means`."""
        return np.abs(self.X - means) / np.sqrt(self.variances)

    def log_marginal(self, prior: NormalPrior) -> np.ndarray:
        """Return the marginal log density of each row."""
        result = np.empty(len(self.X))
        for rows, _, solved, log_det in self._solve(prior):
            distance = np.einsum("nd,nd->n", self.X[rows] - prior.mean, solved)
            result[rows] = -0.5 * (distance + log_det + self.X.shape[1] * _LOG_TWO_PI)
        return result

    def posterior_mean(self, prior: NormalPrior) -> np.ndarray:
        """Return the posterior mean of each row."""
        result = np.empty(self.X.shape)
        for rows, part, solved, _ in self._solve(prior):
            result[rows] = part.step_along(-solved)
        return result

    def posterior_variance(self, prior: NormalPrior) -> np.ndarray:
        """Return the posterior variance of each cell."""
        result = np.empty(self.X.shape)
        for rows, part in self._chunks(prior):
            if part._is_diagonal(prior):
                spread = _diagonal(prior.covariance)
                result[rows] = part.variances * (spread / (spread + part.variances))
            else:
                spread, noise = _matrix(prior.covariance), part.noise()
                result[rows] = ((noise @ _invert(spread + noise)[0]) * spread).sum(axis=2)
        return np.maximum(result, 0.0)

    def step_along(self, gradient: np.ndarray) -> np.ndarray:
        """Return Tweedie's ``x + S gradient``."""
        if self.covariances is None:
            return np.asarray(self.X + self.variances * gradient)
        return np.asarray(self.X + _apply(self.covariances, gradient))

    def excess_scatter(
        self, mean: np.ndarray, multipliers: np.ndarray, inflation: float = 1.0
    ) -> np.ndarray:
        """Return the positive part of the inflated scatter about `mean`, less the noise.

        A pair of cells in a row has the product of their `multipliers` as its weight.
        """
        shares = multipliers / np.sqrt(np.square(multipliers).sum(axis=0))
        overlap = shares.T @ shares
        deviations = shares * (self.X - mean)
        if self.covariances is None:
            noise = np.diag((shares**2 * self.variances).sum(axis=0))
        elif len(self.covariances) == 1:
            noise = overlap * self.covariances[0]
        else:
            noise = np.einsum("nj,njk,nk->jk", shares, self.covariances, shares)
        excess = (inflation * deviations.T @ deviations - noise) / np.maximum(overlap, 1e-300)
        if len(excess) == 1:
            return np.asarray(np.maximum(excess, 0.0))
        # Columns that are precise in different rows barely overlap, and their estimate is wild.
        spread = np.sqrt(np.abs(np.diag(excess)) + 2 * np.diag(noise))
        excess = excess.clip(-np.outer(spread, spread), np.outer(spread, spread))
        # Measured against the noise, the positive part is independent of the units. The ridge
        # keeps a column that is nearly free of noise from drowning the others in its rounding.
        metric = noise + 1e-12 * np.diag(np.abs(np.diag(excess)))
        ratios, directions = eigh(excess, metric)
        loadings = (metric @ directions) * np.sqrt(np.maximum(ratios, 0.0))
        # Were it singular, adding noise below its rounding error would leave it singular.
        return widened(loadings @ loadings.T, 1e-13)

    def _is_diagonal(self, prior: NormalPrior) -> bool:
        return self.X.shape[1] == 1 or (self.covariances is None and prior.covariance.ndim == 1)

    def _chunks(self, prior: NormalPrior) -> Iterator[tuple[slice, NormalRows]]:
        n_rows, n_columns = self.X.shape
        if len(self.variances) == 1 or self._is_diagonal(prior):
            slices = row_chunks(n_rows, min(n_columns, 16))
        else:
            slices = row_chunks(n_rows, n_columns**2)
        return ((rows, self.take(rows)) for rows in slices)

    def _solve(
        self, prior: NormalPrior
    ) -> Iterator[tuple[slice, NormalRows, np.ndarray, np.ndarray]]:
        """Yield chunks with their ``inv(A + S) (x - m)`` and ``log det(A + S)``."""
        for rows, part in self._chunks(prior):
            deviations = part.X - prior.mean
            if part._is_diagonal(prior):
                totals = _diagonal(prior.covariance) + part.variances
                yield rows, part, deviations / totals, np.log(totals).sum(axis=1)
            else:
                inverses, log_det = _invert(_matrix(prior.covariance) + part.noise())
                yield rows, part, _apply(inverses, deviations), log_det


def weighted_mean(X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average each column under weights that broadcast to `X`."""
    return np.asarray(X[0] + (weights * (X - X[0])).sum(axis=0) / weights.sum(axis=0))


def widened(covariance: np.ndarray, share: float) -> np.ndarray:
    """Raise each variance by a share of itself, which weakens every correlation."""
    return np.asarray(covariance + share * np.diag(np.diag(covariance)))


def _diagonal(covariance: np.ndarray) -> np.ndarray:
    return covariance if covariance.ndim == 1 else np.diag(covariance)


def _matrix(covariance: np.ndarray) -> np.ndarray:
    return covariance if covariance.ndim == 2 else np.diag(covariance)


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    if len(matrices) == 1:
        return np.asarray(vectors @ matrices[0])
    return np.asarray(np.einsum("njk,nk->nj", matrices, vectors))


def _invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and log determinants, by way of the correlation matrices."""
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    units = np.sqrt(variances)[:, :, None] * np.sqrt(variances)[:, None, :]
    correlations = matrices / units
    log_det = np.linalg.slogdet(correlations)[1] + np.log(variances).sum(axis=1)
    return np.linalg.inv(correlations) / units, log_det


def normal_rows(X: np.ndarray, default_scale: Any, scale: Any, covariance: Any) -> NormalRows:
    """Check the keywords that state the noise, as the NPMLE does, and attach it to the rows."""
    errors, matrices = read_noise(X, default_scale, scale, covariance)
    variances = errors.T**2 if matrices is None else np.diagonal(matrices, axis1=1, axis2=2)
    return NormalRows(X, variances, matrices)
