"""The cone of the densities of one degree and shape, as an image of semidefinite matrices.

A polynomial s is nonnegative on the line, a half-line or an interval exactly when it is
Σ_b m_b(z) v_b(z)ᵀ X_b v_b(z), with each X_b positive semidefinite, v_b a vector of polynomials and
m_b one of 1, z, 1 - z and z (1 - z) (Markov and Lukács). For a symmetric s, the polynomials of
each block share one parity. A zero at the boundary is a further factor of every m_b.

Without a shape, p = s. With one, s describes the slope instead: (p K)' = -r K, where r is s for a
decreasing density, -s for an increasing one, and (z - mode) s for a unimodal one. Such a density
is nonnegative if it is at the ends, so its heights there are 1-by-1 blocks. That leaves p a linear
function of the blocks, with one equality for a unimodal density: its rise from the left end and its
fall to the right end must give the same height at the mode.

The *variables* of the cone are the coefficients of s, followed by those heights. Every point of
the cone is reached with blocks of rank two, X = u₁u₁ᵀ + u₂u₂ᵀ. The *factor* u lists u₁ of every
block and then u₂, and each variable is a quadratic form in it.
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .bases.base import BaseDensity
from .basis import gauss_rule, orthonormal_values, polynomial_basis

# At the limit of its mode a cone holds one density, and has no interior for a solver. This share of
# the outermost gap between eigenvalues is kept clear: more is safer, but refuses more modes.
_MODE_MARGIN = 0.01


class ConeMaps(NamedTuple):
    """For each of a batch of problems, linear functions of the variables."""

    lift: np.ndarray | None  # To the coefficients of p. None is the identity.
    cost: np.ndarray  # To the integral of the density.
    equality: np.ndarray | None  # To a number that must be 0.


class _GramBlock(NamedTuple):
    powers: tuple[int, int]  # Of z and of 1 - z in the multiplier.
    indices: np.ndarray  # Of the orthonormal polynomials that span v.


class DensityCone:
    """The densities of one degree, shape and boundary. `density_cone` caches it."""

    def __init__(
        self,
        base: BaseDensity,
        degree: int,
        shape: str | None,
        symmetric: bool,
        vanishing_order: int,
    ) -> None:
        self.base, self.shape, self.symmetric, self.vanishing_order = (
            base,
            shape,
            symmetric,
            vanishing_order,
        )
        self.basis = polynomial_basis(base, degree)
        self.has_equality = shape == "unimodal" and not symmetric
        vanishing = vanishing_order if shape is None else max(vanishing_order - 1, 0)
        self._inner = polynomial_basis(base, self._slope_size() - 1 - (shape == "unimodal"))
        blocks = _blocks(base, self._inner.degree, symmetric, vanishing)
        squares = [self._block_values(block) for block in blocks]
        sizes = [len(square) for square in squares]
        self.n_heights = 0 if shape is None or vanishing_order else len(self._ends())
        # variables = (u @ at_nodes)² @ project. The second half of u repeats the layout.
        at_nodes = scipy.linalg.block_diag(*squares, np.eye(self.n_heights))
        project = scipy.linalg.block_diag(
            np.tile(self._inner.from_values, (len(squares), 1)), np.eye(self.n_heights)
        )
        self._set_variables(np.kron(np.eye(2), at_nodes), np.tile(project, (2, 1)))
        ends = np.cumsum([0, *sizes, *[1] * self.n_heights]).tolist()
        # Where each semidefinite block sits in the first half of the factor.
        self.blocks = [slice(a, b) for a, b in itertools.pairwise(ends)]
        # The degree of the square that each entry on the blocks' diagonals multiplies.
        self.square_degrees = np.concatenate([2 * b.indices + sum(b.powers) for b in blocks])

    def _set_variables(self, at_nodes: np.ndarray, project: np.ndarray) -> None:
        self._at_nodes, self._project = at_nodes, project
        self.factor_size, self.n_variables = len(at_nodes), project.shape[1]
        self.forms = (at_nodes * project.T[:, None]) @ at_nodes.T
        self._by_variable = self.forms.reshape(self.n_variables, -1)
        self._by_factor = 2 * self.forms.transpose(1, 2, 0).reshape(self.factor_size, -1)

    def _slope_size(self) -> int:
        """Count the coefficients of r, or of p if there is no shape."""
        constant, linear = self.base.decay
        growth = 0 if self.shape is None else 1 if linear else 0 if constant else -1
        return self.basis.size + growth

    def _ends(self) -> list[float]:
        """List the finite ends at which the density is lowest."""
        left, right = self.base.bounds
        ends = {"decreasing": [right], "increasing": [left]}.get(self.shape or "", [left, right])
        return [end for end in ends[: 1 if self.symmetric else 2] if math.isfinite(end)]

    def _block_values(self, block: _GramBlock) -> np.ndarray:
        """Return √m v at the nodes, with v such that a block's trace is about its mass."""

        def weighted_values(z: np.ndarray) -> np.ndarray:
            multiplier = z ** block.powers[0] * (1 - z) ** block.powers[1]
            polynomials = orthonormal_values(self.base, z, block.indices[-1] + 1)[block.indices]
            return np.sqrt(multiplier) * polynomials

        z, weights = gauss_rule(self.base, self._inner.size // 2 + 2)
        mean, deviation = (part[0] for part in self.base.recurrence(1))
        mass_weights = {
            "decreasing": z,
            "increasing": 1 - z,
            "unimodal": deviation**2 + (z - mean) ** 2,
        }
        values = weighted_values(z)
        root = np.linalg.cholesky(
            (values * weights * mass_weights.get(self.shape or "", 1.0)) @ values.T
        )
        return scipy.linalg.solve_triangular(root, weighted_values(self._inner.nodes), lower=True)

    @property
    def can_widen(self) -> bool:
        """Whether a factor of higher rank would reach more points."""
        return False

    def widened(self) -> DensityCone:
        """Return this cone with a factor of twice the rank."""
        wide = copy.copy(self)
        wide._set_variables(np.kron(np.eye(2), self._at_nodes), np.tile(self._project, (2, 1)))
        return wide

    def variables(self, factors: np.ndarray) -> np.ndarray:
        """Return the variables of each factor."""
        flat = factors.reshape(-1, self.factor_size) @ self._at_nodes
        return (np.square(flat, out=flat) @ self._project).reshape(
            *factors.shape[:-1], self.n_variables
        )

    def jacobian(self, factors: np.ndarray) -> np.ndarray:
        """Return the derivatives of the variables (last axis) for a batch of factors."""
        return (factors @ self._by_factor).reshape(len(factors), self.factor_size, -1)

    def matrix(self, linear: np.ndarray) -> np.ndarray:
        """Return the S for which linear @ variables(u) = uᵀ S u."""
        size = self.factor_size
        return (linear @ self._by_variable).reshape(*linear.shape[:-1], size, size)

    def smallest_eigenvalue(self, matrices: np.ndarray) -> np.ndarray:
        """Return the smallest eigenvalue of each result of `matrix`."""
        smallest = (np.linalg.eigvalsh(matrices[..., at, at])[..., 0] for at in self.blocks)
        return functools.reduce(np.minimum, smallest)

    def maps(self, mode: np.ndarray, tilt: np.ndarray | None) -> ConeMaps:
        """Return the maps for modes in standard units, which only a unimodal shape looks at."""
        if self.shape is None:
            return ConeMaps(None, self.basis.mass[None].repeat(len(mode), axis=0), None)
        if self.symmetric:
            mode = np.full(len(mode), self.base.recurrence(1)[0][0])
        constant, per_mode = self._lift_without_tilt if tilt is None else self._solve_for_p(tilt)
        solved = constant + mode[:, None, None] * per_mode
        lift = solved[:, : self.basis.size]
        return ConeMaps(lift, self.basis.mass @ lift, solved[:, -1] if self.has_equality else None)

    @functools.cached_property
    def mode_range(self) -> tuple[float, float]:
        """The interval in which mode + tilt can lie, less a small margin at each end.

        The equality has a nonzero solution only if its quadratic form is indefinite. That holds
        between the extreme eigenvalues of a pencil, and beyond them on a side where the density may
        be positive at the end.
        """
        squares = slice(self.factor_size // 2 - self.n_heights)
        constant, per_mode = (
            self.matrix(part[0, -1])[squares, squares] for part in self._lift_without_tilt
        )
        modes = np.sort(scipy.linalg.eigvals(constant, -per_mode).real)
        margin = _MODE_MARGIN * np.diff(modes, prepend=modes[0], append=modes[-1])
        left, right = (self.n_heights and math.isfinite(end) for end in self.base.bounds)
        low = -math.inf if left else modes[0] + margin[1]
        high = math.inf if right else modes[-1] - margin[-2]
        return low, high

    @functools.cached_property
    def _lift_without_tilt(self) -> tuple[np.ndarray, np.ndarray]:
        return self._solve_for_p(np.zeros(1))

    def _solve_for_p(self, tilt: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Solve "p has slope r and these heights" by least squares, for each variable.

        The answer is affine in the mode. A last row beyond p's coefficients holds the residual.
        """
        size, n_slopes, ends = self.basis.size, self._slope_size(), np.array(self._ends())
        conditions = np.vstack(
            [self.basis.negative_derivative[:n_slopes], self.basis.values(ends).T]
        )
        conditions = conditions + tilt[:, None, None] * np.eye(*conditions.shape[-2:])
        constant, per_mode = np.zeros((2, conditions.shape[1], self.n_variables))
        same = np.eye(n_slopes, self._inner.size)
        if self.shape == "unimodal":
            constant[:n_slopes, : self._inner.size] = self._inner.times_z
            per_mode[:n_slopes, : self._inner.size] = -same
        else:
            constant[:n_slopes, : self._inner.size] = same if self.shape == "decreasing" else -same
        if self.n_heights:
            constant[n_slopes:, self._inner.size :] = np.eye(self.n_heights)
        q, r = np.linalg.qr(conditions, mode="complete")
        inverse = q.swapaxes(1, 2).copy()
        inverse[:, :size] = np.linalg.solve(r[:, :size], inverse[:, :size])
        return inverse @ constant, inverse @ per_mode


def _blocks(base: BaseDensity, degree: int, symmetric: bool, vanishing: int) -> list[_GramBlock]:
    """List the blocks for polynomials of `degree` with a zero of order `vanishing` at the ends."""
    left, right = (vanishing * math.isfinite(end) for end in base.bounds)
    rest = degree - left - right
    if base.n_ends == 0:
        parts = [(0, 0, rest // 2), (0, 0, rest // 2 - 1)][: 1 + symmetric]
    elif base.n_ends == 1:
        parts = [(0, 0, rest // 2), (1, 0, (rest - 1) // 2)]
    elif rest % 2:
        parts = [(1, 0, rest // 2), (0, 1, rest // 2)]
    else:
        parts = [(0, 0, rest // 2), (1, 1, rest // 2 - 1)]
    step = 1 + symmetric
    return [
        _GramBlock((left + i, right + j), np.arange(top % step, top + 1, step))
        for i, j, top in parts
        if top >= 0
    ]


@functools.lru_cache(maxsize=256)
def density_cone(
    base: BaseDensity, degree: int, shape: str | None, symmetric: bool, vanishing_order: int
) -> DensityCone:
    """Return the cone of densities with a zero of `vanishing_order` at each finite end."""
    return DensityCone(base, degree, shape, symmetric, vanishing_order)
