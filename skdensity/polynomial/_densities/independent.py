"""The density of a table with independent columns: the product of their densities."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.runtime import warn
from ...exceptions import OutsideSupportWarning
from .._input_rows import RowEnds
from .average import AveragedDensity
from .column_density import ColumnDensity


class IndependentDensity:
    """One density for each column, with the methods of `JointDensity`."""

    def __init__(
        self, densities: list[ColumnDensity], estimated_ends: np.ndarray, names: list[Any]
    ) -> None:
        self.densities = densities
        self.estimated_ends, self.names = estimated_ends, names

    def logpdf(self, rows: RowEnds) -> np.ndarray:
        """Return each row's log-density or, for an interval, log-probability, within its window."""
        total = np.zeros(len(rows.lower))
        for j, density in enumerate(self.densities):
            low, high, below, above = (column := rows.take(np.s_[:, j])).filled()
            exact = rows.upper is None
            scores = density.log_density(low) if exact else density.log_likelihood(low, high)
            if column.is_truncated:
                kept = (np.isfinite(below) | np.isfinite(above)) & (scores > -np.inf)
                scores[kept] -= density.log_probability(below[kept], above[kept])
            if isinstance(density, AveragedDensity):  # An adaptive density estimates no end.
                lost = np.isneginf(scores)
                self._warn_of_estimated_ends(j, density, low[lost], high[lost])
            total += scores
        return total

    def _warn_of_estimated_ends(
        self, j: int, density: AveragedDensity, low: np.ndarray, high: np.ndarray
    ) -> None:
        """Warn if the rows of column j that score -inf do so because of an estimated end."""
        # A warp can put the end itself out of reach, as the logarithm does with 0.
        unreachable = np.isneginf(density.best.base.warp(low, density.start))
        beyond = [(low < density.start) | unreachable, high > density.end]
        if count := np.count_nonzero(self.estimated_ends[j][:, None] & beyond):
            warn(
                f"{count} row(s) of column {self.names[j]!r} score -inf: they lie outside "
                f"({density.start:g}, {density.end:g}), the support that was estimated from "
                "the training rows. Set `support` to the range that the values can take.",
                OutsideSupportWarning,
            )

    def rosenblatt(self, X: np.ndarray) -> np.ndarray:
        """Return each column's distribution function."""
        return np.column_stack(
            [
                np.exp(density.log_tail(X[:, j], right=False))
                for j, density in enumerate(self.densities)
            ]
        )

    def inverse_rosenblatt(self, U: np.ndarray) -> np.ndarray:
        """Return each column's quantiles."""
        return np.column_stack(
            [density.quantile(U[:, j]) for j, density in enumerate(self.densities)]
        )

    def sample(self, n_samples: int, generator: np.random.Generator) -> np.ndarray:
        """Draw rows."""
        return np.column_stack([density.sample(n_samples, generator) for density in self.densities])
