"""How a row's covariates z and its size s move its prior, on the scale of the link:

    link(θ) = pivot + coef·(z - z̄) + centre_slope u + exp(spread_slope u) (link(τ) - pivot),

where τ follows the prior of an average row, and u is log s less its mean. The size is the standard
error, the exposure, the trials or the degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .components import RowEffects
from .measurements import Measurements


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

    def relative_size(self, column: Measurements) -> np.ndarray:
        """Return u. It is not extrapolated, and a cell of unknown size counts as average."""
        if column.log_size is None:
            return np.zeros(1)
        least, mean, largest = self.log_sizes
        return np.nan_to_num(np.clip(column.log_size[0], least, largest) - mean)

    def effects(self, column: Measurements) -> RowEffects:
        size = self.relative_size(column)
        shift = self.coef @ (column.covariates - self.covariate_means[:, None])
        stretch = np.exp(np.clip(self.spread_slope * size, -30, 30))
        return RowEffects(shift + self.centre_slope * size, stretch, self.pivot)

    def to_state(self) -> dict[str, Any]:
        return {
            "covariate_means": self.covariate_means,
            "coef": self.coef,
            "log_sizes": self.log_sizes,
            "centre_slope": float(self.centre_slope),
            "spread_slope": float(self.spread_slope),
            "pivot": float(self.pivot),
            "population": self.population,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> SideInformation:
        return cls(
            covariate_means=state["covariate_means"],
            coef=state["coef"],
            log_sizes=state["log_sizes"],
            centre_slope=state["centre_slope"],
            spread_slope=state["spread_slope"],
            pivot=state["pivot"],
            population=state["population"],
        )
