"""The chance of each point mass, such as an amount of exactly zero, given the features."""

from __future__ import annotations

import numpy as np
from scipy.special import log_softmax

from .._model.conditional import Gate, signs_of_atoms
from .location_scale import fit_blend, make_terms, relevant_penalties
from .training import Training

# So many of the commonest atoms are learnt one by one. The others follow from those and the target.
_MOST_LEARNT = 3


def fit_gate(data: Training, atoms: np.ndarray, scores: np.ndarray) -> tuple[Gate, np.ndarray]:
    """Return the gate, and its chances for the held-out entries. `scores` are the targets'."""
    folds, marks = data.folds, data.y[:, None] == atoms
    classes = np.c_[marks, ~marks.any(axis=1)][folds.rows]
    learners, predictions, blends = None, np.empty((len(classes), 0, 0)), np.empty((1, 0))
    if data.can_learn:
        commonest = np.argsort(-folds.training.sum(axis=0) @ marks, kind="stable")[:_MOST_LEARNT]
        # The first output guides the learners, and the score is scaled like the others.
        targets = np.c_[marks[:, commonest], scores / 4]
        learners, predictions = data.learn(targets)
        pairs = zip(predictions.transpose(2, 0, 1), targets[folds.rows].T, strict=True)
        blends = np.array([fit_blend(*pair, folds.weights, robust=False) for pair in pairs]).T
    signs = signs_of_atoms(predictions, blends, data.given[:, :, 0])
    terms = make_terms(signs, folds.weights, 0, 0)
    coefficients = _multinomial(design := terms.of(signs), classes, folds.weights)
    chances = np.exp(log_softmax(design @ coefficients, axis=1))
    return Gate(atoms, learners, blends, terms, coefficients), chances


def _multinomial(design: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return coefficients of shape (n_terms, n_classes), with a last column of 0.

    Half a row is added to each class, so that none is ever certain.
    """
    (_, p), k = design.shape, classes.shape[1] - 1
    shares = (classes * weights.sum() + 0.5) / (weights.sum() + (k + 1) / 2)
    theta, penalties = np.zeros((p, k)), np.r_[np.zeros(k), np.ones((p - 1) * k)]
    totals = weights @ shares
    theta[0] = np.log(totals[:-1] / totals[-1])

    def objective(trial: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(np.c_[design @ trial, np.zeros(len(design))], axis=1)
        return penalties @ trial.ravel() ** 2 / 2 - weights @ (shares * logs).sum(axis=1), np.exp(
            logs
        )

    for step in range(30):
        chances = objective(theta)[1][:, :-1]
        outer = (design[:, :, None] * chances[:, None]).reshape(len(design), -1)
        curvature = ((design.T * weights) @ outer).reshape(p, 1, p, k) * np.eye(k)[:, None]
        curvature = curvature.reshape(p * k, -1) - (outer.T * weights) @ outer
        if step > 1:
            penalties = relevant_penalties(theta.ravel(), curvature, penalties)
        gradient = (
            (design.T * weights) @ (chances - shares[:, :-1])
        ).ravel() + penalties * theta.ravel()
        move = np.linalg.solve(curvature + np.diag(penalties), gradient).reshape(p, k)
        before, gain = objective(theta)[0], gradient @ move.ravel()
        while objective(theta - move)[0] > before + 1e-9 * abs(before):
            move /= 2
        theta -= move
        if step > 5 and gain < 0.01:
            break
    return np.c_[theta, np.zeros(p)]
