"""Normal rows as seen from the null, and their likelihood under classes that are null in part.

Let x be a row less the null, P the precision of its errors (0 for missing cells), and b = P x. A
class has θ ~ N(0, A) on its *support*, a subset of the columns, and θ = 0 on the rest. With P and b
cut to the support, the posterior there is N(V b, V) with V⁻¹ = A⁻¹ + P, and the likelihood is the
null's times exp(bᵀ V b / 2) √(det V / det A). So a class costs the cube of its support's size.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._mixtures import invert
from .measurements import Measurements

_EXACT = 1e-5  # An exact cell gets this share of the standard error that stands in for its own.
_BATCH_CELLS = 2**18  # Of the matrices that are factored in one call.


class Support(NamedTuple):
    """Some classes whose supports have one size m: positions, columns (k, m), A⁻¹, log det A."""

    classes: np.ndarray
    columns: np.ndarray
    inverses: np.ndarray
    log_dets: np.ndarray


def supports_of(covariances: np.ndarray) -> list[Support]:
    """Group classes, whose covariances (K, d, d) are 0 outside their supports, by size."""
    masks = np.einsum("kdd->kd", covariances) > 0
    sizes, groups = masks.sum(axis=1), []
    for size in np.unique(sizes[sizes > 0]):
        classes = np.flatnonzero(sizes == size)
        columns = np.nonzero(masks[classes])[1].reshape(-1, size)
        blocks = covariances[classes[:, None, None], columns[:, :, None], columns[:, None]]
        inverses, log_dets = invert(blocks.transpose(1, 2, 0))
        groups.append(Support(classes, columns, inverses.transpose(2, 0, 1), log_dets))
    return groups


class ClassPosterior(NamedTuple):
    """P, b, V b and V for some rows, on the support of one class."""

    precisions: np.ndarray
    pulls: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


class NullRows(NamedTuple):
    """`precisions` P have shape (n or 1, d, d), `pulls` b (n, d), and `log_null` (n,)."""

    precisions: np.ndarray
    pulls: np.ndarray
    log_null: np.ndarray
    distances: np.ndarray
    """xᵀ P x, which is χ² for a null row."""

    @classmethod
    def of(cls, data: Measurements, nulls: np.ndarray) -> NullRows:
        rows: Any = data.rows
        seen, identity = ~data.missing, np.eye(data.n_columns)[:, :, None]
        scale = (
            np.where(data.exact, _EXACT * rows.scale, rows.scale)
            if data.exact.any()
            else rows.scale
        )
        mask = seen[:, :1] if seen.all() else seen
        if data.correlation is None:
            inverse, log_det = identity, np.zeros(1)
        else:
            inverse, log_det = invert(np.where(mask[:, None] & mask, data.correlation, identity))
        units = (mask / scale).T
        precisions = inverse.transpose(2, 0, 1) * units[:, :, None] * units[:, None]
        x = np.where(seen, rows.values - nulls[:, None], 0.0).T
        pulls = times(precisions, x)
        distances = np.einsum("nd,nd->n", x, pulls)
        log_det = log_det + (mask * np.log(2 * np.pi * scale**2)).sum(axis=0)
        return cls(precisions, pulls, -(distances + log_det) / 2, distances)

    def log_marginals(self, supports: list[Support], n_classes: int) -> np.ndarray:
        """Return the rows' log-likelihoods under each class, as (K, n)."""
        logs = np.tile(self.log_null, (n_classes, 1))
        for support in self._batches(supports):
            columns, m = support.columns, support.columns.shape[1]
            totals = self.precisions[:, columns[:, :, None], columns[:, None]] + support.inverses
            pulls = self.pulls[:, columns]
            if len(totals) == 1:
                roots = np.linalg.cholesky(totals)
                white = (pulls.swapaxes(0, 1) @ np.linalg.inv(roots[0]).swapaxes(1, 2)).swapaxes(
                    0, 1
                )
            else:
                # The factor of a matrix that is bordered by b has the solution in its last row.
                bordered = np.empty((*pulls.shape[:2], m + 1, m + 1))
                bordered[..., :m, :m], bordered[..., m, m] = totals, 1e300
                bordered[..., m, :m] = bordered[..., :m, m] = pulls
                factors = np.linalg.cholesky(bordered)
                roots, white = factors[..., :m, :m], factors[..., m, :m]
            log_dets = 2 * np.log(np.einsum("nkmm->nkm", roots)).sum(axis=2) + support.log_dets
            logs[support.classes] += (np.einsum("nkm,nkm->nk", white, white) - log_dets).T / 2
        return logs

    def posterior(
        self, columns: np.ndarray, inverse: np.ndarray, index: np.ndarray
    ) -> ClassPosterior:
        """Return the posteriors of the rows at `index` under one class."""
        rows = index if len(self.precisions) > 1 else np.zeros(1, dtype=np.intp)
        precisions = self.precisions[np.ix_(rows, columns, columns)]
        pulls, covariances = self.pulls[np.ix_(index, columns)], np.linalg.inv(precisions + inverse)
        return ClassPosterior(precisions, pulls, times(covariances, pulls), covariances)

    def _batches(self, supports: list[Support]) -> Iterator[Support]:
        for support in supports:
            m = support.columns.shape[1]
            step = max(1, _BATCH_CELLS // (m * max(len(self.pulls), m * len(self.precisions))))
            for start in range(0, len(support.classes), step):
                yield Support(*(part[start : start + step] for part in support))


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply symmetric matrices (n or 1, m, m) into vectors (n, m)."""
    return (
        vectors @ matrices[0] if len(matrices) == 1 else np.einsum("nab,nb->na", matrices, vectors)
    )
