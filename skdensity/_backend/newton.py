"""The linear algebra of one interior-point iteration.

In scaled variables, with F = E G and B = R lift G, where RᵀR = rowsᵀ diag(v/s) rows is the
curvature of the log terms, each step solves

    (I + BᵀB) dx - Fᵀ dy = g,    F dx = r.

That is the projection of (g, 0) onto {(dx, u): F dx = r, B dx = u}, which one QR factorisation
gives without squaring the condition number. The rows enter only through R, so time and memory
are linear in their number.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._core.runtime import row_chunks

# A Cholesky pivot below this, on a unit diagonal, has lost half of its digits.
_SMALL_PIVOT = 1e-4


def curvature_root(rows: np.ndarray, curvature: np.ndarray, signed: bool) -> np.ndarray:
    """Return R, with no more rows than columns, such that RᵀR = rowsᵀ diag(curvature) rows.

    Where rows have entries of both signs (`signed`), a_i·x may be small by cancellation, and the
    directions that the normal matrix loses then matter. Such rows get the slower QR.
    """
    n_rows, width = rows.shape
    roots = np.sqrt(curvature)[:, None]
    if n_rows <= width:
        return rows * roots
    chunks = list(row_chunks(n_rows, width, cells=max(2**16, 4 * width**2)))
    normal = np.zeros((width, width))
    for chunk in chunks:
        part = rows[chunk] * roots[chunk]
        normal += part.T @ part
    norms = np.sqrt(normal.diagonal())
    norms[norms == 0] = 1
    factor, order, rank, _ = lapack.dpstrf(normal / norms / norms[:, None], tol=1e-15)
    if signed and (rank < width or factor[-1, -1] < _SMALL_PIVOT):
        root = np.empty((0, width))
        for chunk in chunks:
            stacked = np.vstack([root, rows[chunk] * roots[chunk]])
            root = np.triu(lapack.dgeqrf(stacked, lwork=64 * width)[0][:width])
        return root
    root = np.empty((rank, width))
    root[:, order - 1] = np.triu(factor[:rank])
    return root * norms


class NewtonSystem:
    """The factorised system, for the scaled rows of F followed by those of B."""

    def __init__(self, scaled_rows: np.ndarray, n_equalities: int) -> None:
        self._count, self._size = scaled_rows.shape
        self._n_equalities = n_equalities
        rank = self._count - n_equalities
        stacked = np.zeros((self._count, self._size + rank))
        stacked[:, : self._size] = scaled_rows
        np.fill_diagonal(stacked[n_equalities:, self._size :], -1.0)
        if self._count:
            self._qr, self._tau, _, _ = lapack.dgeqrf(
                stacked.T, lwork=64 * self._count, overwrite_a=1
            )
            self._triangle = np.asfortranarray(self._qr[: self._count])

    def solve(self, g: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return dx and dy."""
        if not self._count:
            return g, r
        point = np.zeros(len(self._qr))
        point[: self._size] = g
        rotated = self._rotate(point, "T")
        target = np.zeros(self._count)
        target[: self._n_equalities] = r
        fixed = self._back_substitute(target, transpose=True)
        multipliers = self._back_substitute(fixed - rotated[: self._count], transpose=False)
        rotated[: self._count] = fixed
        return self._rotate(rotated, "N")[: self._size], multipliers[: self._n_equalities]

    def _rotate(self, vector: np.ndarray, transpose: str) -> np.ndarray:
        return lapack.dormqr("L", transpose, self._qr, self._tau, vector[:, None], 1)[0][:, 0]

    def _back_substitute(self, vector: np.ndarray, transpose: bool) -> np.ndarray:
        result, info = lapack.dtrtrs(self._triangle, vector, trans=int(transpose))
        if info != 0:
            raise np.linalg.LinAlgError("The Newton system is singular.")
        return result


class Equalities:
    """E x = b with its redundant rows dropped and the others scaled to unit length."""

    def __init__(self, matrix: np.ndarray, rhs: np.ndarray) -> None:
        self._norms = np.linalg.norm(matrix, axis=1)
        self._norms[self._norms == 0] = 1
        matrix, rhs = matrix / self._norms[:, None], rhs / self._norms
        self._kept = np.arange(0)
        self.shortest_solution = np.zeros(matrix.shape[1])
        if matrix.any():
            basis, triangle, order = linalg.qr(matrix.T, mode="economic", pivoting=True)
            rank = int(np.sum(np.abs(triangle.diagonal()) > 1e-14 * max(matrix.shape)))
            self._kept = order[:rank]
            self.shortest_solution = basis[:, :rank] @ linalg.solve_triangular(
                triangle[:rank, :rank], rhs[self._kept], trans="T"
            )
        mismatch = np.linalg.norm(matrix @ self.shortest_solution - rhs)
        self.consistent = bool(mismatch <= 1e-9 * np.linalg.norm(self.shortest_solution))
        self.matrix, self.rhs = matrix[self._kept], rhs[self._kept]

    def original_multipliers(self, y: np.ndarray) -> np.ndarray:
        """Return the multipliers of the equalities as they were given."""
        full = np.zeros(len(self._norms))
        full[self._kept] = y
        return full / self._norms
