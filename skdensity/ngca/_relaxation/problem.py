"""The semidefinite relaxation, and bounds on its value.

The columns of U and G are E[∇h] and E[z h] for L test functions h. If G c = 0, then U c lies in
the non-Gaussian subspace. Relaxing c c' to X, and the projector to P, gives problem (11):

    min over P   of   max over X   of   tr(U'(I - P) U X),
    0 ⪯ P ⪯ I,  tr P ≤ m,        X ⪰ 0,  |X|₁ ≤ 1,  tr(G X G') ≤ ρ².

The columns of J are an orthonormal basis of the pairs (c, e) with G c = ρ e. Then X is the leading
block of J Z J' for some Z ⪰ 0, and the tolerance says that the trailing block has trace at most 1.
For ρ = 0 there is no trailing block, and J is the paper's Q'.

No solver is trusted for its gap. Any Z ⪰ 0, scaled to be feasible, bounds the value from below.
Any feasible P bounds it from above, together with any multiplier W of the constraints on J Z J'.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import null_space


class Relaxation:
    """The data of problem (11). `constraints=None` states that G is 0."""

    def __init__(
        self, gradients: np.ndarray, constraints: np.ndarray | None = None, tolerance: float = 0.0
    ) -> None:
        self.gradients, self.constraints, self.tolerance = gradients, constraints, tolerance
        self.dimension, self.n_functions = gradients.shape

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.constraints is None:
            basis = np.eye(self.n_functions)
        elif self.tolerance == 0:
            basis = null_space(self.constraints)
        else:
            slack = -self.tolerance * np.eye(self.dimension)
            basis = null_space(np.hstack([self.constraints, slack]))
        axes, lengths, rotation = np.linalg.svd(self.gradients @ basis[: self.n_functions])
        return basis @ rotation.T, axes[:, : len(lengths)], lengths

    @property
    def basis(self) -> np.ndarray:
        """J, rotated so that U J is `axes * lengths` followed by columns of zeros."""
        return self._factors[0]

    @property
    def axes(self) -> np.ndarray:
        return self._factors[1]

    @property
    def lengths(self) -> np.ndarray:
        return self._factors[2]

    @property
    def has_slack(self) -> bool:
        return len(self.basis) > self.n_functions

    def gauge(self, lifted: np.ndarray) -> float:
        """Return the number that `lifted`, J Z J', must be divided by to be just feasible."""
        size = self.n_functions
        return float(max(np.abs(lifted[:size, :size]).sum(), np.trace(lifted[size:, size:])))

    def bound_inner_product(self, multiplier: np.ndarray) -> float:
        """Bound <multiplier, J Z J'> over feasible Z, for a multiplier with two diagonal blocks."""
        size = self.n_functions
        slack = np.linalg.eigvalsh(multiplier[size:, size:]).max(initial=0)
        return float(np.abs(multiplier[:size, :size]).max() + slack)

    def diagonal_blocks(self, matrix: np.ndarray) -> np.ndarray:
        size, blocks = self.n_functions, matrix.astype(np.float64)
        blocks[:size, size:] = blocks[size:, :size] = 0
        return blocks


