"""Normal mixtures observed through boxes: each coordinate of a row is a point or an interval.

The points are conditioned on exactly. With P the precision matrix, the other coordinates U then
have the covariance ``inv(P_UU)``, so a few gaps in a wide row cost little. What remains is the
probability of the intervals. Each row has its own `log_weights` (k, n) for the components, which
hold their proportions and what the row's labels say.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._distributions.truncated_normal import LOG_TWO_PI
from ..._mixtures import invert
from .intervals import Box, UnknownCells, integrate, match_moments, split_components

_CHUNK_CELLS = 2**18


class GivenPoints(NamedTuple):
    """Some `rows` (n,), with the `columns` (m, n) in which they have no point."""

    rows: np.ndarray
    columns: np.ndarray
    log_joint: np.ndarray  # Of each component and the points, (k, n).
    cells: UnknownCells

    def with_intervals(self, log_masses: np.ndarray) -> np.ndarray:
        """Return `log_joint` with the intervals, given their rough `log_masses`."""
        rough = self.log_joint + log_masses
        integrate(self.cells, log_masses, rough - rough.max(axis=0))
        return np.asarray(self.log_joint + log_masses)


class BoxMixture:
    """Normal components with these `means` (k, d) and `covariances`, prepared for boxes."""

    def __init__(self, means: np.ndarray, covariances: np.ndarray) -> None:
        self.means, self.covariances = means, covariances
        roots = np.linalg.cholesky(covariances)
        self._whitening = np.linalg.inv(roots)
        self._log_dets = 2 * np.log(np.einsum("kdd->kd", roots)).sum(axis=1, keepdims=True)
        offsets = -self._whitening @ means[:, :, None]
        self._affine = np.concatenate(np.concatenate([self._whitening, offsets], axis=2))
        self.precisions = self._whitening.swapaxes(1, 2) @ self._whitening

    def log_joint(self, box: Box, log_weights: np.ndarray, rough: bool = False) -> np.ndarray:
        """Return the log-likelihood of each component and row. If `rough`, without quadrature."""
        if not (seen := box.has_cells()).any():
            return log_weights
        if not seen.all():
            return self._margin(seen).log_joint(
                Box(*(end[seen] for end in box)), log_weights, rough
            )
        result = np.empty(log_weights.shape)
        for given in self.given_points(box, log_weights):
            logs = given.log_joint
            if given.cells.box.is_interval().any():
                log_masses = match_moments(given.cells, update_all=False).log_masses
                logs = logs + log_masses if rough else given.with_intervals(log_masses)
            result[:, given.rows] = logs
        return result

    def normals_of(
        self, box: Box, log_weights: np.ndarray, column: int
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield the distribution of a missing `column` in each row, for `RowMixtures.gathered`.

        The `log_weights` must be such that the rows' likelihoods are shares of about 1.
        """
        needed = box.has_cells() | (np.arange(len(box.lower)) == column)
        if not needed.all():
            smaller = Box(*(end[needed] for end in box))
            yield from self._margin(needed).normals_of(smaller, log_weights, needed[:column].sum())
            return
        for given in self.given_points(box, log_weights):
            place = (given.columns == column).argmax(axis=0)
            for row, logs, means, scales in split_components(given.cells, place, given.log_joint):
                yield given.rows[row], np.exp(logs), means, scales

    def given_points(self, box: Box, log_weights: np.ndarray) -> Iterator[GivenPoints]:
        """Condition on the points of a few rows at a time, which have equally many."""
        (k, d), unknown = self.means.shape, box.lower < box.upper
        counts = unknown.sum(axis=0)
        for m in np.unique(counts):
            group = np.flatnonzero(counts == m)
            if m:
                # Rows with the same unknown cells share their inverses.
                group = group[np.lexsort(np.packbits(unknown[:, group], axis=0))]
            step = max(_CHUNK_CELLS // (k * max(d, 4 * m, m * m // 32, 1)), 4)
            for start in range(0, len(group), step):
                rows = group[start : start + step]
                yield self._condition(box.take(rows), log_weights[:, rows], rows, int(m))

    def _margin(self, kept: np.ndarray) -> BoxMixture:
        return BoxMixture(self.means[:, kept], self.covariances[:, kept][:, :, kept])

    def _condition(
        self, box: Box, log_weights: np.ndarray, rows: np.ndarray, m: int
    ) -> GivenPoints:
        (k, d), n, unknown = self.means.shape, len(rows), box.lower < box.upper
        columns, each, log_dets = (
            np.nonzero(unknown.T)[1].reshape(n, m).T,
            np.arange(n),
            np.zeros((k, 1)),
        )
        shifts, covariances = np.zeros((k, m, n)), np.zeros((k, 0, 0, 1))
        if m:
            deviations = np.where(unknown, 0.0, box.lower) - self.means[:, :, None]
            deviations *= ~unknown
            new = np.r_[True, (columns[:, 1:] != columns[:, :-1]).any(axis=0)]
            pattern = columns[:, new]
            covariances, log_dets = invert(self.precisions[:, pattern[:, None], pattern])
            if 1 < pattern.shape[1] < n:
                which = np.cumsum(new) - 1
                covariances, log_dets = covariances.take(which, -1), log_dets[:, which]
            pulls = (self.precisions @ deviations)[:, columns, each]
            if pattern.shape[1] == 1:
                shifts = -covariances[..., 0] @ pulls
            else:
                shifts = -np.einsum("kijn,kjn->kin", covariances, pulls)
            deviations[:, columns, each] = shifts
            white = self._whitening @ deviations
        else:
            white = (self._affine @ np.vstack([box.lower, np.ones(n)])).reshape(k, d, n)
        distances = np.einsum("kdn,kdn->kn", white, white)
        distances += self._log_dets + log_dets + (d - m) * LOG_TWO_PI
        own = Box(box.lower[columns, each], box.upper[columns, each])
        cells = UnknownCells(own, self.means[:, columns] + shifts, covariances)
        return GivenPoints(rows, columns, log_weights - 0.5 * distances, cells)
