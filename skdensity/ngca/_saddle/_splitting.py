"""Problem (11) by over-relaxed Douglas-Rachford splitting.

Three copies of the unknown each meet one simple condition: Z is PSD, Y = J Z J' is in the ℓ1
ball, and M = U J Z J' U' carries the objective. A step treats each copy alone, then projects the
three back on the linear relations between them. In the basis of `Relaxation`, that projection is
entrywise. What is dear is the eigendecomposition that projects on the PSD cone, so between one
and the next a few steps use that projection's linearisation, which costs four matrix products.

Each copy is stored as its primal value plus its multiplier divided by the penalty.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import get_lapack_funcs

from ._problem import Bracket, project_on_fantope

_OVER_RELAXATION = 1.8
_CHECK_EVERY = 20
_DIAGONALISE_EVERY = 5
_WARM_UP = 8
_BALANCE = 0.7
# Single precision is twice as fast, and good for gaps down to this.
_SINGLE_PRECISION_GAP = 1e-3


class _Splitting:
    def __init__(self, bracket: Bracket) -> None:
        self._bracket, problem = bracket, bracket.problem
        dtype = np.float32 if bracket.tol >= _SINGLE_PRECISION_GAP else np.float64
        self._unit = float(problem.lengths[int(bracket.trace)]) ** 2
        self._basis = problem.basis.astype(dtype)
        # M's copy weighs less where a strong signal would make it swamp the other two.
        signal = problem.lengths[: max(int(bracket.trace), 1)]
        self._coupling = min(0.5, self._unit**0.5 / float(np.exp(np.log(signal).mean())))
        image = self._coupling * np.outer(problem.lengths, problem.lengths) / self._unit
        self._image = image.astype(dtype)
        self._penalty = 0.3 * problem.n_functions
        lifted, order = self._basis.shape
        self._cone, self._ball = np.zeros((order, order), dtype), np.zeros((lifted, lifted), dtype)
        self._moment = np.zeros_like(image)
        # NumPy's `eigh` would convert to double precision first.
        self._eigh = get_lapack_funcs("syevd", [self._cone])

    def diagonalise(self) -> None:
        """Find the eigenvectors of Z's copy, and the derivative of its negative part."""
        values, self._vectors, _ = self._eigh(self._cone)
        self._root = self._vectors * np.sqrt(np.maximum(values, 0))
        negative, size = np.maximum(-values, 0), np.abs(values) + 1e-30
        self._negative_share = (negative[:, None] + negative) / (size[:, None] + size)

    def separate(self) -> None:
        """Split each copy into the part that meets its condition, and its multiplier."""
        rotated = self._vectors.T @ self._cone @ self._vectors
        self._cone_dual = self._vectors @ (self._negative_share * rotated) @ self._vectors.T
        self._ball_dual = _beyond_constraints(self._ball, self._bracket.problem.n_functions)
        rate, identity = self._penalty * self._coupling, np.eye(len(self._moment))
        self._projector = project_on_fantope(identity + rate * self._moment, self._bracket.trace)
        self._moment_dual = (self._projector - identity) / rate

    def reconcile(self) -> None:
        """Reflect the copies, project them on their linear relations, and step towards that."""
        size = len(self._moment)
        cone, ball = self._cone - self._cone_dual, self._ball - self._ball_dual
        moment = self._moment - self._moment_dual
        blend = cone - self._cone_dual + self._basis.T @ (ball - self._ball_dual) @ self._basis
        blend[:size, :size] += self._image * (moment - self._moment_dual)
        blend[:size, :size] /= 1 + self._image**2 / 2
        # Rounding would otherwise grow a skew part, which the eigendecomposition does not see.
        blend = (blend + blend.T) / 4
        self._cone += _OVER_RELAXATION * (blend - cone)
        self._ball += _OVER_RELAXATION * (self._basis @ blend @ self._basis.T - ball)
        self._moment += _OVER_RELAXATION * (self._image * blend[:size, :size] - moment)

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

    def report(self) -> None:
        axes = self._bracket.problem.axes
        self._bracket.offer_root(self._root)
        multiplier = self._ball_dual.astype(np.float64) * self._penalty * self._unit
        self._bracket.offer_projector(axes @ self._projector @ axes.T, multiplier)


def _beyond_constraints(lifted: np.ndarray, size: int) -> np.ndarray:
    """Return `lifted` less its projection on the ℓ1 ball and the bound on the trailing trace."""
    beyond = np.zeros_like(lifted)
    level = l1_threshold(lifted[:size, :size])
    lifted[:size, :size].clip(-level, level, out=beyond[:size, :size])
    if size < len(lifted):
        excess = max(float(np.trace(lifted[size:, size:])) - 1, 0.0)
        np.fill_diagonal(beyond[size:, size:], excess / (len(lifted) - size))
    return beyond


def l1_threshold(matrix: np.ndarray) -> float:
    """Return the soft threshold that projects `matrix` on the unit ℓ1 ball."""
    sizes = np.sort(np.abs(matrix), axis=None)[::-1]
    levels = (np.cumsum(sizes, dtype=np.float64) - 1) / np.arange(1, len(sizes) + 1)
    return max(float(levels.max()), 0.0)


def solve_by_splitting(bracket: Bracket, max_iter: int, callback: Callable[[], object]) -> None:
    """Narrow `bracket`. The bounds are in double precision, whatever the steps are in."""
    splitting, rebalance_at = _Splitting(bracket), 10
    while bracket.n_iter < max_iter and not bracket.converged:
        bracket.n_iter += 1
        check = bracket.n_iter % _CHECK_EVERY == 0 or bracket.n_iter == max_iter
        if check or bracket.n_iter < _WARM_UP or bracket.n_iter % _DIAGONALISE_EVERY == 0:
            splitting.diagonalise()
        splitting.separate()
        if check:
            splitting.report()
        if bracket.n_iter == rebalance_at:
            splitting.rebalance()
            rebalance_at *= 2
        splitting.reconcile()
        callback()
