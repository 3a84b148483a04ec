"""Complete rows without noise, under normal mixtures whose covariances have a conjugate prior.

A component with the weight N and the scatter matrix S gets the covariance
``(S + v V) / (N + v)``, as if it held v more rows with the covariance V. That maximises the
log-likelihood less ``v/2 (log det A + trace(inv(A) V))`` for each covariance A.

Several mixtures of one size, such as one for each fold, are fitted at once, because on small tables
a step costs more in calls than in arithmetic. Their arrays have a leading axis of length f.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .em import EMStep, memberships_of
from .linear_algebra import invert
from .mixture import NormalMixture

# Up to this many columns, the products of all pairs of them are stored. Each half of a step is then
# one matrix product, which is several times faster, but the memory grows as the square.
_MOST_EXPANDED = 24
# Without the products, a row is left out of a component in which it has less weight than this.
_LEAST_SHARE = 1e-6


class CovariancePrior(NamedTuple):
    """The number v of `rows`, their positive definite `covariances` V (f, d, d), and two floors.

    No column of a component has a variance below its entry of `least_variances`, and every
    variance is raised by `ridge`, which limits how thin a component can be in any direction.
    """

    rows: float
    covariances: np.ndarray
    least_variances: np.ndarray
    ridge: float


class ExactRows:
    """The rows, as the columns of `points` (f or 1, d, n), which are of about unit size.

    `run_em` takes the weights (f, n) flattened, and a row that a mixture leaves out has weight 0.
    """

    def __init__(self, points: np.ndarray, prior: CovariancePrior) -> None:
        self.points, self.prior = points, prior
        self._products: np.ndarray | None = None
        f, d, n = points.shape
        if d <= _MOST_EXPANDED:
            self._pairs = np.triu_indices(d + 1)
            padded = np.concatenate([np.ones((f, 1, n)), points], axis=1)
            self._products = np.concatenate(
                [padded[:, [j]] * padded[:, j:] for j in range(d + 1)], 1
            )

    def start(self, shares: np.ndarray) -> NormalMixture:
        """Return the mixtures in which row i has the weight `shares[f, k, i]` in component k."""
        masses, means, scatter = self.moments(shares)
        rows, covariances, least_variances, ridge = self.prior
        covariances = (scatter + rows * covariances[:, None]) / (masses + rows)[..., None, None]
        variances = np.einsum("fkdd->fkd", covariances)
        variances[:] = np.maximum(variances, least_variances) + ridge
        return NormalMixture(masses / masses.sum(axis=1, keepdims=True), means, covariances)

    def step(self, mixture: NormalMixture, weights: np.ndarray) -> EMStep:
        """Take one E-step and one M-step from `mixture`."""
        log_marginals, penalty = self.evaluate(mixture)
        shares, log_marginal = memberships_of(log_marginals, mixture.proportions)
        shares *= weights.reshape(len(shares), 1, -1)
        return EMStep(log_marginal.ravel(), self.start(shares), penalty)

    def moments(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each component's weight (f, k), mean and scatter matrix."""
        (f, k, _), d = shares.shape, self.points.shape[1]
        sums = np.empty((f, k, d + 1, d + 1))
        if self._products is not None:
            i, j = self._pairs
            sums[..., i, j] = sums[..., j, i] = _multiply(shares, self._products.swapaxes(1, 2))
        else:
            for fold, component in np.ndindex(f, k):
                share = shares[fold, component]
                held = np.flatnonzero(share > _LEAST_SHARE)
                rows = np.ones((len(held), d + 1))
                rows[:, 1:] = self.points[fold % len(self.points)].T[held]
                rows *= np.sqrt(share[held, None])
                sums[fold, component] = rows.T @ rows
        masses = np.maximum(sums[..., 0, 0], 1e-100)
        means = sums[..., 0, 1:] / masses[..., None]
        return masses, means, sums[..., 1:, 1:] - means[..., :, None] * sums[..., None, 0, 1:]

    def evaluate(self, mixture: NormalMixture) -> tuple[np.ndarray, float]:
        """Return the log density (f, k, n) of each row under each component, and the penalty."""
        (f, k, d), n = mixture.means.shape, self.points.shape[2]
        if self._products is not None:
            precisions, log_dets = invert(
                np.moveaxis(mixture.covariances.reshape(f * k, d, d), 0, -1)
            )
            precisions = np.moveaxis(precisions, -1, 0).reshape(f, k, d, d)
            log_dets = log_dets.reshape(f, k)
            # The log density is a quadratic form in (1, x).
            form = np.empty((f, k, d + 1, d + 1))
            form[..., 0, 1:] = pulls = (precisions @ mixture.means[..., None])[..., 0]
            form[..., 1:, 1:] = precisions * (np.eye(d) / 2 - 1)
            distances = (pulls * mixture.means).sum(axis=2)
            form[..., 0, 0] = -0.5 * (distances + log_dets + d * np.log(2 * np.pi))
            result = _multiply(form[..., self._pairs[0], self._pairs[1]], self._products)
        else:
            roots, result = np.linalg.cholesky(mixture.covariances), np.empty((f, k, n))
            log_dets = 2 * np.log(np.einsum("fkdd->fkd", roots)).sum(axis=2)
            whitening = np.linalg.inv(roots)
            precisions = whitening.swapaxes(2, 3) @ whitening
            for each in np.ndindex(f, k):
                white = whitening[each] @ self.points[each[0] % len(self.points)]
                white -= (whitening[each] @ mixture.means[each])[:, None]
                result[each] = np.einsum("dn,dn->n", white, white)
            result = -0.5 * (result + log_dets[..., None] + d * np.log(2 * np.pi))
        traces = (precisions * self.prior.covariances[:, None]).sum()
        return result, 0.5 * self.prior.rows * float(log_dets.sum() + traces)


def _multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply stacks of matrices, in one call of BLAS if all share the right one."""
    if len(right) > 1:
        return np.asarray(left @ right)
    return np.asarray(left.reshape(-1, left.shape[2]) @ right[0]).reshape(*left.shape[:2], -1)
