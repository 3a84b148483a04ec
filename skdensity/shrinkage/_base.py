"""What the shrinkage estimators share."""

from __future__ import annotations

import math

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from .._core.estimator import Estimator
from .._core.runtime import warn
from .._tables.per_row import PerRowMixin
from ..exceptions import MisfitWarning, NarrowPosteriorWarning
from ._counts import CountRows
from ._normal import NormalRows

# A row moves by the posterior mean of its error, and no error is this many times its usual size.
_FARTHEST = 7.0


class Shrinkage(OneToOneFeatureMixin, PerRowMixin, Estimator):
    """A transformer from noisy estimates to posterior means, column for column."""

    def _record_solve(self, n_iter: int, converged: bool = True) -> None:
        """Set what every fit reports. These rules solve no convex program, so they have no gap."""
        self.n_iter_, self.converged_, self.dual_gap_ = max(n_iter, 1), converged, math.nan

    def _shrunk(self, rows: NormalRows | CountRows, means: np.ndarray) -> np.ndarray:
        """Return the posterior `means`, with a warning if some are far from their own rows."""
        if count := np.count_nonzero((rows.distances(means) > _FARTHEST).any(axis=1)):
            warn(
                f"{count} row(s) lie far beyond the fitted prior, which pulls them back by more "
                f"than {_FARTHEST:g} standard errors. Use skdensity.EmpiricalBayes, which leaves "
                "such a row near its own value.",
                MisfitWarning,
            )
        return means

    def _warn_if_posterior_is_a_point(self, prior_variance: np.ndarray) -> None:
        if len(columns := np.flatnonzero(prior_variance == 0)):
            warn(
                f"In column {columns[0]}, the rows vary no more than their noise explains. So the "
                "fitted prior is one point, and the posterior's intervals have zero width, though "
                "the data cannot show that all rows are equal. Use EmpiricalBayes, whose intervals "
                "allow for that.",
                NarrowPosteriorWarning,
            )
