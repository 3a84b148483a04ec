"""The part of the Hessian of the log-likelihood that couples atoms: JᵀJ.

Row i of J is √w_i / f_i times the derivatives of f_i: L_i(u_j) for the weight of atom j, followed,
if atoms move, by ∇L_i(u_j). The matrix only shapes Newton steps, so it may leave out the
atoms that hardly touch a row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ._expansion import Expansion
from ._families import against_rows
from ._gradient import Mixture, ratio_blocks
from ._quadratic import Banded, Curvature, Dense, Implicit
from ._sample import Block, Sample

_MOST_DENSE = 900  # Variables.
_FEW_DENSE = 300  # Up to this many variables, dense beats even very sparse.
_DENSE_CUT, _SPARSE_CUT = 1e-9, 1e-5  # Shares below these are left out.
_MOST_PRODUCTS = 2e7  # Of forming a sparse JᵀJ.


class Fisher:
    """JᵀJ at `points`, which are the atoms of `mixture`, followed by any new ones."""

    def __init__(self, sample: Sample, mixture: Mixture, points: np.ndarray, moving: bool) -> None:
        self._sample, self._log_fit, self._points = sample, mixture.log_fit, points
        self._weights = np.append(mixture.weights, np.zeros(len(points) - len(mixture.weights)))
        self._stride = 1 + points.shape[1] if moving else 1
        self._size = len(points) * self._stride
        self._gram: Any = None
        # In more than two dimensions, the factors of even a very sparse matrix fill in.
        planar = points.shape[1] <= 2
        if self._size <= _MOST_DENSE:
            self._gram = self._dense_gram()
        elif sample.expansion is not None and not planar:
            self._times, self._diagonal = self._through_features(sample.expansion)
        else:
            jacobian = self._sparse_jacobian()
            if planar and (np.diff(jacobian.indptr) ** 2.0).sum() < _MOST_PRODUCTS:
                self._gram = jacobian.T @ jacobian
            self._times = lambda x: jacobian.T @ (jacobian @ x)
            self._diagonal = np.bincount(jacobian.indices, jacobian.data**2, self._size)

    def plus(self, blocks: np.ndarray) -> Curvature:
        """Return JᵀJ plus a block diagonal matrix, with one block for each point."""
        k, index = len(blocks), np.arange(len(blocks) + 1)
        if isinstance(self._gram, np.ndarray):
            matrix = self._gram.copy()
            matrix.reshape(k, self._stride, k, self._stride)[index[:k], :, index[:k]] += blocks
            return Dense(matrix)
        extra = sparse.bsr_matrix((blocks, index[:k], index))
        if self._gram is not None:
            return Banded(self._gram + extra)
        return Implicit(lambda x: self._times(x) + extra @ x, self._diagonal + extra.diagonal())

    def _through_features(
        self, expansion: Expansion
    ) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """Return x → JᵀJ x, in single precision for speed, and the diagonal, without forming J."""
        k = len(self._points)
        tiles, sums = [], np.zeros((k, expansion.n_products))
        for block, near, ratios in ratio_blocks(self._sample, self._log_fit, self._points, 16.0):
            ratios *= block.weights**-0.5
            sums[near] += ratios**2 @ block.products.T
            single = ratios.clip(1e-17, 1e12).astype(np.float32)
            single *= single > 2e-17  # Products of such numbers would be subnormal, and slow.
            tiles.append((near, single, block.features[:-1].astype(np.float32)))
        value, _, squares, _, _ = expansion.moments(self._points, sums)
        diagonal = np.column_stack([value, np.diagonal(squares, axis1=1, axis2=2)])
        slopes = expansion.slopes(self._points)
        constant = np.broadcast_to(np.eye(slopes.shape[2])[-1], (k, 1, slopes.shape[2]))
        maps = np.concatenate([constant, slopes], axis=1)[:, : self._stride]

        def times(x: np.ndarray) -> np.ndarray:
            inward = np.einsum("kap,ka->kp", maps, x.reshape(k, -1))
            size = np.abs(inward).max() + 1e-300
            inward, outward = (inward / size).astype(np.float32), np.zeros(inward.shape)
            for near, single, features in tiles:
                change = ((inward[near].T @ single) * features).sum(axis=0)
                outward[near] += single @ (features * change).T
            return size * np.einsum("kap,kp->ka", maps, outward).ravel()

        return times, diagonal[:, : self._stride].ravel()

    def _tiles(self, cut: float) -> Iterator[tuple[Block, np.ndarray, np.ndarray, np.ndarray]]:
        """Yield blocks with their points, their ratios, and the least ratio that counts.

        A ratio w_i L_i / f_i counts if it is more than `cut` of the point's S or of the row's f.
        """
        everything = np.arange(len(self._points))
        drop = -np.log(cut) - np.log(self._sample.weights.min())
        for block, near, ratios in ratio_blocks(self._sample, self._log_fit, self._points, drop):
            floor = block.weights.min()
            least = cut * floor / np.maximum(self._weights[near], floor)
            yield block, everything[near], ratios, least[:, None]

    def _dense_gram(self) -> np.ndarray:
        gram = np.zeros((self._size, self._size))
        for block, near, ratios, least in self._tiles(_DENSE_CUT):
            if self._size > 100:
                touching = ratios.max(axis=1) > least[:, 0]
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
        for block, near, ratios, least in self._tiles(_SPARSE_CUT):
            rows, columns = np.nonzero((ratios > least).T)
            entries = np.empty((len(rows), 1, self._stride))
            entries[:, 0, 0] = ratios[columns, rows] * (block.weights**-0.5)[rows]
            if self._stride > 1:
                points = self._points.T.take(near[columns], axis=1)[:, None]
                entries[:, 0, 1:] = (block.rows.take(rows).score(points)[:, 0] * entries[:, 0, 0]).T
            starts = np.searchsorted(rows, np.arange(len(block.weights) + 1))
            shape = len(block.weights), self._size
            parts.append(sparse.bsr_matrix((entries, near[columns], starts), shape).tocsr())
        return sparse.vstack(parts, format="csr")
