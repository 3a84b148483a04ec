"""Whether, and how often, the target repeats a value that the trees vote for."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..._columns.score_map import ScoreMap
from .._learners.forest import join_forests
from .._learners.votes import N_FAVOURITES, Voters, fit_voters
from .._model.axis import Axis
from .._model.component import Form
from .._model.repeats import Repeats, rules_of_chance
from .residuals import normal_residual
from .target import OPEN, TargetFit
from .training import Training
from .weights import stack_weights

_N_TREES, _N_LIGHT_TREES = 60, 20
# The votes must add so much log-likelihood to the held-out rows: in all, and per row.
_LEAST_GAIN, _LEAST_GAIN_PER_ROW = 3.0, 0.02


def fit_repeats(
    data: Training, target_fit: TargetFit, logs: np.ndarray
) -> tuple[Repeats, Any] | None:
    """Return the repeats and their solve, if they add to the held-out log-likelihoods `logs`."""
    folds, target, X = data.folds, target_fit.target, data.inputs.tempered
    y, n_fits = data.y[folds.rows], len(folds.training)
    is_mass = target.is_discrete | np.isin(data.y, target_fit.atoms)
    if not data.can_learn or not 1 < len(np.unique(data.y)) <= 0.95 * len(data.y):
        return None
    # A continuous target's component is as high as if it filled the usual gap between two values.
    gap = float(np.median(np.diff(np.unique(data.y))))
    width = target_fit.resolution / 20 if target.is_discrete else gap / np.sqrt(2 * np.pi)
    log_height = np.where(is_mass[folds.rows], 0.0, -np.log(gap))
    in_all = _N_TREES if data.settings.complete else _N_LIGHT_TREES
    n_trees = max(in_all // max(len(folds.final), 4), N_FAVOURITES)
    found, by_rule, done = (
        [],
        np.empty((len(y), len(rules_of_chance(np.ones((1, 1)))))),
        np.full(len(y), False),
    )
    for fit in range(n_fits):
        size = in_all // len(folds.final) if fit in folds.final else n_trees
        found.append(fit_voters(X, data.y, folds.training[fit], max(size, N_FAVOURITES), data.rng))
        if not len(held := folds.held_out(fit)):
            continue
        values, shares = found[-1].favourites(X[folds.rows[held]])
        chances = rules_of_chance(shares)
        hits = (chances * (values == y[held, None])).sum(axis=2)
        both = np.array([logs[held], log_height[held]])[:, None]
        by_rule[held] = logsumexp(
            both, axis=0, b=[np.maximum(1 - chances.sum(axis=2), 1e-12), hits]
        ).T
        done[held] = True
        weights = folds.weights[done]
        rule_weights, solve = stack_weights(by_rule[done], weights)
        gain = weights @ (logsumexp(by_rule[done], axis=1, b=rule_weights) - logs[done])
        # Most targets fail on the first fold, which spares the other trees.
        if gain < _LEAST_GAIN_PER_ROW * weights.sum() + _LEAST_GAIN * done.mean():
            return None
    # Half a row is kept for a value that nobody voted for.
    doubt = 0.5 / (folds.weights.sum() + 1)
    rule_weights = (1 - doubt) * rule_weights + doubt * (np.arange(len(rule_weights)) == 0)
    voters = Voters(join_forests([found[fit].trees for fit in folds.final]), found[0].values)
    itself = Axis(ScoreMap(np.array([0.0, 1.0]), np.array([0.0, 1.0]), np.zeros(2), OPEN))
    form = Form(itself, normal_residual().scores, (target.low, target.high), not target.is_discrete)
    return Repeats(voters, rule_weights, form, width), solve
