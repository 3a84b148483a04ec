"""The convex problem at a fixed base and mode, in the form that each solver takes.

Over the variables c of the cone, with a_i·c the likelihood of row i and w_i its share of the rows:

    maximise  Σ w_i log(a_i·c)   subject to  cost·c = 1,  equality·c = 0

The cost is the density's mass, plus any roughness penalty. A truncated row subtracts the log of its
window's probability b·c, and the problem is no longer convex. The tangent of that term is a change
of the cost, and gives a convex problem whose optimum is at least as likely as the point of contact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._backend import PSD, Program, svec
from .._model.cone import ConeMaps, DensityCone
from .._model.observations import Observations
from .._model.roughness import PenalisedCone
from .low_rank_newton import ProblemBatch


class FixedBaseProblem:
    """Maximum likelihood over a cone, for observations in the base's standard units."""

    def __init__(self, cone: DensityCone, maps: ConeMaps, data: Observations) -> None:
        self.cone, self.maps, self.data, self.total = cone, maps, data, data.total
        self.terms = data.as_terms()
        self.lift = np.eye(cone.n_variables) if maps.lift is None else maps.lift[0]
        self.cost = maps.cost[0]
        self.equality = None if maps.equality is None else maps.equality[0]

    def mass(self, variables: np.ndarray) -> float:
        """Return the part of a cost of 1 that is not the penalty."""
        return 1 - float(variables[-1]) if isinstance(self.cone, PenalisedCone) else 1.0

    def batch(self, data: Observations) -> ProblemBatch:
        """State the problem on `data`, which may be a summary, for the low-rank Newton method."""
        terms = data.as_terms()
        rows = self.lift.T @ self.cone.basis.design(terms)[0]
        weights = terms.all_counts / data.total
        return ProblemBatch(rows[None], self.maps.cost, self.maps.equality, np.zeros(1), weights)

    def tangent_at(self, variables: np.ndarray) -> FixedBaseProblem:
        """Return the convex problem that touches this truncated one at variables of unit cost."""
        data, terms, cost = self.data, self.terms, self.total * self.cost
        windows = Observations(np.empty(0), np.empty(0), data.windows, data.window_counts)
        for chunk in windows.chunks(len(variables)):
            rows = self.lift.T @ self.cone.basis.design(chunk)[0]
            cost = cost + rows @ (chunk.interval_counts / (variables @ rows))
        kept = terms.interval_counts > 0
        seen = replace(
            terms, bounds=terms.bounds[kept], interval_counts=terms.interval_counts[kept]
        )
        return FixedBaseProblem(self.cone, self.maps._replace(cost=cost[None] / seen.total), seen)

    def program(self) -> tuple[Program, np.ndarray]:
        """State the problem for the backend, with rows of unit length. Return their lengths too."""
        batch = self.batch(self.data)
        lengths = np.abs(batch.rows[0]).max(axis=0)
        to_variables = np.hstack([svec(self.cone.forms[:, at, at]) for at in self.cone.blocks])
        equalities = None if self.equality is None else self.equality[None] @ to_variables
        program = Program(
            [PSD(at.stop - at.start) for at in self.cone.blocks],
            cost=self.cost @ to_variables,
            equality_matrix=equalities,
            rows=(batch.rows[0] / lengths).T,
            weights=batch.weights,
            lift=to_variables,
        )
        return program, lengths
