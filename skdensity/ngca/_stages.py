"""Structural adaptation: solve the relaxation, aim new test functions at its answer, and repeat."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ._pursuit import orthonormalise
from ._saddle import Bracket, Relaxation, Solver
from ._test_functions import damped_tanh, waves


class Stages(NamedTuple):
    """The settings of the staged relaxation.

    `colouring` maps whitened rows to the standardised ones in which the paper states it. With
    `None` it is stated on the whitened rows. `residual_tolerance` turns problem (11) into (15).
    """

    n_stages: int
    n_functions: int
    colouring: np.ndarray | None
    constraint_tolerance: float | None
    residual_tolerance: float | None
    solver: Solver

    def run(
        self, white: np.ndarray, size: int, hint: np.ndarray | None, rng: np.random.Generator
    ) -> tuple[np.ndarray, list[Bracket]]:
        """Return the subspace as a whitened frame, and the solution of each stage.

        Half of the directions are drawn from the last stage's subspace, as the paper has it. With
        a `hint` from pursuit, three quarters are drawn from that subspace and from the hint.
        """
        rank = white.shape[1]
        colouring = np.eye(rank) if self.colouring is None else self.colouring
        hints = [] if hint is None else [np.linalg.solve(colouring, hint.T).T]
        n_aimed = self.n_functions * 3 // 4 if hints else self.n_functions // 2
        found: list[np.ndarray] = []
        brackets = []
        for _ in range(self.n_stages):
            directions = _draw_directions(self.n_functions, n_aimed, rank, hints + found, rng)
            if self.residual_tolerance is None:
                problem = self._problem(white, directions, next(iter(found + hints), None))
                brackets.append(self.solver.solve(problem, size))
            else:
                # One tolerance suits all the test functions only if they are equally noisy.
                problem = self._problem(white, directions, None)
                brackets.append(self.solver.minimise_trace(problem, self.residual_tolerance))
            found = [brackets[-1].leading_axes(math.ceil(brackets[-1].trace))]
        return orthonormalise(found[0] @ colouring.T), brackets

    def _problem(
        self, rows: np.ndarray, directions: np.ndarray, aim: np.ndarray | None
    ) -> Relaxation:
        if self.colouring is not None:
            gradients, moments = damped_tanh(rows, self.colouring, directions)
            return Relaxation(gradients, moments, self.constraint_tolerance or 0.0)
        gradients, moments = waves(rows, directions, aim)
        if self.constraint_tolerance is not None:
            return Relaxation(gradients, moments, self.constraint_tolerance)
        # On whitened rows, h(z) - E[z h]'z meets the constraint by itself.
        return Relaxation(gradients - moments)


def _draw_directions(
    count: int, n_aimed: int, rank: int, frames: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw unit directions, the first `n_aimed` within the spans of `frames`, in equal blocks."""
    directions = rng.standard_normal((count, rank))
    if frames:
        for frame, block in zip(
            frames, np.array_split(directions[:n_aimed], len(frames)), strict=True
        ):
            basis = orthonormalise(frame)
            block[:] = block @ basis.T @ basis
    return orthonormalise(directions[:, None])[:, 0]
