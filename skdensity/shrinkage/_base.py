"""What the shrinkage estimators share."""

from __future__ import annotations

import math

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from .._core.estimator import Estimator
from .._core.runtime import warn
from .._tables.per_row import PerRowMixin
from ..exceptions import NarrowPosteriorWarning


class Shrinkage(OneToOneFeatureMixin, PerRowMixin, Estimator):
    """A transformer from noisy estimates to posterior means, column for column."""

    def _record_solve(self, n_iter: int, converged: bool = True) -> None:
        """Set what every fit reports. These rules solve no convex program, so they have no gap."""
        self.n_iter_, self.converged_, self.dual_gap_ = max(n_iter, 1), converged, math.nan

    def _warn_if_posterior_is_a_point(self, prior_variance: np.ndarray) -> None:
        if len(columns := np.flatnonzero(prior_variance == 0)):
            warn(
                f"In column {columns[0]}, the rows vary no more than their noise explains. So the "
                "fitted prior is one point, and the posterior's intervals have zero width, though "
                "the data cannot show that all rows are equal. Use EmpiricalBayes, whose intervals "
                "allow for that.",
                NarrowPosteriorWarning,
            )
