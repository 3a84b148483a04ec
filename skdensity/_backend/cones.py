"""The cones, and a primal-dual pair of points in each, held in Nesterov-Todd scaling.

For x and z inside a cone there is one linear map G of the cone onto itself with
G⁻¹x = Gᵀz = λ. The solver works on λ, and updates G rather than x and z. That keeps both
inside the cone however close to its boundary they come.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack


@functools.cache
def _layout(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each svec entry's place in the flat matrix, its factor, and the reverse map."""
    row, column = np.triu_indices(order)
    position = np.empty((order, order), dtype=np.intp)
    position[row, column] = position[column, row] = np.arange(len(row))
    return row * order + column, np.where(row == column, 1.0, math.sqrt(2)), position


def svec(matrices: np.ndarray) -> np.ndarray:
    """Flatten symmetric matrices, over the last two axes, so that svec(A)·svec(B) = tr(AB)."""
    order = matrices.shape[-1]
    places, factors, _ = _layout(order)
    return matrices.reshape(*matrices.shape[:-2], order * order).take(places, axis=-1) * factors


def smat(vectors: np.ndarray) -> np.ndarray:
    """Invert `svec`."""
    _, factors, position = _layout((math.isqrt(8 * vectors.shape[-1] + 1) - 1) // 2)
    return (vectors / factors).take(position, axis=-1)


@dataclass(frozen=True)
class Orthant:
    """Vectors of `size` nonnegative entries."""

    size: int

    @property
    def degree(self) -> int:
        return self.size

    def identity(self) -> np.ndarray:
        return np.ones(self.size)

    def unpack(self, block: np.ndarray) -> np.ndarray:
        return block

    def smallest_eigenvalue(self, block: np.ndarray) -> float:
        return float(block.min())

    def pair(self, primal: float, dual: float) -> OrthantPair:
        """Start from multiples of the identity."""
        return OrthantPair(np.full(self.size, primal), np.full(self.size, dual))


@dataclass(frozen=True)
class PSD:
    """Positive semidefinite matrices of one `order`, stored by `svec`."""

    order: int

    @property
    def size(self) -> int:
        return self.order * (self.order + 1) // 2

    @property
    def degree(self) -> int:
        return self.order

    def identity(self) -> np.ndarray:
        return svec(np.eye(self.order))

    def unpack(self, block: np.ndarray) -> np.ndarray:
        return smat(block)

    def smallest_eigenvalue(self, block: np.ndarray) -> float:
        return float(np.linalg.eigvalsh(smat(block))[0])

    def pair(self, primal: float, dual: float) -> PSDPair:
        """Start from multiples of the identity."""
        root = (primal / dual) ** 0.25
        eye = np.eye(self.order)
        return PSDPair(root * eye, eye / root, np.full(self.order, math.sqrt(primal * dual)))


Cone = Orthant | PSD


class OrthantPair:
    """x and z in an orthant: G is the diagonal √(x/z), and λ = √(xz)."""

    def __init__(self, x: np.ndarray, z: np.ndarray) -> None:
        self.x, self.z = x, z
        self.scaled = np.sqrt(x * z)
        self._factor = x / self.scaled

    def scale(self, functionals: np.ndarray) -> np.ndarray:
        """Apply Gᵀ to a dual vector, or to each row of a matrix."""
        return functionals * self._factor

    def unscale(self, step: np.ndarray) -> np.ndarray:
        """Apply G to a scaled primal step."""
        return step * self._factor

    def centring(self, target: float, dx: np.ndarray, dz: np.ndarray) -> np.ndarray:
        """Solve λ∘u = target e - λ∘λ - dx∘dz for u."""
        return (target - dx * dz) / self.scaled - self.scaled

    def decrease_rate(self, step: np.ndarray) -> float:
        """Return r such that λ + α step leaves the cone at α = 1/r, or never if r ≤ 0."""
        return -float((step / self.scaled).min())

    def moved(self, dx: np.ndarray, dz: np.ndarray) -> OrthantPair:
        """Return the pair after scaled steps."""
        return OrthantPair((self.scaled + dx) * self._factor, (self.scaled + dz) / self._factor)


class PSDPair:
    """X = R Λ Rᵀ and Z = S Λ Sᵀ, with S = R⁻ᵀ and Λ diagonal: G maps U to R U Rᵀ.

    The methods are those of `OrthantPair`, with ∘ the symmetrised matrix product.
    """

    def __init__(self, primal: np.ndarray, dual: np.ndarray, eigenvalues: np.ndarray) -> None:
        self._primal, self._dual, self._eigenvalues = primal, dual, eigenvalues
        self.x = svec((primal * eigenvalues) @ primal.T)
        self.z = svec((dual * eigenvalues) @ dual.T)
        self.scaled = svec(np.diag(eigenvalues))
        root = np.sqrt(eigenvalues)
        self._geometric_means = root[:, None] * root

    def scale(self, functionals: np.ndarray) -> np.ndarray:
        return svec(self._primal.T @ smat(functionals) @ self._primal)

    def unscale(self, step: np.ndarray) -> np.ndarray:
        return svec(self._primal @ smat(step) @ self._primal.T)

    def centring(self, target: float, dx: np.ndarray, dz: np.ndarray) -> np.ndarray:
        values = self._eigenvalues
        product = smat(dx) @ smat(dz)
        second_order = (product + product.T) / (values[:, None] + values)
        return svec(np.diag(target / values - values) - second_order)

    def decrease_rate(self, step: np.ndarray) -> float:
        values, _, info = lapack.dsyev(smat(step) / self._geometric_means, compute_v=0)
        _check(info)
        return -float(values[0])

    def moved(self, dx: np.ndarray, dz: np.ndarray) -> PSDPair:
        primal_root = _cholesky(smat(self.scaled + dx))
        dual_root = _cholesky(smat(self.scaled + dz))
        left, values, right, info = lapack.dgesvd(dual_root.T @ primal_root)
        _check(info)
        root = np.sqrt(values)
        return PSDPair(
            self._primal @ primal_root @ (right.T / root),
            self._dual @ dual_root @ (left / root),
            values,
        )


Pair = OrthantPair | PSDPair


# LAPACK is called directly because NumPy's wrappers cost more than the work on small blocks.
def _cholesky(matrix: np.ndarray) -> np.ndarray:
    factor, info = lapack.dpotrf(matrix, lower=1)
    _check(info)
    return factor


def _check(info: int) -> None:
    if info != 0:
        raise np.linalg.LinAlgError("A block has left the cone by rounding.")
