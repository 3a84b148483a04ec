"""Newton steps on weights and atoms together, which leave one atom on each peak of S.

S is the mean likelihood ratio, and JᵀJ the matrix of `_fisher_matrix`.

An atom's move is written m_j / π_j, with π_j its new weight. The gradient of Σ w_i log f_i - Σ π_j
is then S(u_j) - 1 in π_j and ∇S(u_j) in m_j, and minus its Hessian is

    JᵀJ + blockdiag(-∇²S(u_j) / π_j),

which is positive semidefinite wherever each atom sits on a peak of S. Elsewhere the blocks are
replaced by their absolute values. Levenberg-Marquardt damping is added to them.
"""

from __future__ import annotations

import math

import numpy as np

from .._certificate.gradient_function import DiscreteMixture, evaluate_mixture
from .._certificate.local_axes import LocalAxes
from .._data.sample import ArrangedSample
from .fisher_matrix import FisherMatrix
from .merging import merge_atoms_on_one_peak
from .preconditioner import GroupedGram
from .quasi_newton import quasi_newton_steps
from .weights_newton_step import LEAST_CURVATURE, ROUNDING, likelihood_gain, newton_step_on_weights

# In widths. Longer moves arrive sooner, but the quadratic model holds only over about one width.
_LONGEST_MOVE = 1.0
# The damping at a cold start, after quasi-Newton steps, after a fit to a summary, and at its
# lowest. More damping makes a step likelier to be accepted, and convergence slower.
_FIRST_DAMPING, _NEAR_DAMPING, _WARM_DAMPING, _LEAST_DAMPING = 1e-2, 1e-4, 1e-6, 1e-10
# A step is corrected only if it falls short by less than this. Each correction costs a Newton step,
# and seldom makes up for more.
_SMALL_GAIN = 1e-4


class JointNewton:
    """Joint Newton steps, with the damping carried from one call to the next."""

    def __init__(self, sample: ArrangedSample, warm: bool) -> None:
        self._sample = sample
        self._summary = sample.summary
        self._grouped: GroupedGram | None = None
        self._damping = _WARM_DAMPING if warm else _FIRST_DAMPING

    def optimise(self, mixture: DiscreteMixture, target: float, max_steps: int) -> DiscreteMixture:
        """Step until S - 1 and the slope of S are within `target` of 0 at every atom."""
        if mixture.has_many_atoms:
            mixture = quasi_newton_steps(self._sample, mixture, target)
            self._damping = min(self._damping, _NEAR_DAMPING)
        for n_steps in range(max_steps):
            local_axes = LocalAxes(self._sample.box, mixture.atoms, mixture.derivatives)
            if _residual(mixture, local_axes) <= target:
                return mixture if n_steps else merge_atoms_on_one_peak(self._sample, mixture)
            if (result := self._damped_step(mixture, local_axes)) is None:
                mixture = merge_atoms_on_one_peak(self._sample, mixture)
                break
            # Merging comes after the step. A new atom is so light that merging it costs nothing,
            # even where the optimum keeps it apart.
            mixture = merge_atoms_on_one_peak(self._sample, result)
        if (np.spacing(np.abs(mixture.atoms)) > target * mixture.derivatives.width).any():
            # The floats are too coarse for the atoms to converge; the weights can make up for it.
            return newton_step_on_weights(
                self._sample, mixture, mixture.atoms[:0], np.zeros(0), with_derivatives=True
            )
        return mixture

    def _damped_step(
        self, mixture: DiscreteMixture, local_axes: LocalAxes
    ) -> DiscreteMixture | None:
        """Return a better mixture, raising the damping until there is one."""
        fisher = self._fisher(mixture, local_axes)
        for _ in range(6):
            step, expected = _newton_step(mixture, local_axes, fisher, self._damping)
            for length in (1.0, 0.4) if expected > 0 else ():
                result = self._move(mixture, local_axes, length * step)
                result, actual = self._correct_step(mixture, result, length * expected / 2)
                if actual < 0.01 * length * expected - ROUNDING:
                    continue
                if length < 1 and actual < 0.3 * expected:
                    self._damping *= 10
                elif length == 1 and actual > expected / 2 - ROUNDING:
                    self._damping = max(self._damping / 10, _LEAST_DAMPING)
                return result
            if self._summary is None:
                self._damping = max(
                    10 * self._damping, 0.1 * np.median(np.abs(local_axes.curvatures))
                )
            else:
                # The summary may mislead, as it can about an atom with few rows near it.
                finer = self._sample.summaries[-1:]
                self._summary = finer[0] if finer and finer[0] is not self._summary else None
                fisher = self._fisher(mixture, local_axes)
        self._damping = _FIRST_DAMPING
        return None

    def _fisher(self, mixture: DiscreteMixture, local_axes: LocalAxes) -> FisherMatrix:
        residual = _residual(mixture, local_axes)
        if self._summary is not None:
            mixture = evaluate_mixture(
                self._summary, mixture.atoms, mixture.weights, with_derivatives=False
            )
        sample = self._summary or self._sample
        fisher = FisherMatrix(
            sample, mixture, mixture.atoms, moving=True, earlier=self._grouped, residual=residual
        )
        self._grouped = fisher.grouped
        return fisher

    def _correct_step(
        self, origin: DiscreteMixture, result: DiscreteMixture, wanted: float
    ) -> tuple[DiscreteMixture, float]:
        """Apply second-order corrections to a step, and return the result with its gain.

        With many rows, atoms can shift together at almost no cost, but only along a curve. A long
        straight step leaves that curve, so it is judged after damped steps have brought it back.
        """
        actual = likelihood_gain(self._sample, origin, result)
        for _ in range(3):
            if not ROUNDING < wanted - actual < _SMALL_GAIN:
                break
            local_axes = LocalAxes(self._sample.box, result.atoms, result.derivatives)
            damping = math.sqrt(wanted - actual)
            step, expected = _newton_step(
                result, local_axes, self._fisher(result, local_axes), damping
            )
            if expected <= 0 or actual + 1.5 * expected < 0:
                break
            trial = self._move(result, local_axes, step)
            if (better := likelihood_gain(self._sample, origin, trial)) <= actual:
                break
            result, actual = trial, better
        return result, actual

    def _move(
        self, mixture: DiscreteMixture, local_axes: LocalAxes, step: np.ndarray
    ) -> DiscreteMixture:
        weights = mixture.weights + step[:, 0]
        kept = weights > 0
        moves = step[:, 1:] / np.where(kept, weights, np.inf)[:, None]
        moves /= np.maximum(1.0, local_axes.lengths(moves) / _LONGEST_MOVE)[:, None]
        atoms = self._sample.clip_to_box(mixture.atoms + moves)
        return evaluate_mixture(self._sample, atoms[kept], weights[kept], with_derivatives=True)


