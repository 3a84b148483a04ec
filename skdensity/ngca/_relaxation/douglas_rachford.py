"""Problem (11) by over-relaxed Douglas-Rachford splitting.

Three copies of the unknown X = J Z J' each meet one simple condition: one is PSD, one is in the ℓ1
ball, and M = U X U' carries the objective. A step treats each copy alone, then projects the three
back on the linear relations between them. The costly part is the eigendecomposition that projects
on the PSD cone, so between one and the next a few steps use that projection's linearisation.

Only the eigenvectors of negative eigenvalues, the directions that J leaves out and those that U
sees take part in such a step, so it needs no product of two square matrices.

Each copy is stored as its primal value plus its multiplier divided by the penalty.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs, null_space

from .problem import RelaxationBounds, project_on_fantope

# Between 1 and 2. Longer steps converge faster, until they oscillate near 2.
_OVER_RELAXATION = 1.8
# Computing the bounds more often stops sooner after convergence, and costs eigendecompositions.
# While the gap is still wide, they are computed a third as often.
_CHECK_EVERY = 20
# Rarer eigendecompositions make steps cheaper, and the linearisation between them less accurate.
_DIAGONALISE_EVERY = 10
# After this many steps the eigenvectors turn slowly, and are computed half as often. Doing so
# sooner adds steps to the easy problems.
_SETTLED_AFTER = 160
# The first steps move too far for that, so these each pay for an eigendecomposition.
_WARM_UP = frozenset([*range(8), 15, 25, 35])
# The size sought for X relative to its scaled multiplier. It trades progress towards feasibility
# against progress in the objective.
_BALANCE = 1.0
# The weight of the cone's copy beside the ball's. A lower one lets the ℓ1 ball, whose active set
# settles last, move faster, and the cone more slowly. `benchmarks/ngca/speed.py` times the result.
_CONE_WEIGHT = 0.5
# Single precision is twice as fast, and good for gaps down to this.
_SINGLE_PRECISION_GAP = 1e-3


class _DouglasRachford:
    def __init__(self, bounds: RelaxationBounds) -> None:
        self._bounds, problem = bounds, bounds.problem
        dtype = np.float32 if bounds.tol >= _SINGLE_PRECISION_GAP else np.float64
        self._unit = float(problem.lengths[int(bounds.trace)]) ** 2
        self._basis = problem.basis.astype(dtype)
        # M's copy weighs less where a strong signal would make it dominate the other two.
        signal = problem.lengths[: max(int(bounds.trace), 1)]
        self._coupling = min(0.5, self._unit**0.5 / float(np.exp(np.log(signal).mean())))
        image = self._coupling * np.outer(problem.lengths, problem.lengths) / self._unit
        self._image = image.astype(dtype)
        self._gain = image / (1 + _CONE_WEIGHT + image**2)
        self._penalty = 0.3 * problem.n_functions
        self._excluded = null_space(problem.basis.T).astype(dtype)
        self._seen = self._basis[:, : len(image)].copy()
        self._cone, self._ball = np.zeros((2, len(self._basis), len(self._basis)), dtype)
        self._moment, self._level = np.zeros_like(image), 0.0
        self._identity = np.eye(len(image))
        # NumPy's `eigh` would convert to double precision first.
        self._eigh = get_lapack_funcs("syevd", [self._cone])

    def diagonalise(self) -> None:
        """Find the eigenvectors of the cone's copy, and the derivative of its negative part."""
        values, vectors, _ = self._eigh(self._basis.T @ self._cone @ self._basis)
        negative = values < 0
        self._root = vectors[:, ~negative] * np.sqrt(values[~negative])
        self._vectors = self._basis @ vectors
        self._negative_vectors = self._vectors[:, negative]
        self._shares = values[negative, None] / (values[negative, None] - np.abs(values))

    def project_copies(self) -> None:
        """Find the part of each copy that meets its condition. The rest is its multiplier."""
        rotated = self._negative_vectors.T @ self._cone @ self._vectors
        half = self._negative_vectors @ (self._shares * rotated @ self._vectors.T)
        self._cone_primal = self._cone - (half + half.T)
        size = self._bounds.problem.n_functions
        self._level = l1_threshold(self._ball[:size, :size], self._level)
        self._ball_primal = self._ball - _beyond_constraints(self._ball, size, self._level)
        rate, identity = self._penalty * self._coupling, self._identity
        self._projector = project_on_fantope(identity + rate * self._moment, self._bounds.trace)
        self._moment_primal = self._moment + (identity - self._projector) / rate

    def project_on_relations(self) -> None:
        """Reflect the copies, project them on their linear relations, and step towards that."""
        weight, excluded, seen = 1 + _CONE_WEIGHT, self._excluded, self._seen
        # The consensus is built as a half plus its transpose. Rounding would otherwise grow a skew
        # part, which the eigendecomposition does not see.
        half = (self._ball_primal - self._ball / 2) / weight
        half += (self._cone_primal - self._cone / 2) * (_CONE_WEIGHT / weight)
        # On the directions that U sees, M's copy joins the mean of the other two, entry by entry.
        block = 2 * (seen.T @ half @ seen)
        misfit = 2 * self._moment_primal - self._moment - self._image * block
        change = self._gain * misfit
        half += seen @ (change / 2).astype(half.dtype) @ seen.T
        outside = excluded.T @ half
        half -= excluded @ (2 * outside - outside @ excluded @ excluded.T)
        consensus = half + half.T
        self._cone += _OVER_RELAXATION * (consensus - self._cone_primal)
        self._ball += _OVER_RELAXATION * (consensus - self._ball_primal)
        self._moment += _OVER_RELAXATION * (self._image * (block + change) - self._moment_primal)

    def rebalance(self) -> None:
        """Change the penalty so that X and its scaled multiplier are of like size."""
        dual = np.linalg.norm(self._ball - self._ball_primal)
        ratio = _BALANCE * dual / (np.linalg.norm(self._ball_primal) + 1e-30)
        factor = float(np.clip(ratio, 0.3, 3))
        self._penalty *= factor
        for copy, primal in (
            (self._cone, self._cone_primal),
            (self._ball, self._ball_primal),
            (self._moment, self._moment_primal),
        ):
            copy[:] = primal + (copy - primal) / factor

    def offer(self) -> None:
        axes = self._bounds.problem.axes
        self._bounds.offer_root(self._root)
        dual = (self._ball - self._ball_primal).astype(np.float64)
        self._bounds.offer_projector(
            axes @ self._projector @ axes.T, dual * self._penalty * self._unit
        )


