"""Newton steps on the weights alone, and on weights and atoms together.

Both maximise Σ w_i log f_i - Σ π_j over π ≥ 0, whose maximiser sums to 1 by itself. Its gradient in
π_j is S(u_j) - 1. For the joint step, an atom's move is written m_j / π_j, with π_j its new weight.
The gradient in m_j is then ∇S(u_j), and minus the Hessian is

    JᵀJ + blockdiag(-∇²S(u_j) / π_j),

which is positive semidefinite wherever each atom sits on a peak of S. Elsewhere the blocks are
replaced by their absolute values, and Levenberg-Marquardt damping is added to them.
"""

from __future__ import annotations

import numpy as np

from ._cells import nearest_neighbours
from ._fisher import Fisher
from ._gradient import Mixture, Shape, evaluate
from ._quadratic import maximise_quadratic
from ._sample import Sample

_ROUNDING = 1e-13  # Of the mean log-likelihood.
_LONGEST_MOVE = 1.0  # In widths.
_LEAST_DAMPING = 1e-10
T = {"v": 0}


def reweigh(
    sample: Sample, mixture: Mixture, points: np.ndarray, values: np.ndarray, shaped: bool
) -> Mixture:
    """Take a constrained Newton step on the weights of the atoms and of new `points`.

    `values` is S at those points. Atoms left without weight are dropped.
    """
    atoms = np.concatenate([mixture.atoms, points])
    weights = np.append(mixture.weights, np.zeros(len(points)))
    gradient = np.append(mixture.support, values) - 1
    fisher = Fisher(sample, mixture, atoms, moving=False)
    curvature = fisher.plus(np.full((len(atoms), 1, 1), 1e-10))
    step, _ = maximise_quadratic(curvature, gradient, -weights)
    for length in 0.5 ** np.arange(12):
        trial = weights + length * step
        if (kept := trial > 0).any():
            result = evaluate(sample, atoms[kept], trial[kept], shaped)
            if gain(sample, mixture, result) >= 0.1 * length * (gradient @ step) - _ROUNDING:
                return result
    return mixture


def gain(sample: Sample, before: Mixture, after: Mixture) -> float:
    """Return the rise of the mean log-likelihood, or -inf if the step abandons a row.

    A light row can lose almost all of its likelihood in a step that pays overall, and Newton's
    method would then win it back by no more than a factor of 2 a step.
    """
    change = after.log_fit - before.log_fit
    if change.min() < -2:
        fallen = np.flatnonzero(change < -2)
        if (np.log(sample.weights[fallen]) > after.log_fit[fallen] + 1).any():
            return -np.inf
    return float(sample.weights @ change)


class Frames:
    """At each point, axes in which the local metric is the identity and ∇²S is diagonal.

    A coordinate that presses against the box is `pinned`, and has no slope or coupling.
    """

    def __init__(self, sample: Sample, points: np.ndarray, shape: Shape) -> None:
        lower, upper = sample.box
        _, slope, hessian, metric = shape
        self.pinned = ((points <= lower) & (slope <= 0)) | ((points >= upper) & (slope >= 0))
        if self.pinned.any():
            coupled = ~(self.pinned[:, :, None] | self.pinned[:, None, :])
            metric = metric * (coupled | np.eye(len(lower), dtype=bool))
            slope = slope * ~self.pinned
            hessian = np.where(coupled, hessian, -metric)
        self.slope = slope
        if len(lower) == 1:
            self.axes, self.duals, self.bends = metric**-0.5, metric**0.5, (hessian / metric)[:, 0]
        else:
            factor = np.linalg.cholesky(metric)
            inverse = np.linalg.inv(factor)
            self.bends, turn = np.linalg.eigh(inverse @ hessian @ inverse.transpose(0, 2, 1))
            self.axes, self.duals = inverse.transpose(0, 2, 1) @ turn, factor @ turn
        self.rises = np.einsum("kda,kd->ka", self.axes, slope)

    def lengths(self, moves: np.ndarray) -> np.ndarray:
        """Return the lengths of moves, in widths."""
        return np.linalg.norm(np.einsum("kda,kd->ka", self.duals, moves), axis=1)


