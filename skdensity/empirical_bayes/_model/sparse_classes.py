"""Classes that are normal in some columns, and exactly null in the rest.

Without exact zeros, a column that a class hardly touches would get a tiny effect whose sign follows
from the other columns, and that would be claimed as a discovery.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .absence import Predictions
from .blocks import ClassPosteriors, Parts, normal_parts
from .column_components import ColumnComponents
from .components import RowEffects
from .measurements import Measurements
from .null_rows import ClassPosterior, NullRows, Support, supports_of

_NEGLIGIBLE = 1e-12  # A class with less than this share of a row gets no posterior moments there.


@dataclasses.dataclass(eq=False)
class SparseClasses:
    """`covariances` (K, d, d) are those of θ about the null.

    `absences` (K, 2) has each class's chance and spread, as absence.py defines them.
    """

    covariances: np.ndarray
    absences: np.ndarray

    def __len__(self) -> int:
        return len(self.covariances)

    @functools.cached_property
    def _supports(self) -> list[Support]:
        return supports_of(self.covariances)

    def condition(self, columns: Sequence[ColumnComponents], data: Measurements) -> ClassPosteriors:
        nulls = np.array([column.null for column in columns])
        rows, values = NullRows.of(data, nulls), data.rows.centre
        moments: list[np.ndarray] = []  # What `_cells` returns, each of shape (d, K, n).

        def parts(j: int, shares: np.ndarray) -> Parts:
            if not moments:
                moments.extend(np.zeros((4, len(columns), *shares.shape)))
                moments[0] += 1.0
                for k, support, index, posterior in self.posteriors(rows, shares):
                    for array, cells in zip(moments, self._cells(k, posterior), strict=True):
                        array[support[:, None], k, index] = cells.T
            used, present = moments[1][j].any(axis=1), shares * moments[1][j]
            absent = (shares * moments[0][j]).sum(axis=0, keepdims=True)
            means, scales = (np.vstack([part[j, used], 0 * absent]) for part in moments[2:])
            means = np.where(data.exact[j], values[j], nulls[j] + means)
            return normal_parts(np.vstack([present[used], absent]), means, scales * ~data.exact[j])

        def draw(shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            draws = np.tile(nulls, (len(data), 1))
            for k, support, index, posterior in self.posteriors(rows, shares):
                absent, present, means, scales = self._cells(k, posterior)
                roots = np.linalg.cholesky(posterior.covariances)
                roots /= np.linalg.norm(roots, axis=2, keepdims=True)
                effects = means + scales * (roots @ rng.standard_normal((*means.shape, 1)))[:, :, 0]
                draws[np.ix_(index, support)] += effects * (
                    rng.random(means.shape) * (absent + present) < present
                )
            return np.where(data.exact.T, values.T, draws)

        return ClassPosteriors(rows.log_marginals(self._supports, len(self)), parts, draw)

    def posteriors(
        self, rows: NullRows, shares: np.ndarray, least: float = _NEGLIGIBLE
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, ClassPosterior]]:
        """Yield each class, its support, the rows with a share in it, and their posteriors."""
        for group in self._supports:
            for k, support, inverse, _ in zip(*group, strict=True):
                if len(index := np.flatnonzero(shares[k] > least)):
                    yield k, support, index, rows.posterior(support, inverse, index)

    def _cells(self, k: int, posterior: ClassPosterior) -> tuple[np.ndarray, ...]:
        if self.absences[k, 0]:
            return Predictions.of(*posterior).posterior(*self.absences[k])
        scales = np.sqrt(np.einsum("nmm->nm", posterior.covariances))
        return np.zeros((1, 1)), np.ones((1, 1)), posterior.means, scales

    def prior_parts(
        self, column: ColumnComponents, j: int, shares: np.ndarray, effects: RowEffects | None
    ) -> Parts:
        chances = self.absences[:, :1]
        scales = np.vstack([np.sqrt(self.covariances[:, j, j, None] / (1 - chances)), 0.0])
        shares = np.vstack([shares * (1 - chances), chances.T @ shares])
        return normal_parts(shares, np.full(scales.shape, column.null), scales)

    def agreement(self, columns: Sequence[ColumnComponents]) -> tuple[np.ndarray, np.ndarray]:
        scales, chances = np.sqrt(np.einsum("kdd->kd", self.covariances)), self.absences[:, :1]
        present = (scales > 0) * (1 - chances)
        # Absent effects lower the correlation by the factor 1 - chance.
        products = scales[:, :, None] * scales[:, None] * (1 - chances[:, None])
        correlations = (self.covariances / np.where(products > 0, products, 1.0)).clip(-1, 1)
        both = present[:, :, None] * present[:, None]
        return present, both * (0.5 + np.arcsin(correlations) / np.pi)

    def select(self, kept: np.ndarray) -> SparseClasses:
        return SparseClasses(self.covariances[kept], self.absences[kept])

    def to_state(self) -> dict[str, Any]:
        return {
            "kind": "sparse",
            "covariances": self.covariances,
            "absences": self.absences,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> SparseClasses:
        return cls(state["covariances"], state["absences"])
