"""What a search for one kind of structure offers to the steps that follow it."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from .._refinement.signal_density import SignalDensity
from .._subsample import WhitenedRows


class TestedAxis(NamedTuple):
    """A unit direction of the whitened rows, with its non-Gaussianity and what that must exceed."""

    direction: np.ndarray
    non_gaussianity: float
    threshold: float

    @property
    def is_significant(self) -> bool:
        return self.non_gaussianity > self.threshold


class StructureSearch(Protocol):
    """Pursuit of one kind of structure, and the densities that suit it."""

    rows: WhitenedRows
    can_refine: bool  # False if there are too few rows to move the axes without fitting noise.

    def count_significant(self) -> int:
        """Add axes until one fails the test, and return how many passed."""

    def axes(self, size: int) -> list[TestedAxis]:
        """Return `size` orthonormal axes of `rows.white`, the significant ones first."""

    def density(self, basis: np.ndarray) -> SignalDensity:
        """Return a density for the scores of `rows.sample` on significant axes."""
