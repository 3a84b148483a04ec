"""A smooth estimate of the marginal density that follows each row's noise.

Rows with different standard errors or exposures have different marginals, so no
single density estimate can serve them all. Here the marginal is a finite mixture
whose components widen with the row's noise: normal ones for estimates, and negative
binomial ones for counts. `skdensity._mixtures` fits both, and chooses their number.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .. import _mixtures
from .._mixtures import EMStep, NormalMixture, memberships_of
from ._counts import CountRows, GammaPrior
from ._normal import NormalRows

ObservedRows = NormalRows | CountRows


class GammaMixture(NamedTuple):
    """The mixing proportions (k,), and the means and scales (k, d) of the gamma priors."""

    proportions: np.ndarray
    means: np.ndarray
    scales: np.ndarray

    def priors(self) -> list[GammaPrior]:
        """Return the prior behind each component."""
        return [GammaPrior(*pair) for pair in zip(self.means, self.scales, strict=True)]


class MixedCounts:
    """Counts under a `GammaMixture`, with the methods of `skdensity._mixtures.NoisyRows`."""

    def __init__(self, rows: CountRows) -> None:
        self.rows, self.estimates, self.n_parameters = rows, rows.estimates, rows.n_parameters

    def log_marginals(self, mixture: GammaMixture) -> np.ndarray:
        return np.array([self.rows.log_marginal(prior) for prior in mixture.priors()])

    def posterior_mean(self, mixture: GammaMixture) -> np.ndarray:
        memberships = memberships_of(self.log_marginals(mixture), mixture.proportions)[0]
        pairs = zip(memberships, mixture.priors(), strict=True)
        return np.asarray(sum(m[:, None] * self.rows.posterior_mean(prior) for m, prior in pairs))

    def start(self, shares: np.ndarray) -> GammaMixture:
        return self._refit(shares, self._refit(shares, [None] * len(shares)).priors())

    def step(self, mixture: GammaMixture, weights: np.ndarray) -> EMStep:
        memberships, log_marginal = memberships_of(self.log_marginals(mixture), mixture.proportions)
        return EMStep(log_marginal, self._refit(memberships * weights, mixture.priors()))

    def _refit(self, shares: np.ndarray, priors: list[Any]) -> GammaMixture:
        masses = shares.sum(axis=1)
        fitted = map(self.rows.refit, shares / masses[:, None], priors)
        return GammaMixture(masses / masses.sum(), *map(np.array, zip(*fitted, strict=True)))


def for_mixture(rows: ObservedRows) -> Any:
    """Return the rows in the form that a mixture is fitted to and evaluated on."""
    if isinstance(rows, CountRows):
        return MixedCounts(rows)
    noise = rows.variances if rows.covariances is None else rows.covariances
    return _mixtures.NoisyRows(rows.X, noise)


def priors_to_state(mixture: NormalMixture | GammaMixture) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return what a pickle holds of each component: its mean, and its covariance or scale."""
    spreads = mixture.scales if isinstance(mixture, GammaMixture) else mixture.covariances
    return list(zip(mixture.means, spreads, strict=True))


def mixture_from_state(
    family: str, proportions: np.ndarray, priors: list[tuple[np.ndarray, np.ndarray]]
) -> NormalMixture | GammaMixture:
    """Undo `priors_to_state`."""
    means, spreads = map(np.array, zip(*priors, strict=True))
    return (GammaMixture if family == "poisson" else NormalMixture)(proportions, means, spreads)
