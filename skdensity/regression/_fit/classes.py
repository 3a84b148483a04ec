"""The fit of a target's classes: learners on each fold, and their pooling on the held-out rows."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from .._learners.additive import average_additive, fit_additive
from .._learners.forest import fit_forest
from .._learners.shares import ShareForest, shares_by_group
from .._model.classes import Classes, ClassLearners, ClassModel
from .training import Training

# The classes that the additive model learns one by one, and the outputs that guide a tree's splits.
_MOST_LEARNT, _MOST_OUTPUTS = 30, 6
# The fewest rows of a leaf in each forest, and its share of the trees.
_FORESTS = ((1, 0.7), (8, 0.4))
# The most pairs of a held-out row and a class on which the learners are pooled.
_MOST_PAIRS = 2**19


def fit_classes(data: Training, n_classes: int) -> ClassModel:
    """Fit the chances of the codes `data.y`. Their order, if they have one, is of use."""
    folds, y = data.folds, data.y.astype(np.intp)
    totals = np.bincount(y, folds.training[folds.final].mean(axis=0), n_classes) + 1e-3
    margin = totals / totals.sum()
    commonest = np.argsort(-margin, kind="stable")[: min(_MOST_LEARNT, n_classes - 1)]
    classes = Classes(margin, ndtri(margin.cumsum() - margin / 2), commonest)
    if not data.can_learn:
        return ClassModel(classes, None, np.empty(0), np.log(margin))

    targets = np.c_[classes.scores[y], y[:, None] == commonest]
    additive = fit_additive(data.inputs, data.sources, targets, folds.training)
    # Random projections of the indicators keep the distances between the classes.
    spread = np.eye(n_classes) if n_classes <= _MOST_OUTPUTS else _directions(n_classes, data.rng)
    guide = np.c_[classes.scores / 2, spread][y] if n_classes > 2 else targets[:, :1]
    entries = data.rng.permutation(len(folds.rows))[: max(_MOST_PAIRS // n_classes, 200)]
    entries, fitted, terms = entries[np.argsort(folds.fits[entries], kind="stable")], [], []
    for fit, weights in enumerate(folds.training):
        used, trend = weights > 0, additive[fit].predict(data.inputs)
        X, forests = np.hstack([data.inputs.tempered, trend[:, :1]], dtype=np.float32), []
        n_trees = data.settings.n_trees / (len(folds.final) if fit in folds.final else 4)
        for least_leaf, share in _FORESTS:
            trees, _ = fit_forest(X, guide, weights, round(share * n_trees), least_leaf, data.rng)
            forests.append(ShareForest.filled(trees, X[used], y[used], weights[used], n_classes))
        tables = [
            shares_by_group(codes[used], y[used], weights[used], (codes.max() + 1, n_classes))
            for codes in data.inputs.codes.T
        ]
        fitted.append(ClassLearners(additive[fit], forests, tables))
        held = folds.rows[entries[folds.fits[entries] == fit]]
        terms.append(classes.terms(*fitted[-1].predict(data.inputs.take(held))))
    pooled = _pool(np.hstack(terms), y[folds.rows[entries]], folds.weights[entries], margin)
    additives, all_forests, all_tables = zip(*(fitted[fit] for fit in folds.final), strict=True)
    learners = ClassLearners(
        average_additive(list(additives)),
        [ShareForest.joined(each) for each in zip(*all_forests, strict=True)],
        [sum(each[1:], each[0]) / len(each) for each in zip(*all_tables, strict=True)],
    )
    return ClassModel(classes, learners, *pooled)


def _directions(n_classes: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(n_classes, _MOST_OUTPUTS)) / np.sqrt(_MOST_OUTPUTS)


def _pool(
    terms: np.ndarray, y: np.ndarray, weights: np.ndarray, margin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and the intercepts of a conditional logit, with normal priors.

    A held-out row is missing from its own class's share, which a negative coefficient would
    exploit. So there are none. A tenth of a row is spread over all classes, so none is certain.
    """
    (p, n, k), total = terms.shape, weights.sum()
    observed = np.tile(0.1 * margin / total, (n, 1))
    observed[np.arange(n), y] += 1 - 0.1 / total
    observed *= weights[:, None]
    # In these units the curvature is about 1 at the start.
    deviations = terms - (terms @ margin)[:, :, None]
    units = np.sqrt(np.r_[deviations**2 @ margin @ weights, total * margin] + 1)
    # Classes lead, since NumPy is slow to sum along a short last axis.
    flat, observed = terms.transpose(0, 2, 1).reshape(p, -1), observed.T.copy()

    def loss(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        theta = scaled / units
        logs = (theta[:p] @ flat).reshape(k, n) + (theta[p:] + np.log(margin))[:, None]
        chances = np.exp(logs := logs - logs.max(axis=0))
        sums = chances.sum(axis=0)
        excess = chances * (weights / sums) - observed
        gradient = np.r_[flat @ excess.ravel(), excess.sum(axis=1)] + theta
        value = weights @ np.log(sums) - observed.ravel() @ logs.ravel() + theta @ theta / 2
        return float(value), gradient / units

    bounds = [(0.0, np.inf)] * p + [(-np.inf, np.inf)] * k
    options = {"maxiter": 200, "gtol": 0.01, "ftol": 1e-7}
    found = minimize(loss, np.zeros(p + k), jac=True, bounds=bounds, options=options)
    theta = found.x / units
    return theta[:p], theta[p:] + np.log(margin)
