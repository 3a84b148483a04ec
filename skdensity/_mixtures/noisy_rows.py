"""Rows with known normal errors and missing cells, whose true values follow a normal mixture.

If ``x | theta ~ N(theta, S)`` and ``theta ~ N(m, A)``, then ``x ~ N(m, T)`` with ``T = A + S``. Let
``P`` be the inverse of ``T`` on the observed cells, padded with zeros, and ``r = P (x - m)``. The
posterior of ``theta`` has the mean ``m + A r`` and the covariance ``A - A P A``.

With ``g``, ``G`` and ``H`` the means of ``r``, ``r r'`` and ``P`` over a component's rows, the
gradients of the log-likelihood are ``g`` in ``m`` and ``(G - H) / 2`` in ``A``. The plain M-step,
``A += A (G - H) A``, crawls where ``A`` is small beside the noise. So this one is Fisher scoring:

    m += inv(H) g,    A += inv(M) (G - g g' - H) inv(M),

and then the nearest positive semidefinite ``A`` in the metric ``M``. That is a root mean square of
``P``: it solves ``M D M = mean(P D P)``, where ``D`` is ``A`` plus the least noise. The step is
exact for rows with common noise, and its fixed points are the likelihood's stationary points.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.runtime import row_chunks
from .em import EMStep, memberships_of
from .linear_algebra import invert
from .mixture import NormalMixture

_LOG_TWO_PI = np.log(2 * np.pi)
# A cell without noise makes the likelihood unbounded, so in its column each component keeps this
# share of the least positive error variance. Less would let a component collapse onto a few cells.
_LEAST_VARIANCE = 0.01
# Each variance is raised by this share, or noise below its rounding error would leave T singular.
_ROUNDING = 1e-13


class _Solved(NamedTuple):
    """A chunk of n rows under k components. An axis along which nothing varies has length 1."""

    span: slice
    log_marginals: np.ndarray  # (k, n)
    residuals: np.ndarray  # r, of shape (k, d, n)
    precisions: np.ndarray  # P, of shape (k or 1, d, d, n or 1)
    noise: np.ndarray  # S, of shape (d, d, n or 1), and 0 for missing cells


@dataclasses.dataclass(frozen=True, eq=False)
class NoisyRows:
    """Measurements `X` of shape (n, d), in which NaN is a missing cell, and their errors.

    `noise` holds variances, of shape (n or 1, d), or covariances, of shape (n or 1, d, d). A
    variance may be 0, and that of a missing cell is ignored. With `shared_covariance`, the fitted
    components all have one covariance, and a step costs little more for many than for one.

    A step costs k inversions of a d by d matrix, for each row if the rows differ in their noise or
    have missing cells. The work is done in chunks of rows.
    """

    X: np.ndarray
    noise: np.ndarray
    shared_covariance: bool = False

    def log_marginals(self, mixture: NormalMixture) -> np.ndarray:
        """Return the log density of each row's observed cells under each component, as (k, n)."""
        return np.hstack([solved.log_marginals for solved in self._solve(mixture)])

    def posterior_mean(self, mixture: NormalMixture) -> np.ndarray:
        """Return the posterior mean of each row under the whole mixture, as (n, d)."""
        result = np.empty(self.X.shape)
        for solved in self._solve(mixture):
            shares = memberships_of(solved.log_marginals, mixture.proportions)[0]
            result[solved.span] = np.einsum("kn,kdn->nd", shares, self._means(mixture, solved))
        return result

    def posterior(
        self, mixture: NormalMixture, *, full: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's posterior under each component, for missing cells too.

        The means have shape (k, n, d). So have the variances; with `full` they are covariances, of
        shape (k, n, d, d).
        """
        means = np.empty((len(mixture.means), *self.X.shape))
        spreads = np.empty(means.shape + self.X.shape[1:] * full)
        prior = mixture.covariances[:, None]
        for solved in self._solve(mixture):
            means[:, solved.span] = self._means(mixture, solved).transpose(0, 2, 1)
            gains = prior @ np.moveaxis(solved.precisions, -1, 1)
            # In an observed column A - A P A equals A P S, which has no cancellation.
            covariances = gains @ np.moveaxis(solved.noise, -1, 0)
            if self._has_gaps:
                gaps = np.isnan(self.X[solved.span])[:, None, :]
                covariances = np.where(gaps, prior - gains @ prior, covariances)
            if full:
                spreads[:, solved.span] = (covariances + covariances.swapaxes(2, 3)) / 2
            else:
                spreads[:, solved.span] = np.maximum(np.einsum("kndd->knd", covariances), 0.0)
        return means, spreads

    def start(self, shares: np.ndarray) -> NormalMixture:
        """Return a first mixture, in which row i has the weight `shares[k, i]` in component k."""
        estimates, variances = self.estimates()
        cells = np.broadcast_to(np.isfinite(variances), estimates.shape)
        counts = np.maximum(shares @ cells, 1e-300)
        means = estimates[0] + shares @ (cells * (estimates - estimates[0])) / counts
        squares = [
            share @ (cells * (estimates - mean) ** 2)
            for share, mean in zip(shares, means, strict=True)
        ]
        spreads = squares / counts
        proportions = shares.sum(axis=1) / shares.sum()
        if self.shared_covariance:
            spreads[:] = proportions @ spreads
        covariances = (spreads + self._least_variances)[:, :, None] * np.eye(self.X.shape[1])
        rough = NormalMixture(proportions, means, covariances)
        sums = self._empty_sums(rough)
        for solved in self._solve(rough):
            sums.add(solved, shares[:, solved.span])
        return self._scoring_step(rough, sums)

    def step(self, mixture: NormalMixture, weights: np.ndarray) -> EMStep:
        """Take one E-step and one M-step from `mixture`."""
        sums, log_marginal = self._empty_sums(mixture), np.empty(len(self.X))
        for solved in self._solve(mixture):
            shares, log_marginal[solved.span] = memberships_of(
                solved.log_marginals, mixture.proportions
            )
            sums.add(solved, shares * weights[solved.span])
        return EMStep(log_marginal, self._scoring_step(mixture, sums))

    def estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return finite values of the cells, and positive variances: infinite for missing ones."""
        variances = np.maximum(self._variances, self._least_variances / _LEAST_VARIANCE)
        if not self._has_gaps:
            return self.X, variances
        gaps = np.isnan(self.X)
        centres = np.nansum(self.X, axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        return np.where(gaps, centres, self.X), np.where(gaps, np.inf, variances)

    def n_parameters(self) -> int:
        """Count the parameters that one more component brings, besides its proportion."""
        d = self.X.shape[1]
        return d if self.shared_covariance else d * (d + 3) // 2

    @functools.cached_property
    def _has_gaps(self) -> bool:
        return bool(np.isnan(self.X).any())

    @property
    def _variances(self) -> np.ndarray:
        return self.noise if self.noise.ndim == 2 else np.einsum("ndd->nd", self.noise)

    @functools.cached_property
    def _least_noise(self) -> np.ndarray:
        """The smallest error variance of each column, or 1 if the column is never observed."""
        least = np.where(np.isnan(self.X), np.inf, self._variances).min(axis=0)
        return np.where(np.isfinite(least), least, 1.0)

    @functools.cached_property
    def _least_variances(self) -> np.ndarray:
        """The smallest variance that a component may have in each column."""
        least = np.zeros(self.X.shape[1])
        for j in np.flatnonzero(self._least_noise == 0):
            values, variances = self.X[:, j], self._variances[:, j]
            positive = np.where(~np.isnan(values) & (variances > 0), variances, np.inf)
            spread = np.nanvar(values) or 1.0
            least[j] = _LEAST_VARIANCE * min(positive.min(), _LEAST_VARIANCE * spread)
        return least

    def _empty_sums(self, mixture: NormalMixture) -> _Sums:
        covariances = mixture.covariances[:1] if self.shared_covariance else mixture.covariances
        totals = covariances + np.diag(self._least_noise)
        roots = np.linalg.cholesky(totals + _ROUNDING * totals * np.eye(self.X.shape[1]))
        return _Sums(len(mixture.means), roots)

    def _solve(self, mixture: NormalMixture) -> Iterator[_Solved]:
        n_components, d = mixture.means.shape
        covariances, identity = mixture.covariances, np.eye(d)[:, :, None]
        if (covariances == covariances[0]).all():
            covariances = covariances[:1]
        varies = self._has_gaps or len(self.noise) > 1
        width = max(n_components * d, len(covariances) * d * d * varies)
        for span in row_chunks(len(self.X), width):
            noise = (self.noise[span] if len(self.noise) > 1 else self.noise).T
            noise = np.where(identity, noise, 0.0) if noise.ndim == 2 else noise
            deviations = np.ascontiguousarray(self.X[span].T) - mixture.means[:, :, None]
            if self._has_gaps:
                seen = ~np.isnan(deviations[0])
                pairs, n_seen = seen[:, None] & seen, seen.sum(axis=0)
                noise, deviations = np.where(pairs, noise, 0.0), np.where(seen, deviations, 0.0)
                totals = np.where(pairs, covariances[..., None] + noise, identity)
                precisions, log_det = invert(totals)
                precisions *= pairs
            else:
                n_seen = d
                precisions, log_det = invert(covariances[..., None] + noise)
            residuals = _apply(precisions, deviations)
            distances = np.einsum("kdn,kdn->kn", deviations, residuals)
            log_marginals = -0.5 * (distances + (log_det + n_seen * _LOG_TWO_PI))
            yield _Solved(span, log_marginals, residuals, precisions, noise)

    def _means(self, mixture: NormalMixture, solved: _Solved) -> np.ndarray:
        # Tweedie's form, x - S r, keeps the digits of a precise measurement.
        means = self.X[solved.span].T - _apply(solved.noise[None], solved.residuals)
        if not self._has_gaps:
            return means
        predicted = mixture.means[:, :, None] + mixture.covariances @ solved.residuals
        return np.where(np.isnan(means), predicted, means)

    def _scoring_step(self, mixture: NormalMixture, sums: _Sums) -> NormalMixture:
        identity, roots, masses = np.eye(self.X.shape[1]), sums.roots, sums.masses[:, None, None]
        proportions = sums.masses / sums.masses.sum()
        g, G, H = sums.residuals / masses, sums.products / masses, sums.precisions / masses
        # The ridge leaves a column that a component never observes where it is.
        ridge = identity * (_ROUNDING * H + 1e-100)
        means = mixture.means + (roots @ np.linalg.solve(H + ridge, g))[:, :, 0]
        gradients, squares = G - g * g.swapaxes(1, 2) - H, sums.squares / masses
        if self.shared_covariance:
            gradients = np.tensordot(proportions, gradients, 1)[None]
            squares = sums.squares / masses.sum()
        # Step in the coordinates where M is the identity, and drop the negative eigenvalues there.
        values, vectors = np.linalg.eigh(squares)
        scales = np.maximum(values, 1e-15 * values[:, -1:] + 1e-200)[:, None, :] ** 0.25
        forward, back = np.linalg.solve(roots.swapaxes(1, 2), vectors * scales), vectors / scales
        excess = mixture.covariances[: len(roots)] - identity * self._least_variances
        moved = forward.swapaxes(1, 2) @ excess @ forward
        values, vectors = np.linalg.eigh(moved + back.swapaxes(1, 2) @ gradients @ back)
        loadings = roots @ back @ vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
        covariances = loadings @ loadings.swapaxes(1, 2)
        covariances += identity * (_ROUNDING * covariances + self._least_variances)
        return NormalMixture(proportions, means, np.resize(covariances, G.shape))


class _Sums:
    """Each component's weighted sums of 1, r, r r', P and P P, in coordinates where D is I.

    `roots` are the Cholesky factors of D. If there is one for all, the sum of P P is pooled too.
    """

    def __init__(self, n_components: int, roots: np.ndarray) -> None:
        d = roots.shape[1]
        self.roots, self.masses = roots, np.zeros(n_components)
        self.residuals, self.squares = np.zeros((n_components, d, 1)), np.zeros(roots.shape)
        self.products, self.precisions = np.zeros((2, n_components, d, d))

    def add(self, solved: _Solved, shares: np.ndarray) -> None:
        transposed, masses = self.roots.swapaxes(1, 2), shares.sum(axis=1)
        residuals = _apply(transposed[..., None], solved.residuals)
        weighted = residuals * shares[:, None, :]
        self.masses += masses
        self.residuals += weighted.sum(axis=2, keepdims=True)
        self.products += weighted @ residuals.swapaxes(1, 2)
        _, d, _, n = solved.precisions.shape
        if n == 1:
            shares = masses[:, None]
        if d == 1:
            precisions = solved.precisions * transposed[..., None] ** 2
        else:
            halfway = transposed @ solved.precisions.reshape(-1, d, d * n)
            precisions = transposed[:, None] @ halfway.reshape(-1, d, d, n)
        self.precisions += (precisions @ shares[:, None, :, None])[..., 0]
        if len(self.roots) == 1:
            shares = shares.sum(axis=0, keepdims=True)
        scaled = (precisions * np.sqrt(shares)[:, None, None, :]).reshape(-1, d, d * n)
        self.squares += scaled @ scaled.swapaxes(1, 2)


def _apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply matrices (k or 1, d, d, n or 1) into vectors (k, d, n)."""
    if vectors.shape[1] == 1:
        return np.asarray(matrices[:, 0] * vectors)
    if matrices.shape[-1] == 1:
        return np.asarray(matrices[..., 0] @ vectors)
    return np.asarray(np.einsum("...ijn,...jn->...in", matrices, vectors))
