"""Problem (11) by over-relaxed Douglas-Rachford splitting.

Three copies of the unknown each meet one simple condition: Z is PSD, Y = J Z J' is in the ℓ1
ball, and M = U J Z J' U' carries the objective. A step treats each copy alone, then projects the
three back on the linear relations between them. In the basis of `Relaxation`, that projection is
entrywise. The costly part is the eigendecomposition that projects on the PSD cone, so between one
and the next a few steps use that projection's linearisation, which costs four matrix products.

Each copy is stored as its primal value plus its multiplier divided by the penalty.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs

from .problem import RelaxationBounds, project_on_fantope

# Between 1 and 2. Longer steps converge faster, until they oscillate near 2.
_OVER_RELAXATION = 1.8
# Computing the bounds more often stops sooner after convergence, and costs eigendecompositions.
# While the gap is still wide, they are computed a third as often.
_CHECK_EVERY = 20
# Rarer eigendecompositions make steps cheaper, and the linearisation between them less accurate.
_DIAGONALISE_EVERY = 10
# The first steps move too far for that, so these each pay for an eigendecomposition.
_WARM_UP = frozenset([*range(8), 15, 25, 35])
# The size sought for X relative to its scaled multiplier. It trades progress towards feasibility
# against progress in the objective.
_BALANCE = 1.0
# The weight of Z's copy beside Y's. A lower one lets the ℓ1 ball, whose active set settles last,
# move faster, and the cone more slowly. `benchmarks/ngca_speed.py` times the result.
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
        self._penalty = 0.3 * problem.n_functions
        lifted, order = self._basis.shape
        self._cone, self._ball = np.zeros((order, order), dtype), np.zeros((lifted, lifted), dtype)
        self._moment, self._level = np.zeros_like(image), 0.0
        # NumPy's `eigh` would convert to double precision first.
        self._eigh = get_lapack_funcs("syevd", [self._cone])

    def diagonalise(self) -> None:
        """Find the eigenvectors of Z's copy, and the derivative of its negative part."""
        values, self._vectors, _ = self._eigh(self._cone)
        self._root = self._vectors * np.sqrt(np.maximum(values, 0))
        negative, size = np.maximum(-values, 0), np.abs(values) + 1e-30
        self._negative_share = (negative[:, None] + negative) / (size[:, None] + size)

    def project_copies(self) -> None:
        """Split each copy into the part that meets its condition, and its multiplier."""
        rotated = self._vectors.T @ self._cone @ self._vectors
        self._cone_dual = self._vectors @ (self._negative_share * rotated) @ self._vectors.T
        size = self._bounds.problem.n_functions
        self._level = l1_threshold(self._ball[:size, :size], self._level)
        self._ball_dual = _beyond_constraints(self._ball, size, self._level)
        rate, identity = self._penalty * self._coupling, np.eye(len(self._moment))
        self._projector = project_on_fantope(identity + rate * self._moment, self._bounds.trace)
        self._moment_dual = (self._projector - identity) / rate

    def project_on_relations(self) -> None:
        """Reflect the copies, project them on their linear relations, and step towards that."""
        size = len(self._moment)
        cone, ball = self._cone - self._cone_dual, self._ball - self._ball_dual
        moment = self._moment - self._moment_dual
        consensus = self._basis.T @ (ball - self._ball_dual) @ self._basis
        consensus += _CONE_WEIGHT * (cone - self._cone_dual)
        consensus[:size, :size] += self._image * (moment - self._moment_dual)
        consensus[:size, :size] /= 1 + self._image**2 / (1 + _CONE_WEIGHT)
        # Rounding would otherwise grow a skew part, which the eigendecomposition does not see.
        consensus = (consensus + consensus.T) / (2 + 2 * _CONE_WEIGHT)
        self._cone += _OVER_RELAXATION * (consensus - cone)
        self._ball += _OVER_RELAXATION * (self._basis @ consensus @ self._basis.T - ball)
        self._moment += _OVER_RELAXATION * (self._image * consensus[:size, :size] - moment)

    def rebalance(self) -> None:
        """Change the penalty so that X and its scaled multiplier are of like size."""
        primal = np.linalg.norm(self._ball - self._ball_dual)
        ratio = _BALANCE * np.linalg.norm(self._ball_dual) / (primal + 1e-30)
        factor = float(np.clip(ratio, 0.3, 3))
        self._penalty *= factor
        for copy, dual in (
            (self._cone, self._cone_dual),
            (self._ball, self._ball_dual),
            (self._moment, self._moment_dual),
        ):
            copy -= dual
            dual /= factor
            copy += dual

    def offer(self) -> None:
        axes = self._bounds.problem.axes
        self._bounds.offer_root(self._root)
        multiplier = self._ball_dual.astype(np.float64) * self._penalty * self._unit
        self._bounds.offer_projector(axes @ self._projector @ axes.T, multiplier)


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
        if check or bounds.n_iter in _WARM_UP or bounds.n_iter % _DIAGONALISE_EVERY == 0:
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
