"""The constrained Newton step on the weights of a mixture, whose atoms stay where they are.

It raises Σ w_i log f_i - Σ π_j over π ≥ 0, whose maximiser sums to 1 by itself. The gradient in π_j
is S(u_j) - 1, with S the mean likelihood ratio.
"""

from __future__ import annotations

import numpy as np

from .._certificate.gradient_function import DiscreteMixture, evaluate_mixture, mean_ratio_at
from .._data.sample import ArrangedSample
from .em import em_steps
from .fisher_matrix import FisherMatrix

ROUNDING = 1e-13  # The rounding error of the mean log-likelihood. A smaller loss rejects no step.
# Gives the model a maximum in the weight of an atom that no row is near. More would shorten steps.
LEAST_CURVATURE = 1e-10
# A new atom where S exceeds this first gets its weight by EM. That costs a few passes, but Newton's
# method only doubles a row's likelihood in each step, while EM can raise it by any factor.
_EM_ABOVE_RATIO = 3.0


def add_atoms(
    sample: ArrangedSample,
    mixture: DiscreteMixture,
    points: np.ndarray,
    values: np.ndarray,
    with_derivatives: bool,
) -> DiscreteMixture:
    """Add `points`, where S has `values`, as atoms, and improve all the weights."""
    if (high := values > _EM_ABOVE_RATIO).any():
        atoms = np.concatenate([mixture.atoms, points[high]])
        weights = np.append(mixture.weights, np.full(high.sum(), 0.1 / len(sample)))
        mixture = em_steps(sample, evaluate_mixture(sample, atoms, weights, False), 2)
        points = points[~high]
        values = mean_ratio_at(sample, mixture.log_marginal, points)
    return newton_step_on_weights(sample, mixture, points, values, with_derivatives)


def newton_step_on_weights(
    sample: ArrangedSample,
    mixture: DiscreteMixture,
    points: np.ndarray,
    values: np.ndarray,
    with_derivatives: bool,
) -> DiscreteMixture:
    """Take a constrained Newton step on the weights of the atoms and of new `points`.

    Atoms left without weight are dropped.
    """
    atoms = np.concatenate([mixture.atoms, points])
    weights = np.append(mixture.weights, np.zeros(len(points)))
    gradient = np.append(mixture.mean_ratio, values) - 1
    fisher = FisherMatrix(sample, mixture, atoms, moving=False)
    model = fisher.plus(np.full((len(atoms), 1, 1), LEAST_CURVATURE))
    step, _ = model.maximise(gradient, -weights, np.zeros(len(atoms), dtype=bool))
    for length in 0.5 ** np.arange(12):
        trial = weights + length * step
        if (kept := trial > 0).any():
            result = evaluate_mixture(sample, atoms[kept], trial[kept], with_derivatives)
            if (
                likelihood_gain(sample, mixture, result)
                >= 0.1 * length * (gradient @ step) - ROUNDING
            ):
                return result
    return evaluate_mixture(
        sample, mixture.atoms, mixture.weights * mixture.mean_ratio, with_derivatives
    )


def likelihood_gain(
    sample: ArrangedSample, before: DiscreteMixture, after: DiscreteMixture
) -> float:
    """Return the rise of the mean log-likelihood, or -inf if one row loses nearly all.

    A row of little weight can lose almost all of its likelihood in a step that gains overall, and
    Newton's method would then be slow to restore it.
    """
    change = after.log_marginal - before.log_marginal
    if change.min() < -2:
        fallen = np.flatnonzero(change < -2)
        if (np.log(sample.weights[fallen]) > after.log_marginal[fallen] + 1).any():
            return -np.inf
    return float(sample.weights @ change)