def _beyond_constraints(lifted: np.ndarray, size: int, level: float) -> np.ndarray:
    """Return `lifted` less its projection on the ℓ1 ball and the bound on the trailing trace."""
    beyond = np.zeros_like(lifted)
    lifted[:size, :size].clip(-level, level, out=beyond[:size, :size])
    if size < len(lifted):
        excess = max(float(np.trace(lifted[size:, size:])) - 1, 0.0)
        np.fill_diagonal(beyond[size:, size:], excess / (len(lifted) - size))
    return beyond


def l1_threshold(matrix: np.ndarray, guess: float = 0.0) -> float:
    """Return the soft threshold that projects `matrix` on the unit ℓ1 ball.

    The norm after thresholding is convex and piecewise linear in the threshold. So Newton's method
    rises to the root from its first step on, and ends exactly, in a few steps from a good `guess`.
    """
    sizes, level = np.abs(matrix).ravel(), guess
    for step in itertools.count():
        above = sizes > level
        count = int(np.count_nonzero(above))
        root = max((float(sizes @ above.astype(sizes.dtype)) - 1) / max(count, 1), 0.0)
        if step and root <= level * (1 + 10 * np.finfo(sizes.dtype).eps):
            break
        level = root
    return level


def solve_by_splitting(
    bounds: RelaxationBounds, max_iter: int, callback: Callable[[], object]
) -> None:
    """Narrow `bounds`. The bounds are in double precision, whatever the steps are in."""
    splitting, rebalance_at, check_at = _DouglasRachford(bounds), 10, _CHECK_EVERY
    while bounds.n_iter < max_iter and not bounds.converged:
        bounds.n_iter += 1
        check = bounds.n_iter in (check_at, max_iter)
        interval = _DIAGONALISE_EVERY * (2 if bounds.n_iter > _SETTLED_AFTER else 1)
        if check or bounds.n_iter in _WARM_UP or bounds.n_iter % interval == 0:
            splitting.diagonalise()
        splitting.project_copies()
        if check:
            splitting.offer()
            is_near = bounds.gap < 1.5 * bounds.tol * bounds.lower
            check_at += _CHECK_EVERY if is_near else 3 * _CHECK_EVERY
        if bounds.n_iter == rebalance_at:
            splitting.rebalance()
            rebalance_at *= 2
        splitting.project_on_relations()
        callback()
