"""Limited-memory BFGS on weights and atoms together, for mixtures of many atoms.

A step costs one pass over the rows, and a Newton step as much as twenty or more. So these steps do
the early work, while atoms still merge and vanish, and leave the last digits to Newton's method.

They raise Σ w_i log f_i - Σ π_j in the variables 2√π_j and u_j, in which no weight has a bound.
The first guess of the inverse Hessian is the one that makes a step that of EM. The passes are in
single precision.
"""

from __future__ import annotations

import numpy as np

from .._certificate.gradient_function import DiscreteMixture, evaluate_mixture
from .._data.sample import ArrangedSample
from .merging import merge_atoms_on_one_peak

# Steps between two mergers of atoms. Each merger makes steps cheaper, and ends the memory.
_STEPS_A_CYCLE = 12
_MOST_CYCLES = 20
# Once a cycle gains less per row, Newton's method is the faster, whatever the target.
_LEAST_GAIN = 1e-6
# A cycle gains up to this many times what one step of EM would, which decides whether to begin.
_GAIN_OVER_EM = 30
# An atom that is losing weight is dropped below this share of the lightest row's. If that was
# wrong, the search for peaks brings it back.
_LEAST_WEIGHT = 0.02


def quasi_newton_steps(
    sample: ArrangedSample, mixture: DiscreteMixture, target: float
) -> DiscreteMixture:
    """Improve a mixture that has first derivatives, until a cycle gains under `target` squared."""
    gradient, least_gain = _gradient(sample, mixture), max(_LEAST_GAIN, target**2)
    em_gain = np.vdot(gradient, _em_step(mixture, _inverse_metric(mixture), gradient))
    if _GAIN_OVER_EM * em_gain < least_gain:
        return mixture
    exact, sample = sample, sample.in_single_precision()
    mixture = _evaluate(sample, mixture.atoms, mixture.weights)
    for _ in range(_MOST_CYCLES):
        before = sample.weights @ mixture.log_marginal
        mixture = _cycle(sample, mixture)
        light = mixture.weights < _LEAST_WEIGHT * sample.weights.min()
        if not (kept := ~light | (mixture.mean_ratio > 1)).all():
            mixture = _evaluate(sample, mixture.atoms[kept], mixture.weights[kept])
        mixture = merge_atoms_on_one_peak(sample, mixture, with_hessian=False)
        if sample.weights @ mixture.log_marginal - before < least_gain:
            break
    return evaluate_mixture(exact, mixture.atoms, mixture.weights, with_derivatives=True)


def _cycle(sample: ArrangedSample, mixture: DiscreteMixture) -> DiscreteMixture:
    """Take steps from an empty memory. Arrays of variables have a row (2√π, u) for each atom."""
    inverse_metric, start = _inverse_metric(mixture), mixture
    gradient, memory = _gradient(sample, mixture), list[tuple[np.ndarray, np.ndarray, float]]()
    for _ in range(_STEPS_A_CYCLE):
        step, factors = gradient.copy(), []
        for move, change, curvature in reversed(memory):
            factors.append(np.vdot(move, step) / curvature)
            step -= factors[-1] * change
        step = _em_step(start, inverse_metric, step)
        if memory:
            _, change, curvature = memory[-1]
            step *= curvature / np.vdot(change, _em_step(start, inverse_metric, change))
        for (move, change, curvature), factor in zip(memory, reversed(factors), strict=True):
            step += (factor - np.vdot(change, step) / curvature) * move
        if (result := _line_search(sample, mixture, step)) is None:
            break
        move = _variables(result) - _variables(mixture)
        change = gradient - (gradient := _gradient(sample, result))
        if (curvature := float(np.vdot(move, change))) > 0:
            memory.append((move, change, curvature))
        mixture = result
    return mixture


def _line_search(
    sample: ArrangedSample, mixture: DiscreteMixture, step: np.ndarray
) -> DiscreteMixture | None:
    """Return the first mixture along `step` that is better, if there is one."""
    roots = np.sqrt(mixture.weights)
    for length in (1.0, 0.3, 0.1):
        # A weight falls at most a hundredfold, so that no row loses its atom in one step.
        weights = np.maximum(roots + length * step[:, 0] / 2, roots / 10) ** 2
        atoms = sample.clip_to_box(mixture.atoms + length * step[:, 1:])
        result = _evaluate(sample, atoms, weights)
        if sample.weights @ (result.log_marginal - mixture.log_marginal) > 0:
            return result
    return None


def _evaluate(sample: ArrangedSample, atoms: np.ndarray, weights: np.ndarray) -> DiscreteMixture:
    return evaluate_mixture(sample, atoms, weights, with_derivatives=True, with_hessian=False)


def _variables(mixture: DiscreteMixture) -> np.ndarray:
    return np.column_stack([2 * np.sqrt(mixture.weights), mixture.atoms])


def _gradient(sample: ArrangedSample, mixture: DiscreteMixture) -> np.ndarray:
    """Return the gradient, without the parts that point out of the box."""
    atoms, weights, slope = mixture.atoms, mixture.weights, mixture.derivatives.slope
    outward = np.where(slope > 0, atoms >= sample.box[1], atoms <= sample.box[0])
    return np.column_stack(
        [(mixture.mean_ratio - 1) * np.sqrt(weights), weights[:, None] * slope * ~outward]
    )


def _inverse_metric(mixture: DiscreteMixture) -> np.ndarray:
    return np.linalg.inv(mixture.derivatives.information)


def _em_step(
    mixture: DiscreteMixture, inverse_metric: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """Multiply by the first guess of the inverse Hessian."""
    value = np.maximum(mixture.mean_ratio, 1.0)
    moves = np.einsum("kab,kb->ka", inverse_metric, gradient[:, 1:])
    return np.column_stack(
        [gradient[:, 0] / np.sqrt(value), moves / (mixture.weights * value)[:, None]]
    )
