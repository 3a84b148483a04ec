"""What the prior's components are: values of a parameter, or the columns of a given matrix.

The estimator asks `components_of` once, and needs no other test of the family.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from .._likelihoods import Likelihood, Precomputed, find_family
from ._data.atom_region import read_points
from ._data.grouping import positions
from ._solvers.prior import DiscretePrior, PriorSolver, fit_prior, fit_weights


def components_of(family: Any, grid: Any) -> ParameterAtoms | MatrixColumns:
    """Return the kind of components for the estimator's parameters `family` and `grid`."""
    return (MatrixColumns if find_family(family, ()).fixed_components else ParameterAtoms)(grid)


class ParameterAtoms:
    """Atoms in the parameter space of a family."""

    have_values = True

    def __init__(self, grid: Any) -> None:
        self._grid = grid
        self.positions_are_fitted = isinstance(grid, str)

    def fit(
        self, rows: Likelihood, weights: np.ndarray, solver: PriorSolver, bounds: Any
    ) -> DiscretePrior:
        return fit_prior(rows, weights, solver, bounds=bounds, grid=self._grid)

    def working_atoms(self, rows: Likelihood, atoms: np.ndarray) -> np.ndarray:
        """Return the fitted `atoms` in the coordinates that `rows.log_kernel` takes."""
        return rows.to_working(atoms)

    def working_points(self, rows: Likelihood, atoms: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return any `points` in those coordinates."""
        return rows.to_working(points)


class MatrixColumns:
    """The columns of a likelihood matrix. They `have_values` if `grid` gives each one's point."""

    positions_are_fitted = False

    def __init__(self, grid: Any) -> None:
        self._grid = grid
        self.have_values = not isinstance(grid, str)

    def fit(
        self, rows: Likelihood, weights: np.ndarray, solver: PriorSolver, bounds: Any
    ) -> DiscretePrior:
        rows = cast(Precomputed, rows)
        m = len(rows.matrix)
        atoms = read_points(self._grid, "grid", None).copy() if np.ndim(self._grid) else None
        if bounds is not None or (self._grid != "auto" if atoms is None else len(atoms) != m):
            raise ValueError(
                f"With family='precomputed' the {m} columns of X are the grid. Leave bounds=None, "
                f"and leave grid='auto' or pass the {m} points at which the columns were evaluated."
            )
        prior = fit_weights(rows, weights, solver)
        return prior if atoms is None else prior._replace(atoms=atoms)

    def working_atoms(self, rows: Likelihood, atoms: np.ndarray) -> np.ndarray:
        """Return the number of each column, which is what `rows.log_kernel` takes."""
        return np.arange(len(atoms), dtype=np.float64)[:, None]

    def working_points(self, rows: Likelihood, atoms: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the number of the column of each of `points`, which must be among `atoms`."""
        found = positions(points, atoms)
        if (found >= len(atoms)).any():
            raise ValueError(
                "Precomputed likelihoods are known only at atoms_. Pass rows of atoms_."
            )
        return found[:, None].astype(np.float64)