def _residual(mixture: DiscreteMixture, local_axes: LocalAxes) -> float:
    """Return the most by which S - 1, or the slope of S, differs from 0 at an atom."""
    return max(np.abs(mixture.mean_ratio - 1).max(), np.abs(local_axes.axis_slopes).max())


def _newton_step(
    mixture: DiscreteMixture, local_axes: LocalAxes, fisher: FisherMatrix, damping: float
) -> tuple[np.ndarray, float]:
    """Return the step, with a row (Δπ, m) for each atom, and the gain that the model expects."""
    k, d = mixture.atoms.shape
    move_curvatures = (
        np.abs(local_axes.curvatures) + damping + np.abs(local_axes.axis_slopes) / _LONGEST_MOVE
    )
    move_curvatures /= mixture.weights[:, None]
    blocks = np.zeros((k, 1 + d, 1 + d))
    blocks[:, 0, 0] = LEAST_CURVATURE + damping**2 / mixture.weights
    dual_basis = local_axes.dual_basis
    blocks[:, 1:, 1:] = (dual_basis * move_curvatures[:, None]) @ dual_basis.transpose(0, 2, 1)
    model = fisher.plus(blocks)
    gradient = np.column_stack([mixture.mean_ratio - 1, local_axes.slope]).ravel()
    lower = np.column_stack([-mixture.weights, np.full((k, d), -np.inf)]).ravel()
    fixed = np.column_stack([np.zeros(k, dtype=bool), local_axes.at_bound])
    for _ in range(3):
        step, expected = model.maximise(gradient, lower, fixed.ravel())
        step = step.reshape(k, 1 + d)
        # An atom that loses its weight cannot also move. If that matters, solve without it.
        lost = (step[:, 0] <= -mixture.weights) & ~fixed[:, 0]
        if np.abs(step[lost, 1:] * local_axes.slope[lost]).sum() <= 0.02 * expected:
            break
        fixed[lost] = True
    return step, expected if (step[:, 0] > -mixture.weights).any() else 0.0
