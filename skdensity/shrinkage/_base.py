"""What the shrinkage estimators share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from .._base import Estimator
from .._per_row import PerRowMixin
from .._validation import check_sample_weight


class Shrinkage(OneToOneFeatureMixin, PerRowMixin, Estimator):
    """A transformer from noisy estimates to posterior means, column for column."""

    def _record_solve(self, n_iter: int, converged: bool = True) -> None:
        """Set what every fit reports. These rules solve no convex program, so they have no gap."""
        self.n_iter_, self.converged_, self.dual_gap_ = max(n_iter, 1), converged, math.nan


def mean_score(log_densities: np.ndarray, sample_weight: Any) -> float:
    """Average log densities; a row of weight zero is left out even if it is impossible."""
    weights = check_sample_weight(sample_weight, len(log_densities))
    return float(np.average(log_densities[weights > 0], weights=weights[weights > 0]))
