"""A block diagonal part of JᵀJ, the matrix of `_fisher_matrix`, to speed up conjugate gradients.

Atoms that explain the same rows can trade weight and position at almost no cost in likelihood.
Those directions make JᵀJ ill-conditioned, and each involves only a few atoms. So each block holds a
group of the atoms that overlap most, which cuts the steps tenfold against one block for each atom.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import sparse

from ..._likelihoods import against_rows
from .._certificate.gradient_function import DiscreteMixture
from .._data.sample import ArrangedSample

# Variables in a block, and the least and the most atoms. Larger blocks save steps, at a cubic cost.
_BLOCK_VARIABLES, _FEWEST_ATOMS, _MOST_ATOMS = 44, 2, 16
# Atoms are joined if their columns of J have at least this cosine. Weaker links gain little.
_LEAST_OVERLAP = 0.1
# In widths along an axis. After the first move of an atom its block is computed again. After the
# second it may touch other rows, or be another atom, so the groups are formed again.
_STALE_MOVE, _REGROUPING_MOVE = 0.01, 0.4
_RIDGE = 1e-10  # Relative to the diagonal. It keeps the block of two equal atoms invertible.


class GroupedGram:
    """The blocks of JᵀJ. `ratios`, of shape (points, rows), holds the large w_i^½ L_i / f_i.

    `members` lists the points of each group, and is filled up with the number past the last point.
    """

    # Shares of a row's f, and of a point's S, below this are left out: the blocks need no more.
    CUT = 1e-2

    def __init__(
        self,
        sample: ArrangedSample,
        mixture: DiscreteMixture,
        points: np.ndarray,
        stride: int,
        ratios: sparse.csr_matrix,
    ) -> None:
        self._sample, self._points, self._stride = sample, points, stride
        k, entries = len(points), ratios.tocoo()
        weights = np.append(mixture.weights, np.zeros(k - len(mixture.weights)))
        own = np.sqrt(sample.weights)[entries.col]
        large = entries.data * np.maximum(weights[entries.row] / own, own) > self.CUT
        places = entries.row[large], entries.col[large]
        ratios = sparse.csr_matrix((entries.data[large], places), ratios.shape)
        size = min(max(_BLOCK_VARIABLES // stride, _FEWEST_ATOMS), _MOST_ATOMS)
        self.members = _overlapping_groups(ratios, size)
        real = self.members < k
        membership = sparse.csr_matrix((np.ones(k), (np.nonzero(real)[0], self.members[real])))
        self._touched = membership @ ratios
        self.grams = np.zeros((len(self.members), size * stride, size * stride))
        self._compute_blocks(np.arange(len(self.members)), mixture, points)

    def renewed(
        self, sample: ArrangedSample, mixture: DiscreteMixture, points: np.ndarray
    ) -> GroupedGram | None:
        """Return the same groups with new blocks where points have moved, if none went far."""
        if sample is not self._sample or len(points) != len(self._points):
            return None
        moves, width = np.abs(points - self._points), sample.rows.width
        if (moves > _REGROUPING_MOVE * np.median(width, axis=1)).any():
            return None
        moved = (moves > _STALE_MOVE * width.min(axis=1)).any(axis=1)
        result = copy.copy(self)
        result.grams = self.grams.copy()
        result._points = np.where(moved[:, None], points, self._points)
        stale = np.append(moved, False)[self.members].any(axis=1)
        result._compute_blocks(np.flatnonzero(stale), mixture, points)
        return result

    def _compute_blocks(
        self, groups: np.ndarray, mixture: DiscreteMixture, points: np.ndarray
    ) -> None:
        offsets = np.log(self._sample.weights) / 2 - mixture.log_marginal
        for group in groups:
            index = self._touched.indices[slice(*self._touched.indptr[group : group + 2])]
            if not len(index):
                continue
            rows, members = self._sample.rows.take(index), self.members[group]
            own = against_rows(points[members[members < len(points)]])
            part = np.empty((own.shape[1], self._stride, len(index)))
            np.exp((rows.log_kernel(own) + offsets[index]).clip(-100.0, 200.0), out=part[:, 0])
            if self._stride > 1:
                np.multiply(rows.score(own).transpose(1, 0, 2), part[:, :1], out=part[:, 1:])
            columns = part.reshape(-1, len(index))
            self.grams[group, : len(columns), : len(columns)] = columns @ columns.T


class Preconditioner:
    """Solves with the blocks of `gram` plus `extra`, which has one smaller block for each point."""

    def __init__(self, gram: GroupedGram, extra: np.ndarray) -> None:
        (n_groups, size), (k, stride, _) = gram.members.shape, extra.shape
        self._blocks, own = gram.grams.copy(), np.arange(size)
        extra = extra[np.minimum(gram.members, k - 1).T]
        self._blocks.reshape(n_groups, size, stride, size, stride)[:, own, :, own] += extra
        variables = gram.members[:, :, None] * stride + np.arange(stride)
        self._variables = np.minimum(variables.reshape(n_groups, -1), k * stride)
        self._free = np.zeros(self._variables.shape, dtype=bool)
        self._inverses = np.zeros(self._blocks.shape)

    def __call__(self, residual: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Solve for the `free` variables, and leave the others at 0."""
        free = np.append(free, False)[self._variables]
        if (changed := np.flatnonzero((free != self._free).any(axis=1))).size:
            pairs = free[changed, :, None] & free[changed, None, :]
            parts, own = self._blocks[changed] * pairs, np.arange(free.shape[1])
            parts[:, own, own] = np.where(free[changed], parts[:, own, own] * (1 + _RIDGE), 1.0)
            self._free, self._inverses[changed] = free, np.linalg.inv(parts) * pairs
        solution = np.empty(len(residual) + 1)
        right = np.append(residual, 0.0)[self._variables]
        solution[self._variables] = (self._inverses @ right[:, :, None])[:, :, 0]
        return solution[:-1]


def _overlapping_groups(ratios: sparse.csr_matrix, size: int) -> np.ndarray:
    """Join the points from the largest overlap down, and pack the sets into groups of `size`."""
    k = ratios.shape[0]
    lengths = np.sqrt(np.ravel(ratios.power(2).sum(axis=1)))
    units = sparse.diags(1 / np.maximum(lengths, 1e-300)) @ ratios
    overlaps = sparse.triu(units @ units.T, 1)
    order = np.argsort(-overlaps.data, kind="stable")
    order = order[: min(np.count_nonzero(overlaps.data > _LEAST_OVERLAP), 6 * k)]
    sets = [[point] for point in range(k)]
    for one, other in zip(overlaps.row[order].tolist(), overlaps.col[order].tolist(), strict=True):
        first, second = sets[one], sets[other]
        if first is not second and len(first) + len(second) <= size:
            first += second
            for point in second:
                sets[point] = first
    distinct = [members for point, members in enumerate(sets) if members[0] == point]
    groups: list[list[int]] = []
    by_room: list[list[list[int]]] = [[] for _ in range(size + 1)]
    for members in sorted(distinct, key=len, reverse=True):
        group = next((open_.pop() for open_ in by_room[len(members) :] if open_), [])
        if not group:
            groups.append(group)
        group += members
        by_room[size - len(group)].append(group)
    return np.array([group + [k] * (size - len(group)) for group in groups])
