"""Steps on the weights of a mixture: constrained Newton, and EM.

Both raise Σ w_i log f_i - Σ π_j over π ≥ 0, whose maximiser sums to 1 by itself. Its gradient in
π_j is S(u_j) - 1.
"""

from __future__ import annotations

import numpy as np

from ._fisher import Fisher
from ._gradient import Mixture, evaluate, support_function
from ._sample import Sample

ROUNDING = 1e-13  # Of the mean log-likelihood.
LEAST_CURVATURE = 1e-10  # Gives the model a maximum in the weight of an atom that no row is near.
_STEEP = 3.0  # A value of S. Newton's method only doubles a likelihood in each step; EM can jump.


def add_atoms(
    sample: Sample, mixture: Mixture, points: np.ndarray, values: np.ndarray, shaped: bool
) -> Mixture:
    """Offer weight to new `points`, where S has `values`."""
    if (steep := values > _STEEP).any():
        atoms = np.concatenate([mixture.atoms, points[steep]])
        weights = np.append(mixture.weights, np.full(steep.sum(), 0.1 / len(sample)))
        mixture = expectation_maximisation(sample, evaluate(sample, atoms, weights, False), 2)
        points = points[~steep]
        values = support_function(sample, mixture.log_fit, points)
    return reweigh(sample, mixture, points, values, shaped)


def reweigh(
    sample: Sample, mixture: Mixture, points: np.ndarray, values: np.ndarray, shaped: bool
) -> Mixture:
    """Take a constrained Newton step on the weights of the atoms and of new `points`.

    Atoms left without weight are dropped.
    """
    atoms = np.concatenate([mixture.atoms, points])
    weights = np.append(mixture.weights, np.zeros(len(points)))
    gradient = np.append(mixture.support, values) - 1
    fisher = Fisher(sample, mixture, atoms, moving=False)
    curvature = fisher.plus(np.full((len(atoms), 1, 1), LEAST_CURVATURE))
    step, _ = curvature.maximise(gradient, -weights, np.zeros(len(atoms), dtype=bool))
    for length in 0.5 ** np.arange(12):
        trial = weights + length * step
        if (kept := trial > 0).any():
            result = evaluate(sample, atoms[kept], trial[kept], shaped)
            if gain(sample, mixture, result) >= 0.1 * length * (gradient @ step) - ROUNDING:
                return result
    return evaluate(sample, mixture.atoms, mixture.weights * mixture.support, shaped)


def expectation_maximisation(sample: Sample, mixture: Mixture, n_steps: int) -> Mixture:
    """Take steps of EM: each weight is multiplied by S at its atom."""
    for _ in range(n_steps):
        weights = mixture.weights * mixture.support
        kept = weights > 1e-60
        mixture = evaluate(sample, mixture.atoms[kept], weights[kept], shaped=False)
    return mixture


def gain(sample: Sample, before: Mixture, after: Mixture) -> float:
    """Return the rise of the mean log-likelihood, or -inf if the step abandons a row.

    A light row can lose almost all of its likelihood in a step that pays overall, and Newton's
    method would then be slow to win it back.
    """
    change = after.log_fit - before.log_fit
    if change.min() < -2:
        fallen = np.flatnonzero(change < -2)
        if (np.log(sample.weights[fallen]) > after.log_fit[fallen] + 1).any():
            return -np.inf
    return float(sample.weights @ change)