class RelaxationBounds:
    """The best bounds so far on the value for one bound `trace` on tr P, and their points.

    `projector` is the P of the upper bound, and `moment` is U X U' for the X of the lower.
    `missed_residual` marks the last solve of a problem (15) that did not reach its target.
    """

    def __init__(self, problem: Relaxation, trace: float, tol: float) -> None:
        self.problem, self.trace, self.tol = problem, trace, tol
        self.lower, self.upper, self.n_iter = 0.0, math.inf, 0
        self.missed_residual = False
        self.projector = np.eye(problem.dimension) * trace / problem.dimension
        self.moment = np.zeros_like(self.projector)
        self._rounding = 1e-13 * float((problem.gradients**2).sum(axis=0).max())

    @property
    def gap(self) -> float:
        return max(self.upper - self.lower, 0.0)

    @property
    def value(self) -> float:
        """The midpoint of the bounds, which is off by half the gap at most."""
        return (self.lower + self.upper) / 2

    @property
    def converged(self) -> bool:
        return self.gap <= self.tol * self.lower + self._rounding

    def offer_weights(self, weights: np.ndarray) -> None:
        """Try the diagonal of X, where G is 0."""
        gradients, weights = self.problem.gradients, np.maximum(weights, 0)
        self._offer_moment((gradients * weights) @ gradients.T / max(weights.sum(), 1e-300))

    def offer_root(self, root: np.ndarray) -> None:
        """Try Z = root @ root.T."""
        lifted = self.problem.basis @ root
        image = self.problem.gradients @ lifted[: self.problem.n_functions]
        self._offer_moment(image @ image.T / max(self.problem.gauge(lifted @ lifted.T), 1e-300))

    def _offer_moment(self, moment: np.ndarray) -> None:
        value = value_beyond(np.linalg.eigvalsh(moment)[::-1], self.trace)
        if value >= self.lower:
            self.lower, self.moment = value, moment

    def offer_projector(self, projector: np.ndarray, multiplier: np.ndarray | None = None) -> None:
        """Try P, once it is made feasible."""
        projector = project_on_fantope(projector.astype(np.float64), self.trace)
        gradients = self.problem.gradients
        # No entry of a PSD matrix exceeds its diagonal. Where G is 0, this bound is exact.
        value = float((gradients * (gradients - projector @ gradients)).sum(axis=0).max())
        if multiplier is not None:
            value = min(value, self._bound_with(projector, multiplier))
        if value < self.upper:
            self.upper, self.projector = (value if value > self._rounding else 0.0), projector

    def _bound_with(self, projector: np.ndarray, multiplier: np.ndarray) -> float:
        problem = self.problem
        multiplier = problem.diagonal_blocks(multiplier + multiplier.T) / 2
        image = problem.axes * problem.lengths
        excess = -problem.basis.T @ multiplier @ problem.basis
        size = len(problem.lengths)
        excess[:size, :size] += image.T @ (image - projector @ image)
        values, vectors = np.linalg.eigh(excess)
        # The positive part of the excess is either bounded through tr Z or added to the multiplier.
        # With two blocks, tr Z ≤ 2, and a PSD matrix lies below twice its diagonal blocks.
        n_blocks = 1 + problem.has_slack
        root = problem.basis @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))
        return min(
            problem.bound_inner_product(multiplier) + n_blocks * max(float(values[-1]), 0.0),
            problem.bound_inner_product(
                multiplier + n_blocks * problem.diagonal_blocks(root @ root.T)
            ),
        )

    def leading_axes(self, count: int) -> np.ndarray:
        """Return the `count` leading eigenvectors of P as rows, with ties settled by the moment."""
        tie_break = 1e-6 * self.moment / max(np.trace(self.moment), 1e-300)
        return np.linalg.eigh(self.projector + tie_break)[1].T[::-1][:count]


def value_beyond(descending: np.ndarray, trace: float) -> float:
    """Return the least tr((I - P) M) over feasible P, from the eigenvalues of M."""
    uncovered = np.clip(np.arange(1, len(descending) + 1) - trace, 0, 1)
    return float(uncovered @ descending)


def project_on_fantope(matrix: np.ndarray, trace: float) -> np.ndarray:
    """Return the nearest P with 0 ⪯ P ⪯ I and tr P = `trace`."""
    values, vectors = np.linalg.eigh(matrix)
    # The trace is piecewise linear in a shift of the eigenvalues.
    knots = np.sort(np.concatenate([values, values - 1]))[::-1]
    # On so few numbers, `clip` would cost twice as much.
    traces = np.minimum(np.maximum(values - knots[:, None], 0), 1).sum(axis=1)
    shares = np.minimum(np.maximum(values - np.interp(trace, traces, knots), 0), 1)
    return (vectors * shares) @ vectors.T
