"""Structural adaptation: solve the relaxation, aim new test functions at its answer, and repeat."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._linear_algebra import orthonormalise
from .problem import Relaxation, RelaxationBounds
from .solver import RelaxationSolver
from .test_functions import damped_tanh, sinusoids


class StagedRelaxation(NamedTuple):
    """The settings of the staged relaxation.

    `colouring` maps whitened rows to the standardised ones in which the paper states it. With
    `None` it is stated on the whitened rows. `residual_tolerance` turns problem (11) into (15).
    """

    n_stages: int
    n_functions: int
    colouring: np.ndarray | None
    constraint_tolerance: float | None
    residual_tolerance: float | None
    solver: RelaxationSolver

    def run(
        self,
        white: np.ndarray,
        size: int,
        initial_basis: np.ndarray | None,
        rng: np.random.Generator,
        *,
        explore: bool = True,
    ) -> tuple[np.ndarray, list[RelaxationBounds]]:
        """Return the subspace as a whitened basis, and the solution of each stage.

        Half of the directions are drawn from the last stage's subspace, as the paper has it. With
        an `initial_basis` from pursuit, three quarters are drawn from these two subspaces. Without
        `explore`, they all are.
        """
        rank = white.shape[1]
        colouring = np.eye(rank) if self.colouring is None else self.colouring
        initial = [] if initial_basis is None else [np.linalg.solve(colouring, initial_basis.T).T]
        n_aimed = self.n_functions * 3 // 4 if initial else self.n_functions // 2
        n_aimed = n_aimed if explore else self.n_functions
        found: list[np.ndarray] = []
        stage_bounds = []
        for _ in range(self.n_stages):
            directions = _draw_directions(self.n_functions, n_aimed, rank, initial + found, rng)
            if self.residual_tolerance is None:
                problem = self._problem(white, directions, next(iter(found + initial), None))
                stage_bounds.append(self.solver.solve(problem, size))
            else:
                # One tolerance suits all the test functions only if they are equally noisy.
                problem = self._problem(white, directions, None)
                stage_bounds.append(self.solver.minimise_trace(problem, self.residual_tolerance))
            found = [stage_bounds[-1].leading_axes(math.ceil(stage_bounds[-1].trace))]
        return orthonormalise(found[0] @ colouring.T), stage_bounds

    def _problem(
        self, rows: np.ndarray, directions: np.ndarray, target: np.ndarray | None
    ) -> Relaxation:
        if self.colouring is not None:
            gradients, moments = damped_tanh(rows, self.colouring, directions)
            return Relaxation(gradients, moments, self.constraint_tolerance or 0.0)
        gradients, moments = sinusoids(rows, directions, target)
        if self.constraint_tolerance is not None:
            return Relaxation(gradients, moments, self.constraint_tolerance)
        # On whitened rows, h(z) - E[z h]'z meets the constraint by itself.
        return Relaxation(gradients - moments)


def _draw_directions(
    count: int, n_aimed: int, rank: int, bases: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw unit directions, the first `n_aimed` within the spans of `bases`, in equal blocks."""
    directions = rng.standard_normal((count, rank))
    if bases:
        for basis, block in zip(
            bases, np.array_split(directions[:n_aimed], len(bases)), strict=True
        ):
            orthonormal = orthonormalise(basis)
            block[:] = block @ orthonormal.T @ orthonormal
    return orthonormalise(directions[:, None])[:, 0]
