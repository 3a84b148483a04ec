"""The candidates of one part of the stack, each with its distribution for the held-out entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._learners.ensemble import Ensemble, fit_ensemble
from .._model.component import Component, Form
from .._model.conditional import Part, TargetCandidate, placed
from .location_scale import cross_fitted, fit_blend, fit_location_scale
from .residuals import (
    FEWEST_FOR_A_SHAPE,
    ResidualFit,
    draw_residuals,
    fit_residuals,
    fit_shape,
    normal_residual,
    residual_quantiles,
    student_residual,
)
from .target import TargetFit
from .training import Training

# With fewer rows, locations and scales are judged on rows that they were not fitted to.
_FEW_ROWS = 300
# The forest of the spread: its trees, and the fewest rows of a leaf. See `regression_constants`.
_SPREAD_TREES, _SPREAD_LEAF = 40, 8


class Trial(NamedTuple):
    """A candidate, the fit of its residuals, and its component for the held-out entries."""

    candidate: TargetCandidate
    residual_fit: ResidualFit
    held_out: Component


def fit_part(data: Training, target_fit: TargetFit, gated: bool) -> tuple[Part, list[Trial]]:
    """Return the learners, and a trial of the target's own distribution and of one on each axis."""
    target, axes, folds = target_fit.target, target_fit.axes, data.folds
    limits, trials = (target.low, target.high), [_plain_trial(data, target_fit)]
    if gated and target.is_discrete:
        limits, trials = (float(target.shifted(target_fit.atoms, 1)[0]), target.high), []
    if not (data.can_learn or (data.has_enough_rows and data.given.size)):
        return Part(gated, None, None, []), trials

    # In a forecast, the target's own distribution has seen the future.
    trials = [] if data.is_forecast else trials
    targets = np.column_stack([axis.forward(data.y)[0] for axis in axes])
    learners, predictions = (None, data.given) if data.given.size else data.learn(targets)
    targets = targets[folds.rows]
    errors = targets.copy()
    for k, column in enumerate(errors.T):
        blend = fit_blend(predictions[:, :, k], column, folds.weights, anchored=data.is_forecast)
        column -= blend[0] + predictions[:, :, k] @ blend[1:]
    spread_learners, spreads = _learn_spread(data, errors)
    weights, y = data.independent_weights(errors[:, 0]), data.y[folds.rows]
    is_complete = data.settings.complete
    for k, axis in enumerate(axes):
        cells, own = target_fit.cells(y, axis, limits), (predictions[:, :, k], spreads[:, :, k])
        placement = fit_location_scale(*own, targets[:, k], cells, weights, data.is_forecast)
        if weights.sum() < (_FEW_ROWS if is_complete else FEWEST_FOR_A_SHAPE):
            entries = folds._replace(weights=weights).of_entries()
            location, scale = cross_fitted(*own, targets[:, k], cells, entries, data.is_forecast)
        else:
            location, scale = placement.predict(*own)
        residuals = draw_residuals(cells, location, scale, data.rng)
        residual_fit = (fit_residuals if is_complete else residual_quantiles)(residuals, weights)
        form = Form(axis, residual_fit.scores, limits, not target.is_discrete)
        component = placed(form, location, scale, np.empty((len(y), 0)))
        trials.append(
            Trial(TargetCandidate(0.0, form, k, placement, None), residual_fit, component)
        )
    return Part(gated, learners, spread_learners, []), trials


def _plain_trial(data: Training, target_fit: TargetFit) -> Trial:
    """Return the target's own distribution. A continuous one is widened if its rows are few."""
    target, n = target_fit.target, len(data.folds.rows)
    n_rows = data.folds.training.sum(axis=1).max()
    fit = normal_residual() if target.is_discrete else student_residual(n_rows, 1.0)
    form = Form(target_fit.axes[0], fit.scores, (target.low, target.high), not target.is_discrete)
    component = Component(form, np.zeros(n), np.ones(n), np.empty((n, 0)))
    return Trial(TargetCandidate(0.0, form, 0, None, None), fit, component)


def _learn_spread(data: Training, errors: np.ndarray) -> tuple[Ensemble | None, np.ndarray]:
    """Return learners of the size of the held-out `errors`, and their own held-out predictions."""
    if not data.can_learn:
        return None, np.empty((len(errors), 0, errors.shape[1]))
    # The root of an error's size has light tails, and unlike its logarithm no pole at 0.
    sizes, folds = np.sqrt(np.abs(errors)) + 1e-9, data.folds
    sizes /= np.average(sizes, axis=0, weights=folds.weights)
    n_trees = min(_SPREAD_TREES, data.settings.n_trees // 2)
    settings = data.settings._replace(n_trees=n_trees, least_leaf=_SPREAD_LEAF, complete=False)
    inputs = data.inputs.take(folds.rows)
    return fit_ensemble(inputs, data.sources, sizes, folds.of_entries(), settings, data.rng)


def with_shape(trial: Trial, data: Training, target_fit: TargetFit) -> Trial | None:
    """Return the trial with a shape factor, if one helps the held-out rows."""
    folds, component, target = data.folds, trial.held_out, target_fit.target
    if not (data.can_learn and data.settings.complete) or len(folds.rows) < FEWEST_FOR_A_SHAPE:
        return None
    y, rows = data.y[folds.rows], np.arange(len(folds.rows))
    if target.is_discrete:
        low, high = (component.tail(target.cut(y, side), rows, False) for side in ("left", "right"))
    else:
        ends = (
            component.unbounded(y + half * target_fit.resolution, rows)[0] for half in (-0.5, 0.5)
        )
        low, high = (signed + np.signbit(signed) for signed in ends)
    levels = low + data.rng.random(len(y)) * (high - low)
    trees, shape = fit_shape(data.inputs.tempered[folds.rows], levels, folds.of_entries(), data.rng)
    if not len(trees.values):
        return None
    held_out = Component(component.form, component.location, component.scale, shape)
    return Trial(trial.candidate._replace(shape=trees), trial.residual_fit, held_out)
