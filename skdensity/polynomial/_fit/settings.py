"""The settings of a fit: which models to try, and how to solve the chosen one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

SOLVERS = ("auto", "ipm", "cvxpy")


class PolynomialSolverSettings(NamedTuple):
    """How to solve. `tol` bounds the gap per row."""

    solver: str
    tol: float | None
    max_iter: int | None
    options: Mapping[str, Any] | None


class PolynomialSettings(NamedTuple):
    """Which models to try, and how."""

    base: str
    degree: int | None  # None: choose by the criterion.
    max_degree: int | None
    criterion: str
    solver_settings: PolynomialSolverSettings
    verbose: int
    average: bool = False
    smoothing: float | None = 0.0  # None: choose by the criterion.

    @property
    def chooses_complexity(self) -> bool:
        """Whether the data decide how flexible the density is."""
        by_degree = self.degree is None and not self.smoothing
        return by_degree or self.smoothing is None or self.base == "adaptive"
