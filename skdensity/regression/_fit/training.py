"""The training rows, as the steps of a fit pass them on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._features import Inputs
from .._folds import Splits
from .._learners.ensemble import Ensemble, EnsembleSettings, fit_ensemble

# With fewer distinct rows than this, only the target's own distribution is fitted.
FEWEST_ROWS = 8


class Training(NamedTuple):
    """The distinct rows, their folds, and the user's predictions of each held-out entry."""

    inputs: Inputs
    sources: np.ndarray
    y: np.ndarray
    folds: Splits
    given: np.ndarray
    """Of shape (n_entries, n_regressors, n_axes). There may be no regressors."""
    groups: np.ndarray | None
    settings: EnsembleSettings
    rng: np.random.Generator
    is_forecast: bool = False
    """Whether the folds extrapolate, so that their biases say nothing of the next one's."""

    @property
    def has_enough_rows(self) -> bool:
        """Whether anything can be learnt from held-out predictions."""
        fitted = np.count_nonzero(self.folds.training, axis=1).min(initial=len(self.y))
        return bool(len(self.folds.rows) >= FEWEST_ROWS and fitted >= 2)

    @property
    def can_learn(self) -> bool:
        """Whether our own learners have enough rows, and an input."""
        return self.has_enough_rows and len(self.sources) > 0

    def learn(self, targets: np.ndarray) -> tuple[Ensemble, np.ndarray]:
        """Return our learners of these columns, and their predictions of the held-out entries."""
        return fit_ensemble(self.inputs, self.sources, targets, self.folds, self.settings, self.rng)

    def independent_weights(self, errors: np.ndarray) -> np.ndarray:
        """Return the entries' weights, over the design effect of errors that a group shares."""
        weights = self.folds.weights
        if self.groups is None:
            return weights
        terms = weights * errors
        totals = np.bincount(self.groups[self.folds.rows], terms)
        return np.asarray(weights / max(totals @ totals / (terms @ terms + 1e-300), 1.0))

    def restricted(self, kept: np.ndarray) -> Training:
        """Return the rows that a mask keeps."""
        return self._replace(
            inputs=self.inputs.take(kept),
            y=self.y[kept],
            folds=self.folds.restricted(kept),
            groups=None if self.groups is None else self.groups[kept],
            given=self.given[kept[self.folds.rows]],
        )
