"""What the shrinkage estimators share."""

from __future__ import annotations

import math

from sklearn.base import OneToOneFeatureMixin

from .._core.estimator import Estimator
from .._core.per_row import PerRowMixin


class Shrinkage(OneToOneFeatureMixin, PerRowMixin, Estimator):
    """A transformer from noisy estimates to posterior means, column for column."""

    def _record_solve(self, n_iter: int, converged: bool = True) -> None:
        """Set what every fit reports. These rules solve no convex program, so they have no gap."""
        self.n_iter_, self.converged_, self.dual_gap_ = max(n_iter, 1), converged, math.nan
