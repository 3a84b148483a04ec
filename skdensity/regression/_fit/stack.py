"""The whole fit: candidates, and the weights that maximise the likelihood of held-out rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._model.conditional import ConditionalModel
from .candidates import Trial, fit_part, with_shape
from .gate import fit_gate
from .repeats import fit_repeats
from .target import TargetFit
from .training import Training
from .weights import stack_weights

# The shape factor's trees were counted on the held-out rows, which flatters it by about this much.
_LEAST_SHAPE_GAIN = 3.0


class ConditionalFit(NamedTuple):
    """The model, and how its convex programs ended."""

    model: ConditionalModel
    gap: float
    n_iter: int
    converged: bool


def fit_conditional(
    data: Training, target_fit: TargetFit, on_progress: Callable[[], object] = lambda: None
) -> ConditionalFit:
    """Fit the distribution of the target, given the inputs."""
    target, atoms, weights = target_fit.target, target_fit.atoms, data.folds.weights
    solves: list[Any] = [target_fit.column_fit]
    if target.column.is_constant:
        return _finished(ConditionalModel(target, [], None, [], None), solves)
    y, is_other = data.y[data.folds.rows], ~np.isin(data.y, atoms)
    rows_of = {} if len(atoms) and not target.is_discrete else {False: data}
    gate, log_chances = None, np.zeros(len(y))
    if len(atoms) and (not rows_of or data.restricted(is_other).has_enough_rows):
        gate, chances = fit_gate(data, atoms, target.column.middle_score(data.y))
        classes = np.where(np.isin(y, atoms), np.searchsorted(atoms, y), len(atoms))
        log_chances = np.log(np.maximum(chances[np.arange(len(y)), classes], 1e-300))
        rows_of[True] = data.restricted(is_other)
        on_progress()
    flattery = np.log(target_fit.left_out_share(y, weights.sum()))

    def log_likelihoods(gated: bool, trial: Trial) -> np.ndarray:
        own = is_other[data.folds.rows] if gated else np.full(len(y), True)
        values, rows, logs = y[own], np.arange(own.sum()), gated * log_chances
        if target.is_discrete:
            masses = trial.held_out.mass(target.cut(values, "left"), target.cut(values), rows)
            logs[own] += np.log(np.maximum(masses, 1e-300))
        else:
            logs[own] += trial.held_out.log_density(values, rows)
        return np.asarray(logs + flattery * (trial.candidate.output == 0))

    parts, trials = {}, []
    for gated, rows in rows_of.items():
        parts[gated], found = fit_part(rows, target_fit, gated)
        trials += [(gated, trial) for trial in found]
        on_progress()
    logs = [log_likelihoods(*each) for each in trials]
    best = int(np.argmax(np.array(logs) @ weights))
    gated, trial = trials[best]
    if shaped := with_shape(trial, rows_of[gated], target_fit):
        gains = (own := log_likelihoods(gated, shaped)) - logs[best]
        if data.independent_weights(gains - gains.mean()) @ gains > _LEAST_SHAPE_GAIN:
            trials.append((gated, shaped))
            logs.append(own)
    shares, solve = stack_weights(np.transpose(logs), weights)
    repeats = None
    if not data.given.size and (
        voted := fit_repeats(data, target_fit, logsumexp(logs, axis=0, b=shares[:, None]))
    ):
        repeats = voted[0]
        solves.append(voted[1])
    on_progress()

    for share, (gated, trial) in zip(shares, trials, strict=True):
        if share:
            parts[gated].candidates.append(trial.candidate._replace(weight=float(share)))
            solves += [] if any(trial.residual_fit is s for s in solves) else [trial.residual_fit]
    kept = [
        part
        if any(each.placement for each in part.candidates)
        else part._replace(learners=None, spread_learners=None)
        for part in parts.values()
        if part.candidates
    ]
    gate = gate if any(part.gated for part in kept) else None
    return _finished(
        ConditionalModel(target, target_fit.axes, gate, kept, repeats), [*solves, solve]
    )


def _finished(model: ConditionalModel, solves: list[Any]) -> ConditionalFit:
    gap, n_iter = sum(solve.gap for solve in solves), sum(solve.n_iter for solve in solves)
    return ConditionalFit(model, float(gap), int(n_iter), all(solve.converged for solve in solves))
