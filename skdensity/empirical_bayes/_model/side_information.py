"""How a row's covariates z and its size s move its prior, on the scale of the link:

    link(θ) = pivot + coef·(z - z̄) + centre_slope u + exp(spread_slope u) (link(τ) - pivot),

where τ follows the prior of an average row, and u is log s less its mean. The size is the standard
error, the exposure, the trials or the degrees of freedom.

The prior of an average row includes the usual error of its fitted centre. Where the centre is less
certain, as with unusual covariates or an unknown label, the prior is stretched to make up for it.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .components import RowEffects
from .measurements import Measurements

_TYPICAL_SIZES = 12  # They stand for all sizes in a rank among peers, at a cost in proportion.


class CentreError(NamedTuple):
    """The `covariance` (p, p) of `coef`, and the `usual` variance that it gives a row's centre.

    `variance` is that of an average row's prior. `labels` are as in `Measurements`.
    """

    covariance: np.ndarray
    usual: float
    variance: float
    labels: tuple[tuple[int, int], ...]


class SideInformation(NamedTuple):
    """`log_sizes` are the least, the mean and the largest that the fit saw.

    `population` holds the shifts and the stretches of some hundred typical rows, as two rows.
    """

    covariate_means: np.ndarray
    coef: np.ndarray
    log_sizes: np.ndarray
    centre_slope: float
    spread_slope: float
    pivot: float
    population: np.ndarray
    error: CentreError | None = None

    def relative_size(self, column: Measurements) -> np.ndarray:
        """Return u. It is not extrapolated, and a cell of unknown size counts as average."""
        if column.log_size is None:
            return np.zeros(1)
        least, mean, largest = self.log_sizes
        return np.nan_to_num(np.clip(column.log_size[0], least, largest) - mean)

    def effects(self, column: Measurements) -> RowEffects:
        return self._effects(column.covariates, self.relative_size(column))

    def peers(self, column: Measurements) -> list[RowEffects]:
        """Return the effects of the cells' own covariates, with each of some typical sizes."""
        sizes = np.zeros(1)
        if self.spread_slope:
            shares = (np.arange(_TYPICAL_SIZES) + 0.5) / _TYPICAL_SIZES
            sizes = np.quantile(np.log(self.population[1]) / self.spread_slope, shares)
        return [self._effects(column.covariates, size) for size in sizes[:, None]]

    def _effects(self, covariates: np.ndarray, size: np.ndarray) -> RowEffects:
        offsets = covariates - self.covariate_means[:, None]
        stretch = np.exp(np.clip(self.spread_slope * size, -30, 30))
        if (error := self.error) is not None:
            added = (np.einsum("pn,pn->n", offsets, error.covariance @ offsets) - error.usual).clip(
                0
            )
            for start, end in error.labels:
                # An unknown label has the shares of all labels for its indicators.
                coef, shares = self.coef[start:end], covariates[start:end]
                added += (coef**2 @ shares - (coef @ shares) ** 2).clip(0)
            stretch = np.sqrt(stretch**2 + added / error.variance)
        return RowEffects(self.coef @ offsets + self.centre_slope * size, stretch, self.pivot)

    def to_state(self) -> dict[str, Any]:
        return {
            "covariate_means": self.covariate_means,
            "coef": self.coef,
            "log_sizes": self.log_sizes,
            "centre_slope": float(self.centre_slope),
            "spread_slope": float(self.spread_slope),
            "pivot": float(self.pivot),
            "population": self.population,
            "error": None
            if (error := self.error) is None
            else {
                "covariance": error.covariance,
                "usual": float(error.usual),
                "variance": float(error.variance),
                "labels": error.labels,
            },
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> SideInformation:
        if (error := state.get("error")) is not None:
            error = CentreError(
                error["covariance"], error["usual"], error["variance"], error["labels"]
            )
        return cls(
            covariate_means=state["covariate_means"],
            coef=state["coef"],
            log_sizes=state["log_sizes"],
            centre_slope=state["centre_slope"],
            spread_slope=state["spread_slope"],
            pivot=state["pivot"],
            population=state["population"],
            error=error,
        )
