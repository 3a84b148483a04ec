"""The part of the Hessian of the log-likelihood that couples atoms: JᵀJ.

Row i of J is √w_i / f_i times the derivatives of f_i: L_i(u_j) for the weight of atom j, followed,
if atoms move, by ∇L_i(u_j). The matrix only shapes Newton steps, so it may come from a summary of
the rows, and leave out the atoms that hardly touch a row.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ._families import against_rows
from ._gradient import Mixture, evaluate, ratio_blocks
from ._quadratic import Banded, Curvature, Dense, Factored
from ._sample import Block, Sample

_MOST_DENSE = 1200  # Variables.
_FEW_DENSE = 300  # Up to this many variables, dense beats even very sparse.
_DENSE_CUT, _SPARSE_CUT = 1e-9, 1e-4  # Shares below these are left out.
_MOST_PRODUCTS = 2e7  # Of forming a sparse JᵀJ.


class Fisher:
    """JᵀJ at `points`, which are the atoms of `mixture`, followed by any new ones."""

    def __init__(self, sample: Sample, mixture: Mixture, points: np.ndarray, moving: bool) -> None:
        if sample.summary is not None:
            sample = sample.summary
            mixture = evaluate(sample, mixture.atoms, mixture.weights, shaped=False)
        self._sample, self._log_fit, self._points = sample, mixture.log_fit, points
        self._weights = np.append(mixture.weights, np.zeros(len(points) - len(mixture.weights)))
        self._stride = 1 + points.shape[1] if moving else 1
        self._size = len(points) * self._stride
        self._gram: np.ndarray | sparse.spmatrix | None = None
        if self._size <= _MOST_DENSE:
            self._gram = self._dense_gram()
        else:
            self._jacobian = self._sparse_jacobian()
            if (np.diff(self._jacobian.indptr) ** 2.0).sum() < _MOST_PRODUCTS:
                self._gram = self._jacobian.T @ self._jacobian

    def plus(self, blocks: np.ndarray) -> Curvature:
        """Return JᵀJ plus a block diagonal matrix, with one block for each point."""
        k, index = len(blocks), np.arange(len(blocks) + 1)
        if isinstance(self._gram, np.ndarray):
            matrix = self._gram.copy()
            matrix.reshape(k, self._stride, k, self._stride)[index[:k], :, index[:k]] += blocks
            return Dense(matrix)
        extra = sparse.bsr_matrix((blocks, index[:k], index)).tocsr()
        return Factored(self._jacobian, extra) if self._gram is None else Banded(self._gram + extra)

    def _tiles(self, cut: float) -> Iterator[tuple[Block, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield blocks with their points, their ratios, and which of those are large enough.

        A ratio w_i L_i / f_i counts if it is a large share of the point's S or of the row's f.
        """
        everything = np.arange(len(self._points))
        drop = -np.log(cut * self._sample.weights.min())
        for block, near, ratios in ratio_blocks(self._sample, self._log_fit, self._points, drop):
            least = cut * np.minimum(1.0, block.weights / max(self._weights.max(), 1e-300))
            if cut == _SPARSE_CUT:
                least = cut * np.minimum(1, block.weights / (self._weights[near, None] + 1e-300))
            yield block, everything[near], ratios, ratios > least

    def _dense_gram(self) -> np.ndarray:
        gram = np.zeros((self._size, self._size))
        for block, near, ratios, large in self._tiles(_DENSE_CUT):
            if self._size > 100:
                touching = large.any(axis=1)
                near, ratios = near[touching], ratios[touching]
            jacobian = np.empty((len(near), self._stride, ratios.shape[1]))
            jacobian[:, 0] = ratios * block.weights**-0.5
            if self._stride > 1:
                score = block.rows.score(against_rows(self._points[near]))
                np.multiply(score.transpose(1, 0, 2), jacobian[:, :1], out=jacobian[:, 1:])
            jacobian = jacobian.reshape(-1, ratios.shape[1])
            if len(jacobian) == self._size:
                gram += jacobian @ jacobian.T
            else:
                index = (near[:, None] * self._stride + np.arange(self._stride)).ravel()
                gram.ravel()[(index[:, None] * self._size + index).ravel()] += (
                    jacobian @ jacobian.T
                ).ravel()
        return gram

    def _sparse_jacobian(self) -> sparse.csr_matrix:
        parts = []
        for block, near, ratios, large in self._tiles(_SPARSE_CUT):
            rows, columns = np.nonzero(large.T)
            entries = np.empty((len(rows), 1, self._stride))
            entries[:, 0, 0] = ratios[columns, rows] * (block.weights**-0.5)[rows]
            if self._stride > 1:
                points = self._points.T.take(near[columns], axis=1)[:, None]
                entries[:, 0, 1:] = (block.rows.take(rows).score(points)[:, 0] * entries[:, 0, 0]).T
            starts = np.searchsorted(rows, np.arange(len(block.weights) + 1))
            shape = len(block.weights), self._size
            parts.append(sparse.bsr_matrix((entries, near[columns], starts), shape).tocsr())
        return sparse.vstack(parts, format="csr")
