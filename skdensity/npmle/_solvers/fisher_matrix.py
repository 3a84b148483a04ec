"""The part of the Hessian of the log-likelihood that couples atoms: JᵀJ.

Row i of J is √w_i / f_i times the derivatives of f_i: L_i(u_j) for the weight of atom j, followed,
if atoms move, by ∇L_i(u_j). The matrix only steers Newton steps, so it may leave out the
atoms that hardly touch a row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._likelihoods import against_rows
from .._certificate.gradient_function import DiscreteMixture, ratio_blocks
from .._data.exponential_form import ExponentialForm
from .._data.sample import ArrangedSample, RowBlock
from .preconditioner import GroupedGram, Preconditioner
from .quadratic_program import DenseQuadratic, MatrixFreeQuadratic, QuadraticModel, SparseQuadratic

# The most variables of a dense matrix, which gives exact steps at a cubic cost. With many rows to
# each variable it pays for longer, and needs less memory than J.
_MOST_DENSE, _MOST_DENSE_IF_TALL, _TALL_ROWS_PER_VARIABLE = 900, 3000, 25
# Shares below these are left out. A higher cut gives a cheaper matrix, and less exact steps.
_DENSE_CUT, _SPARSE_CUT = 1e-9, 1e-4
# The second cut is for this residual, and follows it. The last steps run along directions in which
# close atoms nearly cancel, and converge slowly unless the matrix keeps that cancellation.
_USUAL_RESIDUAL = 1e-3
# Entries in a row of J, on average over a block. With more, sparse factors cost more than the less
# exact conjugate gradients.
_MOST_ROW_ENTRIES = 100
_ENTRIES_AT_ONCE = 2**20  # Of a sparse J. More take fewer products, and more memory.


class _Tile(NamedTuple):
    """A block, the points near it, their ratios w_i L_i / f_i, and which are large."""

    block: RowBlock
    near: np.ndarray
    ratios: np.ndarray
    large: np.ndarray


class FisherMatrix:
    """JᵀJ at `points`, which are the atoms of `mixture`, followed by any new ones.

    If it is too large to factor, `grouped` holds the blocks of its preconditioner. Those of an
    `earlier` matrix are kept where its points have hardly moved. `residual` is the largest entry of
    the gradient, if known: the smaller it is, the less is left out.
    """

    def __init__(
        self,
        sample: ArrangedSample,
        mixture: DiscreteMixture,
        points: np.ndarray,
        moving: bool,
        earlier: GroupedGram | None = None,
        residual: float | None = None,
    ) -> None:
        self._sample, self._log_marginal, self._points = sample, mixture.log_marginal, points
        self._weights = np.append(mixture.weights, np.zeros(len(points) - len(mixture.weights)))
        self._stride = 1 + points.shape[1] if moving else 1
        self._size = len(points) * self._stride
        # Atoms that cannot move come in close pairs, whose cancellation the matrix must keep.
        self._cut = _DENSE_CUT if not moving and points.shape[1] == 1 else _SPARSE_CUT
        if residual is not None:
            self._cut *= min(max(residual / _USUAL_RESIDUAL, 0.1), 5.0)
        self._gram: Any = None
        self.grouped: GroupedGram | None = None
        # In more than two dimensions, the factors of even a very sparse matrix fill in.
        low_dimensional = points.shape[1] <= 2
        tall = len(sample) > _TALL_ROWS_PER_VARIABLE * self._size
        if self._size <= (_MOST_DENSE_IF_TALL if tall else _MOST_DENSE):
            self._gram = self._dense_gram()
        elif low_dimensional:
            self._gram = self._sparse_gram()
        if self._gram is None:
            if sample.exponential_form is None or low_dimensional:
                self._times = self._product_from_entries()
                ratios = self._large_ratios(GroupedGram.CUT)
            else:
                ratios = self._large_ratios(self._cut)
                self._times = self._product_from_features(ratios, sample.exponential_form)
            renewed = earlier and earlier.renewed(sample, mixture, points)
            self.grouped = renewed or GroupedGram(sample, mixture, points, self._stride, ratios)

    def plus(self, blocks: np.ndarray) -> QuadraticModel:
        """Return JᵀJ plus a block diagonal matrix, with one block for each point."""
        k, index = len(blocks), np.arange(len(blocks) + 1)
        if isinstance(self._gram, np.ndarray):
            matrix = self._gram.copy()
            matrix.reshape(k, self._stride, k, self._stride)[index[:k], :, index[:k]] += blocks
            return DenseQuadratic(matrix)
        extra = sparse.bsr_matrix((blocks, index[:k], index))
        if self._gram is not None:
            return SparseQuadratic(self._gram + extra)
        assert self.grouped is not None
        return MatrixFreeQuadratic(
            lambda x: self._times(x) + extra @ x, Preconditioner(self.grouped, blocks)
        )

    def _large_ratios(self, cut: float) -> sparse.csr_matrix:
        """Return the part of Jᵀ that belongs to the weights, with only the large entries."""
        parts = []
        for block, near, ratios, large in self._tiles(cut):
            places = np.flatnonzero(large)
            points, rows = np.divmod(places, large.shape[1])
            parts.append((ratios.ravel()[places], near[points], rows + block.span.start))
        entries, points, rows = map(np.concatenate, zip(*parts, strict=True))
        entries *= (self._sample.weights**-0.5)[rows]
        return sparse.csr_matrix((entries, (points, rows)), (len(self._points), len(self._sample)))

    def _product_from_features(
        self, ratios: sparse.csr_matrix, exponential_form: ExponentialForm
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return x → JᵀJ x, from the large ratios and the rows' features, without forming J."""
        by_row, features = ratios.T, exponential_form.features(self._sample.rows)[:-1].T.copy()
        k, slopes = len(self._points), exponential_form.slopes(self._points)
        constant = np.broadcast_to(np.eye(slopes.shape[2])[-1], (k, 1, slopes.shape[2]))
        maps = np.concatenate([constant, slopes], axis=1)[:, : self._stride]

        def times(x: np.ndarray) -> np.ndarray:
            inward = np.einsum("kap,ka->kp", maps, x.reshape(k, -1))
            change = np.einsum("np,np->n", by_row @ inward, features)
            return np.einsum("kap,kp->ka", maps, ratios @ (features * change[:, None])).ravel()

        return times

    def _dense_gram(self) -> np.ndarray:
        gram = np.zeros((self._size, self._size))
        for tile in self._tiles(_DENSE_CUT):
            index, part = self._dense_part(tile)
            if len(index) == self._size:
                gram += part @ part.T
            else:
                gram.ravel()[(index[:, None] * self._size + index).ravel()] += (
                    part @ part.T
                ).ravel()
        return gram

    def _sparse_gram(self) -> sparse.spmatrix | None:
        """Return JᵀJ, unless some rows touch so many atoms that it is not sparse."""
        gram, parts, n_entries = sparse.csr_matrix((self._size, self._size)), [], 0
        for tile in self._tiles(self._cut):
            count = int(np.count_nonzero(tile.large)) * self._stride
            if count > _MOST_ROW_ENTRIES * len(tile.block.weights):
                return None
            parts.append(self._sparse_part(tile))
            n_entries += count
            if n_entries > _ENTRIES_AT_ONCE or tile.block.span.stop >= len(self._sample):
                joined = sparse.hstack(parts, format="csc")
                gram, parts, n_entries = gram + joined @ joined.T, [], 0
        return gram

    def _product_from_entries(self) -> Callable[[np.ndarray], np.ndarray]:
        """Return x → JᵀJ x, with each part of J held in its smaller form."""
        full, scattered = [], [sparse.csc_matrix((self._size, 1))]
        for tile in self._tiles(self._cut):
            if np.count_nonzero(tile.large) > 0.2 * tile.large.size:
                index, part = self._dense_part(tile._replace(ratios=tile.ratios * tile.large))
                size = np.abs(part).max(axis=1) + 1e-300
                full.append((index, (part / size[:, None]).astype(np.float32), size))
            else:
                scattered.append(self._sparse_part(tile))
        rest = sparse.hstack(scattered, format="csc")

        def times(x: np.ndarray) -> np.ndarray:
            result = rest @ (rest.T @ x)
            for index, part, size in full:
                inward = size * x[index]
                unit = np.abs(inward).max() + 1e-300
                result[index] += unit * size * (part @ ((inward / unit).astype(np.float32) @ part))
            return result

        return times

    def _tiles(self, cut: float) -> Iterator[_Tile]:
        """Yield the tiles. A ratio is large if it exceeds `cut` of a point's S or a row's f."""
        everything = np.arange(len(self._points))
        drop = -np.log(cut) - np.log(self._sample.weights.min())
        for block, near, ratios in ratio_blocks(
            self._sample, self._log_marginal, self._points, drop
        ):
            floor = block.weights.min()
            large = ratios > (cut * floor / np.maximum(self._weights[near], floor))[:, None]
            if self._size <= 100 or (touching := large.any(axis=1)).all():
                yield _Tile(block, everything[near], ratios, large)
            else:
                yield _Tile(block, everything[near][touching], ratios[touching], large[touching])

    def _dense_part(self, tile: _Tile) -> tuple[np.ndarray, np.ndarray]:
        """Return the variables of a tile's points, and Jᵀ for those and its rows."""
        block, near, ratios, _ = tile
        part = np.empty((len(near), self._stride, ratios.shape[1]))
        np.multiply(ratios, block.weights**-0.5, out=part[:, 0])
        if self._stride > 1:
            score = block.rows.score(against_rows(self._points[near]))
            np.multiply(score.transpose(1, 0, 2), part[:, :1], out=part[:, 1:])
        index = (near[:, None] * self._stride + np.arange(self._stride)).ravel()
        return index, part.reshape(-1, ratios.shape[1])

    def _sparse_part(self, tile: _Tile) -> sparse.csc_matrix:
        """Return Jᵀ for all variables and a tile's rows, with only the large entries."""
        block, near, ratios, large = tile
        rows, columns = np.divmod(np.flatnonzero(large.T), max(len(near), 1))
        entries = np.empty((len(rows), 1, self._stride))
        entries[:, 0, 0] = ratios[columns, rows] * (block.weights**-0.5)[rows]
        if self._stride > 1 and len(rows):
            points = self._points.T.take(near[columns], axis=1)[:, None]
            entries[:, 0, 1:] = (block.rows.take(rows).score(points)[:, 0] * entries[:, 0, 0]).T
        starts = self._stride * np.searchsorted(rows, np.arange(len(block.weights) + 1))
        variables = (near[columns, None] * self._stride + np.arange(self._stride)).ravel()
        shape = self._size, len(block.weights)
        return sparse.csc_matrix((entries.ravel(), variables, starts), shape)
