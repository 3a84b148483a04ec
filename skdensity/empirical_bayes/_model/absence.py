"""Effects that a normal class shares among columns, but that skip some of them at random.

A normal class would fill such a cell with a small effect of a confident sign. The subsets of a
class's columns are too many to list. So each cell's posterior is corrected on its own:

1. Given the row's other cells, the class predicts the cell's effect u and its error.
2. That prediction is replaced. With the probability `chance` the effect is absent, and otherwise it
   is E u / (1 - chance) + `spread` × (u - E u), which keeps its mean.
3. Bayes's rule then takes in the cell's own measurement, for the effect and for the class.

With a chance of 0 and a spread of 1 this is the class's exact posterior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._distributions.closed_forms import Normals

NO_ABSENCE = 0.0, 1.0


class Predictions(NamedTuple):
    """What a row's other cells say of each cell, as arrays that broadcast against each other.

    `measured` is the cell less its predicted error. That error has the variance `noise`, and the
    `covariance` with the effect.
    """

    mean: np.ndarray
    variance: np.ndarray
    measured: np.ndarray
    noise: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(
        cls, precisions: np.ndarray, pulls: np.ndarray, means: np.ndarray, covariances: np.ndarray
    ) -> Predictions:
        """Take each cell out of a normal posterior in turn. The names are those of `NullRows`."""
        gains = covariances @ precisions
        own, variances, gain = (np.einsum("nmm->nm", a) for a in (precisions, covariances, gains))
        # The precision of a cell given the others, and how far it lies from their prediction.
        least = 1e-12 / variances
        precision = np.maximum(own - np.einsum("nab,nba->na", precisions, gains), least)
        surprise = (pulls - (precisions @ means[:, :, None])[:, :, 0]) / precision
        mean, shared = means - gain * surprise, gain / precision
        variance = variances + gain * shared
        noise = np.maximum(1 / precision + variance - 2 * shared, 1 / np.maximum(own, least))
        limit = np.sqrt(variance * noise) * (1 - 1e-9)
        return cls(mean, variance, mean + surprise, noise, (shared - variance).clip(-limit, limit))

    def log_terms(self, chance: float, spread: float) -> np.ndarray:
        """Return the log density of each measurement jointly with no effect, and with one."""
        absent = Normals(np.zeros(1), np.sqrt(self.noise)).logpdf(self.measured)
        present = Normals(self.mean / (1 - chance), np.sqrt(self._total(spread)))
        logs = (
            absent + np.log(max(chance, 1e-300)),
            present.logpdf(self.measured) + np.log1p(-chance),
        )
        return np.array(logs)

    def posterior(self, chance: float, spread: float) -> tuple[np.ndarray, ...]:
        """Return the weights of an absent effect and of a present one, and its mean and deviation.

        The weights sum to the factor by which the correction changes the class's likelihood.
        """
        logs = self.log_terms(chance, spread) - self.log_terms(*NO_ABSENCE)[1]
        absent, present = np.exp(logs.clip(-200.0, 200.0))
        centre, total = self.mean / (1 - chance), self._total(spread)
        gain = spread * (spread * self.variance + self.covariance) / total
        variance = spread**2 * (self.variance * self.noise - self.covariance**2) / total
        means = centre + gain * (self.measured - centre)
        return absent, present, means, np.sqrt(variance)

    def _total(self, spread: float) -> np.ndarray:
        return spread * (spread * self.variance + 2 * self.covariance) + self.noise
