"""The learners together, fitted on each fold.

The additive model comes first. The others learn what it leaves, so that they need not rebuild a
trend from steps, and the forest and the kernel learn the targets themselves too, which costs
nothing more.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import parallel_map
from .._features import Inputs
from .._folds import Splits
from .additive import AdditiveModel, average_additive, fit_additive
from .boosting import BoostedTrees, BoostingSettings, boost
from .forest import Forest, fit_forest, join_forests
from .kernel import KernelModel, fit_kernel, tune_kernel


class EnsembleSettings(NamedTuple):
    """The trees of the final forest, the fewest rows of a leaf, and whether to fit all learners."""

    n_trees: int = 80
    least_leaf: int = 2
    complete: bool = True
    n_jobs: int | None = None


class Ensemble(NamedTuple):
    """An additive model and a forest, and in a complete ensemble a kernel and boosted trees."""

    additive: AdditiveModel
    forest: Forest
    kernel: KernelModel | None
    boosted: BoostedTrees | None

    def predict(self, inputs: Inputs) -> np.ndarray:
        """Return the predictions, of shape (n_rows, n_predictions, n_outputs)."""
        trend = self.additive.predict(inputs)
        parts = [trend[:, None], _both(self.forest.predict(_with_trend(inputs, trend)), trend)]
        if self.kernel is not None and self.boosted is not None:
            parts.append(_both(self.kernel.predict(inputs.tempered), trend))
            parts.append((trend + self.boosted.predict(inputs.tempered))[:, None])
        return np.concatenate(parts, axis=1)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {name: part and part.to_state() for name, part in self._asdict().items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Ensemble:
        """Undo `to_state`."""
        return cls(
            AdditiveModel.from_state(state["additive"]),
            Forest.from_state(state["forest"]),
            state["kernel"] and KernelModel.from_state(state["kernel"]),
            state["boosted"] and BoostedTrees.from_state(state["boosted"]),
        )


def fit_ensemble(
    inputs: Inputs,
    sources: np.ndarray,
    targets: np.ndarray,
    folds: Splits,
    settings: EnsembleSettings,
    rng: np.random.Generator,
) -> tuple[Ensemble, np.ndarray]:
    """Return the ensemble, and what its `predict` would give for each held-out entry."""
    models = fit_additive(inputs, sources, targets, folds.training)
    trends = np.array([model.predict(inputs) for model in models])
    additive = average_additive([models[fit] for fit in folds.final])
    held_rows = [folds.rows[folds.held_out(fit)] for fit in range(len(models))]
    order = np.argsort(np.concatenate([folds.held_out(fit) for fit in range(len(models))]))
    trend = trends[folds.fits, folds.rows]

    def grow(task: tuple[int, np.random.Generator]) -> tuple[Forest, np.ndarray, np.ndarray]:
        fit, own = task
        X, both = _with_trend(inputs, trends[fit]), np.hstack([targets, targets - trends[fit]])
        n_trees = settings.n_trees // (len(folds.final) if fit in folds.final else 4)
        forest, importances = fit_forest(
            X, both, folds.training[fit], n_trees, settings.least_leaf, own
        )
        return forest, importances[:-1], forest.predict(X[held_rows[fit]])

    in_parallel = functools.partial(parallel_map, n_jobs=settings.n_jobs, prefer="threads")
    forests, importances, found = zip(
        *in_parallel(grow, enumerate(rng.spawn(len(models)))), strict=True
    )
    forest = join_forests([forests[fit] for fit in folds.final])
    parts = [trend[:, None], _both(np.concatenate(found)[order], trend)]
    if not settings.complete:
        return Ensemble(additive, forest, None, None), np.concatenate(parts, axis=1)

    X = inputs.tempered
    tuned = tune_kernel(X, targets[:, 0], folds.training[-1], importances[-1], rng)

    def smooth(fits: Any) -> KernelModel:
        both = np.hstack([targets, targets - trends[fits].mean(axis=0)])
        weights, scales = folds.training[fits].max(axis=0), np.array(importances)[fits].mean(axis=0)
        return fit_kernel(X, both, weights, scales, tuned, rng)

    found = [smooth([fit]).predict(X[rows]) for fit, rows in enumerate(held_rows) if len(rows)]
    parts.append(_both(np.concatenate(found)[order], trend))
    boosted, held_out = boost(
        X,
        functools.partial(_squared_error, targets.T[:, None]),
        np.ascontiguousarray(trends.transpose(2, 0, 1)),
        folds,
        _boosting_settings(len(X)),
        rng,
    )
    parts.append(held_out[:, None])
    return Ensemble(additive, forest, smooth(folds.final), boosted), np.concatenate(parts, axis=1)


def _boosting_settings(n_rows: int) -> BoostingSettings:
    """More rows can fill deeper trees, and more of them."""
    depth = int(np.clip(round(np.log2(n_rows) / 2 - 1), 2, 7))
    return BoostingSettings(depth, 0.2, int(np.clip(3 * np.sqrt(n_rows), 30, 800)), 8)


def _squared_error(targets: np.ndarray, predictions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    residuals = targets - predictions
    return np.einsum("ijk,ijk->jk", residuals, residuals), residuals


def _with_trend(inputs: Inputs, trend: np.ndarray) -> np.ndarray:
    return np.hstack([inputs.tempered, trend[:, :1]], dtype=np.float32)


def _both(outputs: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """Return two predictions from outputs for the targets and for what the trend leaves."""
    direct, left = np.split(outputs, 2, axis=1)
    return np.stack([direct, trend + left], axis=1)
