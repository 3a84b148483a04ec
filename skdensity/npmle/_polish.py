"""Newton steps on weights and atoms together, which leave one sharp atom on each peak of S.

An atom's move is written m_j / π_j, with π_j its new weight. The gradient of Σ w_i log f_i - Σ π_j
is then S(u_j) - 1 in π_j and ∇S(u_j) in m_j, and minus its Hessian is

    JᵀJ + blockdiag(-∇²S(u_j) / π_j),

which is positive semidefinite wherever each atom sits on a peak of S. Elsewhere the blocks are
replaced by their absolute values. Levenberg-Marquardt damping is added to them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ._cells import cell_means, nearest_neighbours, squared_lengths
from ._fisher import Fisher
from ._frames import Frames
from ._gradient import Mixture, Shape, evaluate
from ._sample import Sample
from ._weights import LEAST_CURVATURE, ROUNDING, gain, reweigh

_LONGEST_MOVE = 1.0  # In widths.
_FIRST_DAMPING, _WARM_DAMPING, _LEAST_DAMPING = 1e-2, 1e-6, 1e-10
_SMALL_GAIN = 1e-4  # Only steps that gain or lose less than this are worth correcting.
_MANY_COORDINATES = 300  # From here on, a step of EM is much cheaper than a Newton step.


class Polisher:
    """Joint Newton steps, with the damping carried from one call to the next."""

    def __init__(self, sample: Sample, warm: bool) -> None:
        self._sample = sample
        self._guide = sample.stages[-1] if sample.stages else None
        self._damping = _WARM_DAMPING if warm else _FIRST_DAMPING

    def polish(self, mixture: Mixture, target: float, max_steps: int) -> Mixture:
        """Step until S is within `target` of 1, and of being level, at every atom."""
        if mixture.atoms.size > _MANY_COORDINATES:
            mixture = self._relax(mixture)
        for _ in range(max_steps):
            mixture = merge_twins(self._sample, mixture)
            frames = Frames(self._sample.box, mixture.atoms, mixture.shape)
            if max(np.abs(mixture.support - 1).max(), np.abs(frames.rises).max()) <= target:
                return mixture
            if (result := self._step(mixture, frames)) is None:
                break
            mixture = result
        if (np.spacing(np.abs(mixture.atoms)) > target * mixture.shape.width).any():
            # The floats are too coarse for the atoms to settle, but the weights can make up for it.
            return reweigh(self._sample, mixture, mixture.atoms[:0], np.zeros(0), shaped=True)
        return mixture

    def _relax(self, mixture: Mixture) -> Mixture:
        """Take steps of EM, on atoms and weights, until Newton's model is worth its cost."""
        for _ in range(20):
            value, slope, _, information = mixture.shape
            moves = np.linalg.solve(information, slope[:, :, None])[:, :, 0] / value[:, None]
            if mixture.weights @ (squared_lengths(moves, information) + (value - 1) ** 2) < 2e-3:
                break
            atoms = self._sample.confine(mixture.atoms + moves)
            result = evaluate(self._sample, atoms, mixture.weights * value, shaped=True)
            if self._sample.weights @ (result.log_fit - mixture.log_fit) <= 0:
                break
            mixture = result
        return mixture

    def _step(self, mixture: Mixture, frames: Frames) -> Mixture | None:
        """Return a better mixture, raising the damping until there is one."""
        fisher = self._fisher(mixture)
        for _ in range(6):
            step, expected = _propose(mixture, frames, fisher, self._damping)
            for length in (1.0, 0.4) if expected > 0 else ():
                result = self._move(mixture, frames, length * step)
                result, actual = self._correct(mixture, result, length * expected / 2)
                if actual < 0.01 * length * expected - ROUNDING:
                    continue
                if length < 1 and actual < 0.3 * expected:
                    self._damping *= 10
                elif length == 1 and actual > expected / 2 - ROUNDING:
                    self._damping = max(self._damping / 10, _LEAST_DAMPING)
                return result
            if self._guide is None:
                self._damping = max(10 * self._damping, 0.1 * np.median(np.abs(frames.bends)))
            else:
                # The summary may be misleading, as it can be about an atom that few rows support.
                self._guide = None
                fisher = self._fisher(mixture)
        self._damping = _FIRST_DAMPING
        return None

    def _fisher(self, mixture: Mixture) -> Fisher:
        if self._guide is not None:
            mixture = evaluate(self._guide, mixture.atoms, mixture.weights, shaped=False)
        return Fisher(self._guide or self._sample, mixture, mixture.atoms, moving=True)

    def _correct(self, origin: Mixture, result: Mixture, wanted: float) -> tuple[Mixture, float]:
        """Bring a step back to the floor of its valley, and return it with its gain.

        With many rows, atoms can shift together at almost no cost, but only along a curve. A long
        step leaves that curve, and must not be judged until stiff steps have brought it back.
        """
        actual = gain(self._sample, origin, result)
        for _ in range(3):
            if not ROUNDING < wanted - actual < _SMALL_GAIN:
                break
            frames = Frames(self._sample.box, result.atoms, result.shape)
            damping = math.sqrt(wanted - actual)
            step, expected = _propose(result, frames, self._fisher(result), damping)
            if expected <= 0 or actual + 1.5 * expected < 0:
                break
            trial = self._move(result, frames, step)
            if (better := gain(self._sample, origin, trial)) <= actual:
                break
            result, actual = trial, better
        return result, actual

    def _move(self, mixture: Mixture, frames: Frames, step: np.ndarray) -> Mixture:
        weights = mixture.weights + step[:, 0]
        kept = weights > 0
        moves = step[:, 1:] / np.where(kept, weights, np.inf)[:, None]
        moves /= np.maximum(1.0, frames.lengths(moves) / _LONGEST_MOVE)[:, None]
        atoms = self._sample.confine(mixture.atoms + moves)
        return evaluate(self._sample, atoms[kept], weights[kept], shaped=True)


