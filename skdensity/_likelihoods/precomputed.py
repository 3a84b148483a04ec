"""Likelihoods given as a matrix. A point is the number of a column."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.runtime import row_chunks
from .base import FamilySettings, Likelihood, refuse_cells


@dataclasses.dataclass(eq=False)
class Precomputed(Likelihood):
    name = "precomputed"
    fixed_components = nonnegative = True

    matrix: np.ndarray  # Of shape (components, n).
    peak: np.ndarray
    best: np.ndarray  # The column of each row's peak.

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        return cls.from_matrix(X)

    @classmethod
    def from_matrix(cls, X: np.ndarray) -> Precomputed:
        """Check finite likelihoods of shape (n, components), and wrap them without a copy."""
        if X.min() < 0:
            refuse_cells(
                X.T < 0,
                X.T,
                "Negative values in data: X holds likelihoods, which cannot be negative, but has "
                "{}. For log-likelihoods, subtract each row's maximum and exponentiate.",
            )
        # In chunks, since argmax copies an array that is not contiguous.
        best = np.concatenate([X[span].argmax(axis=1) for span in row_chunks(*X.shape)])
        peak = X[np.arange(len(X)), best]
        if not peak.all():
            raise ValueError(
                f"Row {int(peak.argmin())} of the precomputed likelihoods is all zeros, so no "
                "mixture can explain it. Drop the row, or add a component that covers it. If it "
                "underflowed, subtract its largest log-likelihood before exponentiating."
            )
        return cls(X.T, peak, best)

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        raise ValueError(
            "family='precomputed' has no model of the observations to sample from. Use "
            "prior().rvs(...) to draw components."
        )

    def to_state(self) -> dict[str, Any]:
        return {"matrix": self.matrix, "peak": self.peak, "best": self.best}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(matrix=state["matrix"], peak=state["peak"], best=state["best"])

    def informative(self) -> np.ndarray:
        return self.peak > 0

    def log_peak(self) -> np.ndarray:
        return np.log(self.peak)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(self.matrix[points[0, :, 0].astype(np.intp)] / self.peak)
