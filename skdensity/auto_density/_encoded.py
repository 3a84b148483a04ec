"""A fitted `AutoDensity` on the floats of its schema, for the packages that build on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._distributions.batch import BatchDistribution
from ._estimator import AutoDensity
from ._model.given_rows import GivenRows


class EncodedDensity:
    """The methods of `AutoDensity`, with codes for labels and steps for times."""

    def __init__(self, estimator: AutoDensity) -> None:
        self.schema, self._density = estimator._fitted_schema(), estimator._fitted_density()
        self.encode, self.columns = estimator._encoded, self._density.columns
        self.n_features_in_ = len(self.columns)
        self.support_ = np.array([column.limits() for column in self.columns])
        self._nothing = np.full(len(self.columns), np.nan)

    def score_samples(self, X: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of each row."""
        return self._density.log_density(X)

    def sample(self, n_samples: int, random_state: int) -> np.ndarray:
        """Draw whole rows."""
        return self._density.sample(n_samples, self._nothing, np.random.default_rng(random_state))

    def distribution(self, column: int) -> Any:
        """Return the distribution of the column at this position."""
        rows = GivenRows(self._density, column, self._nothing[None], None)
        return BatchDistribution(rows, scalar=True)