def _propose(
    mixture: Mixture, frames: Frames, fisher: Fisher, damping: float
) -> tuple[np.ndarray, float]:
    """Return the step, with a row (Δπ, m) for each atom, and the gain that the model expects."""
    k, d = mixture.atoms.shape
    stiffness = np.abs(frames.bends) + damping + np.abs(frames.rises) / _LONGEST_MOVE
    stiffness /= mixture.weights[:, None]
    blocks = np.zeros((k, 1 + d, 1 + d))
    blocks[:, 0, 0] = LEAST_CURVATURE + damping**2 / mixture.weights
    blocks[:, 1:, 1:] = (frames.duals * stiffness[:, None]) @ frames.duals.transpose(0, 2, 1)
    curvature = fisher.plus(blocks)
    gradient = np.column_stack([mixture.support - 1, frames.slope]).ravel()
    lower = np.column_stack([-mixture.weights, np.full((k, d), -np.inf)]).ravel()
    fixed = np.column_stack([np.zeros(k, dtype=bool), frames.pinned])
    for _ in range(3):
        step, expected = curvature.maximise(gradient, lower, fixed.ravel())
        step = step.reshape(k, 1 + d)
        # An atom that loses its weight cannot also move. If that matters, solve without it.
        lost = (step[:, 0] <= -mixture.weights) & ~fixed[:, 0]
        if np.abs(step[lost, 1:] * frames.slope[lost]).sum() <= 0.02 * expected:
            break
        fixed[lost] = True
    return step, expected if (step[:, 0] > -mixture.weights).any() else 0.0


def merge_twins(sample: Sample, mixture: Mixture) -> Mixture:
    """Merge the atoms that share one peak of S, unless that lowers the likelihood."""
    atoms, weights, shape = mixture.atoms, mixture.weights, mixture.shape
    for _ in range(4):
        if (groups := _twin_groups(atoms, weights, shape)) is None:
            break
        first = np.unique(groups, return_index=True)[1]
        atoms = atoms[first] + cell_means((atoms - atoms[first][groups]).T, groups, weights).T
        shape = shape.take(first)._replace(slope=cell_means(shape.slope.T, groups, weights).T)
        weights = np.bincount(groups, weights)
    if len(atoms) == len(mixture.atoms):
        return mixture
    result = evaluate(sample, sample.confine(atoms), weights, shaped=True)
    return result if gain(sample, mixture, result) >= -ROUNDING else mixture


def _twin_groups(atoms: np.ndarray, weights: np.ndarray, shape: Shape) -> np.ndarray | None:
    """Label the groups of twins, if there are any.

    Joining two atoms a distance δ apart gains in proportion to the slopes that draw them
    together, and loses in proportion to δ⁴.
    """
    if (k := len(atoms)) < 2:
        return None
    own, other = np.arange(k), nearest_neighbours(atoms, shape.width, 1)[:, 0]
    offsets, metric = atoms[other] - atoms, shape.information
    squares = np.maximum(squared_lengths(offsets, metric), squared_lengths(offsets, metric[other]))
    squares = np.minimum(squares, 1.0)
    share = weights[other] / (weights + weights[other])
    pull = np.einsum("kd,kd->k", shape.slope - shape.slope[other], offsets)
    twins = (other[other] == own) & (squares < 0.25) & (pull > share * (1 - share) * squares**2)
    twins |= (squares < 1e-8) | ((squares < 1e-2) & (pull > squares**2))
    if not twins.any():
        return None
    links = sparse.coo_matrix((np.ones(twins.sum()), (own[twins], other[twins])), (k, k))
    return connected_components(links, directed=False)[1]
