"""Light versions of the regressor, for a package that needs one for each column of a table.

They have an additive model and small forests, and take a fraction of the time.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._columns.fit import FittedColumn
from ._features import Features
from ._fit.classes import fit_classes
from ._fit.stack import ConditionalFit, fit_conditional
from ._fit.target import as_target
from ._fit.training import Training
from ._folds import DistinctRows, distinct_rows, random_folds
from ._learners.ensemble import EnsembleSettings
from ._model.classes import ClassModel
from ._model.conditional import ConditionalModel
from ._model.mixture import TargetMixture

__all__ = [
    "DistinctRows",
    "LightClassifier",
    "LightRegressor",
    "TargetMixture",
    "distinct_rows",
]

# More of either make the links a little sharper, and cost time in proportion.
_N_FOLDS, _N_TREES = 4, 32


class LightClassifier(NamedTuple):
    """The chances of the codes 0, 1, ..., given the columns of `X`."""

    features: Features
    model: ClassModel

    @classmethod
    def fit(
        cls,
        X: np.ndarray,
        is_label: np.ndarray,
        codes: np.ndarray,
        n_classes: int,
        distinct: DistinctRows,
        rng: np.random.Generator,
    ) -> LightClassifier:
        """Fit to the `distinct` rows."""
        features, data = _training(X, is_label, codes, distinct, rng)
        return cls(features, fit_classes(data, n_classes))

    def chances(self, X: np.ndarray) -> np.ndarray:
        """Return the chances, of shape (n_rows, n_classes)."""
        return self.model.chances(self.features.inputs(X))

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"features": self.features.to_state(), "model": self.model.to_state()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> LightClassifier:
        """Undo `to_state`."""
        return cls(Features.from_state(state["features"]), ClassModel.from_state(state["model"]))


class LightRegressor(NamedTuple):
    """The distribution of a number, given the columns of `X`."""

    features: Features
    model: ConditionalModel

    @classmethod
    def fit(
        cls,
        X: np.ndarray,
        is_label: np.ndarray,
        y: np.ndarray,
        column: FittedColumn,
        is_partial: bool,
        distinct: DistinctRows,
        rng: np.random.Generator,
    ) -> tuple[LightRegressor, ConditionalFit]:
        """Fit to the `distinct` rows. Values stay within the column's bulk, and amounts above 0.

        `column` is the fit of `y` alone, or if `is_partial` of some of its cells.
        """
        features, data = _training(X, is_label, y, distinct, rng)
        found = as_target(column, *distinct.observed(y), may_end_early=True)
        # A heavy tail, widened by a large scale, would give absurd draws.
        target, bulk = found.target, column.model.bulk
        low = max(target.low, min(bulk[0], y.min()), 0.0 if y.min() >= 0 else -np.inf)
        high = min(target.high, max(bulk[1], y.max()))
        found = found._replace(target=target._replace(low=float(low), high=float(high)))
        if is_partial and not len(features.sources):
            # A constant prediction lets the column's own distribution be placed and shaped anew.
            data = data._replace(given=np.zeros((len(data.given), 1, len(found.axes))))
        fit = fit_conditional(data, found)
        return cls(features, fit.model), fit

    def distribution(self, X: np.ndarray) -> TargetMixture:
        """Return each row's distribution."""
        given = np.zeros((len(X), int(not len(self.features.sources))))
        return self.model.distribution(self.features.inputs(X), given)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"features": self.features.to_state(), "model": self.model.to_state()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> LightRegressor:
        """Undo `to_state`."""
        model = ConditionalModel.from_state(state["model"])
        return cls(Features.from_state(state["features"]), model)


def _training(
    X: np.ndarray,
    is_label: np.ndarray,
    y: np.ndarray,
    distinct: DistinctRows,
    rng: np.random.Generator,
) -> tuple[Features, Training]:
    """Put the rows in the order of their targets, which `random_folds` needs, and deal them."""
    order = np.argsort(y, kind="stable")
    ordered = DistinctRows(order, order, distinct.weights[order], distinct.observations[order])
    # A label whose rows are all ties is not a lone one.
    features = Features.fit(X.repeat(1 + (distinct.observations > 1), axis=0), is_label)
    folds = random_folds(ordered, _N_FOLDS, rng)
    inputs = features.inputs(X[order])
    settings, given = EnsembleSettings(_N_TREES, complete=False), np.empty((len(folds.rows), 0, 1))
    return features, Training(inputs, features.sources, y[order], folds, given, None, settings, rng)
