"""A smooth estimate of the marginal density that follows each row's noise.

Rows with different standard errors or exposures have different marginals, so no
single density estimate can serve them all. Here the marginal is a finite mixture
whose components widen with the row's noise: normal ones for estimates, and negative
binomial ones for counts. Components are added one at a time and fitted by EM, for as
long as an information criterion improves. Nothing is random.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ._counts import CountRows
from ._normal import NormalRows, weighted_mean

NoisyRows = NormalRows | CountRows

# EM steps for each way to split a component, for the best split, and for the chosen mixture. More
# steps rank the candidates more truly, and the time grows in proportion.
_TRIAL_STEPS = 6
_MAX_STEPS = 200
_FINAL_STEPS = 2000
# EM stops at a gain per row that is far below what another component must bring.
_TOLERANCE = 2e-6
# Components tried beyond the best count so far, since a gain may need two of them at once.
_LOOK_AHEAD = 2


class MarginalMixture(NamedTuple):
    """The mixing proportions, and the prior behind each component."""

    proportions: np.ndarray
    priors: list[Any]

    def memberships(self, rows: NoisyRows) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's posterior probability ``(k, n)``, and the log marginal."""
        joint = np.array([rows.log_marginal(prior) for prior in self.priors])
        joint += np.log(self.proportions)[:, None]
        peak = joint.max(axis=0)
        shares = np.exp(np.maximum(joint - peak, -300.0))
        total = shares.sum(axis=0)
        return shares / total, peak + np.log(total)

    def posterior_mean(self, rows: NoisyRows) -> np.ndarray:
        """Apply Tweedie's or Robbins's formula, which averages those of the components."""
        result = np.zeros(rows.X.shape)
        for shares, prior in zip(self.memberships(rows)[0], self.priors, strict=True):
            result += shares[:, None] * rows.posterior_mean(prior)
        return result


class EMResult(NamedTuple):
    """Where a run of EM ended."""

    mixture: MarginalMixture
    memberships: np.ndarray
    log_marginal: np.ndarray
    log_likelihood: float
    n_iter: int = 0
    converged: bool = False


def fit_mixture(rows: NoisyRows, weights: np.ndarray, max_components: int) -> EMResult:
    """Return the mixture with the best criterion of Hannan and Quinn.

    Its penalty lies between AIC's, which splits normal data too often, and BIC's, which
    misses structure that would improve the estimates.
    """
    penalty = max(np.log(np.log(max(weights.sum(), 3.0))), 1.0) * (rows.n_parameters() + 1)
    fit = _iterate(rows, weights, np.ones((1, len(weights))), [None], _MAX_STEPS)
    fits, scores = [fit], [fit.log_likelihood - penalty]
    while len(scores) < max_components and len(scores) - np.argmax(scores) <= _LOOK_AHEAD:
        trials = (
            _iterate(rows, weights, memberships, priors, _TRIAL_STEPS)
            for memberships, priors in _splits(rows, weights, fit)
        )
        best = max(trials, key=lambda trial: trial.log_likelihood, default=None)
        if best is None:
            break
        fit = _iterate(rows, weights, best.memberships, best.mixture.priors, _MAX_STEPS)
        fits.append(fit)
        scores.append(fit.log_likelihood - penalty * len(fits))
    chosen = fits[np.argmax(scores)]
    if chosen.converged:
        return chosen
    final = _iterate(rows, weights, chosen.memberships, chosen.mixture.priors, _FINAL_STEPS)
    best = max(chosen, final, key=lambda fit: fit.log_likelihood)
    return best._replace(n_iter=chosen.n_iter + final.n_iter, converged=final.converged)


def _iterate(
    rows: NoisyRows, weights: np.ndarray, memberships: np.ndarray, priors: list[Any], n_steps: int
) -> EMResult:
    """Run EM. Its M-step only matches moments, so the best iterate is kept, not the last."""
    best, previous = None, -np.inf
    for step in range(1, n_steps + 1):
        shares = memberships * weights
        masses = shares.sum(axis=1)
        priors = [
            rows.refit(share / mass, prior)
            for share, mass, prior in zip(shares, masses, priors, strict=True)
        ]
        mixture = MarginalMixture(masses / masses.sum(), priors)
        memberships, log_marginal = mixture.memberships(rows)
        fit = EMResult(mixture, memberships, log_marginal, float(weights @ log_marginal))
        if best is None or fit.log_likelihood > best.log_likelihood:
            best = fit
        if abs(fit.log_likelihood - previous) < _TOLERANCE * masses.sum():
            return best._replace(n_iter=step, converged=True)
        previous = fit.log_likelihood
    assert best is not None
    return best._replace(n_iter=n_steps)


def _splits(
    rows: NoisyRows, weights: np.ndarray, fit: EMResult
) -> Iterator[tuple[np.ndarray, list[Any]]]:
    """Yield starts with one more component, made of a part of one that exists."""
    for k, membership in enumerate(fit.memberships):
        shares = weights * membership
        for part in _parts(rows, shares, membership):
            if 1e-9 < shares @ part / shares.sum() < 1 - 1e-9:
                memberships = np.vstack([fit.memberships, membership * part])
                memberships[k] *= ~part
                priors = [None if j == k else prior for j, prior in enumerate(fit.mixture.priors)]
                yield memberships, [*priors, None]


def _parts(rows: NoisyRows, shares: np.ndarray, membership: np.ndarray) -> list[np.ndarray]:
    """Return ways to split a component: along its main axis, its core, and its furthest rows."""
    estimates, variances = rows.estimates()
    centre = weighted_mean(estimates, shares[:, None] / variances)
    scores = (estimates - centre) / np.sqrt(variances)
    side = scores @ np.linalg.eigh((scores.T * shares) @ scores)[1][:, -1]
    side *= -1.0 if shares @ (side * side * side) < 0 else 1.0
    distance = np.square(scores).sum(axis=1)
    # The margins keep a tie from being broken by rounding.
    return [
        side > 1e-9 * np.abs(side).max(),
        distance > 1.001 * (shares @ distance) / shares.sum(),
        distance > 0.9 * (distance * (membership > 0.5)).max(),
    ]
