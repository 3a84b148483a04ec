"""The parameters of a mixture of normal distributions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class NormalMixture(NamedTuple):
    """`proportions` of shape (k,), which sum to 1, `means` (k, d) and `covariances` (k, d, d)."""

    proportions: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def to_state(self) -> dict[str, np.ndarray]:
        """Return what a pickle holds."""
        return {
            "proportions": self.proportions,
            "means": self.means,
            "covariances": self.covariances,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, np.ndarray]) -> NormalMixture:
        """Undo `to_state`."""
        return cls(state["proportions"], state["means"], state["covariances"])
