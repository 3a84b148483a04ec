"""The distributions of new rows, and what is done about cells that training never had."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.runtime import row_chunks, single_threaded_blas, warn
from .._distributions.batch import BatchDistribution
from ..exceptions import ExtrapolationWarning
from ._features import Features
from ._model.conditional import ConditionalModel
from ._model.mixture import TargetMixture

_UNKNOWN = (
    "have a label or a gap that the training rows did not. Those rows get a wider distribution, as "
    "if the cell could be any of the column's values."
)
_BEYOND = (
    "lie far outside the training range. The model knows nothing of such rows, so do not trust "
    "their intervals."
)


class Prediction(NamedTuple):
    """The distributions, and the number of unknown and of far cells in each column."""

    mixture: TargetMixture
    n_unknown: np.ndarray
    n_beyond: np.ndarray

    def warn_of_new_cells(self, names: list[Any]) -> None:
        """Name the columns that have such cells. A date gives its name to several."""
        for counts, text in ((self.n_unknown, _UNKNOWN), (self.n_beyond, _BEYOND)):
            found: dict[Any, int] = {}
            for j in np.flatnonzero(counts):
                found.setdefault(names[j], counts[j])
            if listed := [f"{count} of column {name!r}" for name, count in found.items()]:
                shown = ", ".join(listed[:5] + ["..."] * (len(listed) > 5))
                warn(f"Some cells of X ({shown}) {text}", ExtrapolationWarning)


def predict_mixture(
    model: ConditionalModel, features: Features, X: np.ndarray, given: np.ndarray
) -> Prediction:
    """Return the distributions of the rows of `X`. `given` holds the user's predictions."""
    result, (n_unknown, n_beyond) = None, np.zeros((2, X.shape[1]), dtype=int)
    is_learnt, chances = features.lone_labels(X.shape[1])
    with single_threaded_blas():
        for rows in row_chunks(len(X), X.shape[1], 2**20):
            found = model.distribution(features.inputs(X[rows]), given[rows])
            new = features.new_cells(X[rows]) & model.uses_own_learners
            unknown = new & ~is_learnt
            if (some := unknown.any(axis=1)).any():
                inputs = features.inputs(features.fillings(X[rows][some], unknown[some]))
                copies = model.distribution(inputs, np.empty((len(inputs.codes), 0)))
                found.put(some, copies.merge_copies(int(some.sum())))
            if result is None:
                result = found.take(np.zeros(len(X), dtype=np.intp))
            result.put(rows, found)
            n_unknown += new.sum(axis=0)
            n_beyond += features.beyond(X[rows]).sum(axis=0)
    assert result is not None
    # A column with rare labels will meet some new ones, which is no cause for a warning.
    usual = 3 * (chances * len(X) + (chances > 0))
    return Prediction(result, n_unknown * (n_unknown > usual), n_beyond)


def log_likelihoods(mixture: TargetMixture, y: np.ndarray) -> np.ndarray:
    """Return the log probability of each target that has one, and the log density of the others."""
    values, penalties = mixture.target.scored_as(y)
    distribution = BatchDistribution(mixture)
    logs = np.maximum(distribution.logpmf(values), np.log(1e-300))
    if not mixture.target.is_discrete:
        densities = np.maximum(distribution.logpdf(values), -1e300)
        logs = np.where(np.isin(values, mixture.atoms), logs, densities)
    return np.asarray(logs + penalties)