class Polisher:
    """Joint Newton steps, with the damping carried from one call to the next."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._damping = 1e-2

    def polish(self, mixture: Mixture, target: float, max_steps: int) -> Mixture:
        """Step until S is within `target` of 1, and of being level, at every atom."""
        for _ in range(max_steps):
            assert mixture.shape is not None
            frames = Frames(self._sample, mixture.atoms, mixture.shape)
            residual = max(np.abs(mixture.support - 1).max(), np.abs(frames.rises).max())
            if T["v"] > 1:
                print(
                    "     k",
                    len(mixture.atoms),
                    "res %.1e damp %.1e" % (residual, self._damping),
                    "ll %.12f" % (self._sample.weights @ mixture.log_fit),
                )
            if residual <= target:
                break
            merged = merge_twins(self._sample, mixture, frames)
            result = self._step(mixture, frames) if merged is None else merged
            if result is None:
                break
            mixture = result
        return mixture

    def _step(self, mixture: Mixture, frames: Frames) -> Mixture | None:
        fisher = Fisher(self._sample, mixture, mixture.atoms, moving=True)
        for _ in range(8):
            atoms, weights, expected = self._propose(mixture, frames, fisher)
            if expected > 0:
                result = evaluate(self._sample, atoms, weights, shaped=True)
                actual = gain(self._sample, mixture, result)
                if actual >= 0.01 * expected - _ROUNDING:
                    if actual > 0.5 * expected - _ROUNDING:
                        self._damping = max(self._damping / 10, _LEAST_DAMPING)
                    return result
            self._damping = max(10 * self._damping, 0.1 * np.median(np.abs(frames.bends)))
            if T["v"] > 1:
                print("        reject", expected, expected > 0 and actual)
        self._damping = 1e-2
        return None

    def _propose(
        self, mixture: Mixture, frames: Frames, fisher: Fisher
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return new atoms and weights, and the gain that the quadratic model expects."""
        k, d = mixture.atoms.shape
        stiffness = np.abs(frames.bends) + self._damping + np.abs(frames.rises) / _LONGEST_MOVE
        stiffness /= mixture.weights[:, None]
        blocks = np.zeros((k, 1 + d, 1 + d))
        blocks[:, 0, 0] = 1e-10
        blocks[:, 1:, 1:] = (frames.duals * stiffness[:, None]) @ frames.duals.transpose(0, 2, 1)
        curvature = fisher.plus(blocks)
        gradient = np.column_stack([mixture.support - 1, frames.slope]).ravel()
        lower = np.column_stack([-mixture.weights, np.full((k, d), -np.inf)]).ravel()
        fixed = np.column_stack([np.zeros(k, dtype=bool), frames.pinned])
        for _ in range(3):
            step, expected = maximise_quadratic(curvature, gradient, lower, fixed.ravel())
            step = step.reshape(k, 1 + d)
            weights = mixture.weights + step[:, 0]
            # An atom that loses its weight cannot also move: solve again without it.
            lost = (weights <= 0) & ~fixed[:, 0]
            if not lost.any():
                break
            fixed[lost] = True
        kept = weights > 0
        moves = step[:, 1:] / np.where(kept, weights, np.inf)[:, None]
        moves /= np.maximum(1.0, frames.lengths(moves) / _LONGEST_MOVE)[:, None]
        atoms = self._sample.confine(mixture.atoms + moves)
        return atoms[kept], weights[kept], expected if kept.any() else 0.0


def merge_twins(sample: Sample, mixture: Mixture, frames: Frames) -> Mixture | None:
    """Merge pairs of atoms that share one peak of S, if there are any and the likelihood rises.

    Joining two atoms a distance δ apart gains in proportion to the slopes that draw them
    together, and loses in proportion to δ⁴.
    """
    atoms, weights = mixture.atoms, mixture.weights
    if len(atoms) < 2 or mixture.shape is None:
        return None
    first, second = np.arange(len(atoms)), nearest_neighbours(atoms, mixture.shape.width, 1)[:, 0]
    offsets = atoms[second] - atoms
    distance = np.maximum(frames.lengths(offsets), frames.lengths(offsets[second])[second])
    total = weights + weights[second]
    share = weights[second] / total
    pull = np.einsum("kd,kd->k", frames.slope - frames.slope[second], offsets)
    worthwhile = (pull > share * (1 - share) * distance**4) | (distance < 1e-4)
    twins = (second[second] == first) & (first < second) & (distance < 0.5) & worthwhile
    if not twins.any():
        return None
    atoms, weights = atoms + (twins * share)[:, None] * offsets, np.where(twins, total, weights)
    kept = np.setdiff1d(first, second[twins])
    result = evaluate(sample, atoms[kept], weights[kept], shaped=True)
    return result if gain(sample, mixture, result) >= -_ROUNDING else None
