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
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ._cells import cell_means, nearest_neighbours, squared_lengths
from ._fisher import Fisher
from ._gradient import Mixture, Shape, evaluate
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
    step, _ = curvature.maximise(gradient, -weights, np.zeros(len(atoms), dtype=bool))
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
        if mixture.atoms.size > T.get("em", 300):
            mixture = self._relax(mixture)
        for _ in range(max_steps):
            mixture = merge_twins(self._sample, mixture)
            frames = Frames(self._sample, mixture.atoms, mixture.shape)
            residual = max(np.abs(mixture.support - 1).max(), np.abs(frames.rises).max())
            if T["v"] > 1:
                import time
                print("     k", len(mixture.atoms), "res %.1e damp %.1e" % (residual, self._damping), "ll %.12f" % (self._sample.weights @ mixture.log_fit), time.process_time())
            if residual <= target or (result := self._step(mixture, frames)) is None:
                break
            mixture = result
        if residual > target and (np.spacing(np.abs(mixture.atoms)) > target * mixture.shape.width).any():
            # The floats are too coarse for the atoms to settle, but the weights can make up for it.
            return reweigh(self._sample, mixture, mixture.atoms[:0], np.zeros(0), shaped=True)
        return mixture

    def _relax(self, mixture: Mixture) -> Mixture:
        """Take steps of EM, on atoms and weights, until Newton's model is worth its cost."""
        for _ in range(20):
            value, slope, _, information = mixture.shape
            moves = np.linalg.solve(information, slope[:, :, None])[:, :, 0] / value[:, None]
            distance = np.sqrt(np.einsum("kd,kd->k", moves, slope) / value)
            if mixture.weights @ (distance**2 + (value - 1) ** 2) < T.get("emtol", 2e-3):
                break
            atoms = self._sample.confine(mixture.atoms + moves)
            result = evaluate(self._sample, atoms, mixture.weights * value, shaped=True)
            if self._sample.weights @ (result.log_fit - mixture.log_fit) <= 0:
                break
            mixture = result
        return mixture

    def _step(self, mixture: Mixture, frames: Frames) -> Mixture | None:
        fisher = Fisher(self._sample, mixture, mixture.atoms, moving=True)
        for _ in range(6):
            step, expected = self._propose(mixture, frames, fisher)
            for length in (1.0, 0.4) if expected > 0 else ():
                result = self._move(mixture, frames, length * step)
                actual = gain(self._sample, mixture, result)
                if actual >= 0.01 * length * expected - _ROUNDING:
                    if length < 1 and actual < 0.3 * expected:
                        self._damping *= 10
                    elif length == 1 and actual > 0.5 * expected - _ROUNDING:
                        self._damping = max(self._damping / 10, _LEAST_DAMPING)
                    return result
                if T["v"] > 1:
                    print("        reject", length, expected, actual)
            self._damping = max(10 * self._damping, 0.1 * np.median(np.abs(frames.bends)))
        self._damping = 1e-2
        return None

    def _propose(self, mixture: Mixture, frames: Frames, fisher: Fisher) -> tuple[np.ndarray, float]:
        """Return the step, with a row (Δπ, m) for each atom, and the gain that the model expects."""
        k, d = mixture.atoms.shape
        stiffness = np.abs(frames.bends) + self._damping + np.abs(frames.rises) / _LONGEST_MOVE
        stiffness /= mixture.weights[:, None]
        blocks = np.zeros((k, 1 + d, 1 + d))
        blocks[:, 0, 0] = 1e-10 + self._damping**2 / mixture.weights
        blocks[:, 1:, 1:] = (frames.duals * stiffness[:, None]) @ frames.duals.transpose(0, 2, 1)
        curvature = fisher.plus(blocks)
        gradient = np.column_stack([mixture.support - 1, frames.slope]).ravel()
        lower = np.column_stack([-mixture.weights, np.full((k, d), -np.inf)]).ravel()
        fixed = np.column_stack([np.zeros(k, dtype=bool), frames.pinned])
        for _ in range(T.get("resolve", 3)):
            step, expected = curvature.maximise(gradient, lower, fixed.ravel())
            step = step.reshape(k, 1 + d)
            # An atom that loses its weight cannot also move. If that matters, solve without it.
            lost = (step[:, 0] <= -mixture.weights) & ~fixed[:, 0]
            if np.abs(step[lost, 1:] * frames.slope[lost]).sum() <= T.get("lost", 0.05) * expected:
                break
            fixed[lost] = True
        return step, expected if (step[:, 0] > -mixture.weights).any() else 0.0

    def _move(self, mixture: Mixture, frames: Frames, step: np.ndarray) -> Mixture:
        weights = mixture.weights + step[:, 0]
        kept = weights > 0
        moves = step[:, 1:] / np.where(kept, weights, np.inf)[:, None]
        moves /= np.maximum(1.0, frames.lengths(moves) / _LONGEST_MOVE)[:, None]
        atoms = self._sample.confine(mixture.atoms + moves)
        return evaluate(self._sample, atoms[kept], weights[kept], shaped=True)


def merge_twins(sample: Sample, mixture: Mixture) -> Mixture:
    """Merge the atoms that share one peak of S, unless that lowers the likelihood.

    Joining two atoms a distance δ apart gains in proportion to the slopes that draw them
    together, and loses in proportion to δ⁴.
    """
    atoms, weights, shape = mixture.atoms, mixture.weights, mixture.shape
    slope, metric, width = shape.slope, shape.information, shape.width
    for _ in range(4):
        if len(atoms) < 2:
            break
        own, other = np.arange(len(atoms)), nearest_neighbours(atoms, width, 1)[:, 0]
        offsets = atoms[other] - atoms
        squares = np.maximum(squared_lengths(offsets, metric), squared_lengths(offsets, metric[other]))
        share = weights[other] / (weights + weights[other])
        pull = np.einsum("kd,kd->k", slope - slope[other], offsets)
        mutual = (other[other] == own) & (squares < 0.25)
        twins = (mutual & (pull > share * (1 - share) * squares**2)) | (squares < 1e-8)
        twins |= (squares < 1e-2) & (pull > squares**2)
        if not twins.any():
            break
        links = sparse.coo_matrix((np.ones(twins.sum()), (own[twins], other[twins])), (len(own),) * 2)
        groups = connected_components(links, directed=False)[1]
        first = np.unique(groups, return_index=True)[1]
        atoms = atoms[first] + cell_means((atoms - atoms[first][groups]).T, groups, weights).T
        slope = cell_means(slope.T, groups, weights).T
        weights, metric, width = np.bincount(groups, weights), metric[first], width[first]
    if len(atoms) == len(mixture.atoms):
        return mixture
    result = evaluate(sample, atoms, weights, shaped=True)
    return result if gain(sample, mixture, result) >= -_ROUNDING else mixture
