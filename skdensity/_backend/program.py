"""The program, its dual, and what a solver returns.

With a_i the rows of A = rows @ lift, and K a product of cones:

    minimise  c·x - Σ w_i log(a_i·x)            subject to  E x = b,  x in K
    maximise  b·y + Σ w_i (1 + log(v_i / w_i))  subject to  Aᵀv + Eᵀy + z = c,  z in K,  v > 0

At the optimum x∘z = 0 and v_i a_i·x = w_i.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .cones import Cone


class Program:
    """The data of one program. `lift` maps x to the few coefficients that the rows act on.

    Parts that are `None` are absent, `weights` default to 1/N each, and rows of zero weight are
    dropped.
    """

    def __init__(
        self,
        cones: Sequence[Cone],
        cost: np.ndarray | None = None,
        equality_matrix: np.ndarray | None = None,
        equality_rhs: np.ndarray | None = None,
        rows: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        lift: np.ndarray | None = None,
    ) -> None:
        self.cones = tuple(cones)
        ends = np.cumsum([cone.size for cone in self.cones]).tolist()
        self.size = size = ends[-1]
        self.blocks = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        self.cost = _part(cost, "cost", (size,))
        self.equality_matrix = _part(equality_matrix, "equality_matrix", (None, size))
        self.equality_rhs = _part(equality_rhs, "equality_rhs", (len(self.equality_matrix),))
        self.lift = None if lift is None else _part(lift, "lift", (None, size))
        self.rows = _part(rows, "rows", (None, size if self.lift is None else len(self.lift)))
        if weights is None:
            weights = np.full(len(self.rows), 1 / max(len(self.rows), 1))
        self.weights = _part(weights, "weights", (len(self.rows),))
        if np.any(self.weights < 0):
            raise ValueError("The program's weights must not be negative.")
        if not self.weights.all():
            self.rows, self.weights = self.rows[self.weights > 0], self.weights[self.weights > 0]

    def split(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the blocks of `x` or `z`: a matrix per PSD cone, a vector per orthant."""
        pairs = zip(self.cones, self.blocks, strict=True)
        return [cone.unpack(x[block]) for cone, block in pairs]

    def cone_violation(self, x: np.ndarray) -> float:
        """Return how far below zero the smallest eigenvalue of `x` or `z` lies, or 0."""
        pairs = zip(self.cones, self.blocks, strict=True)
        return max(0.0, *(-cone.smallest_eigenvalue(x[part]) for cone, part in pairs if cone.size))

    def log_arguments(self, x: np.ndarray) -> np.ndarray:
        """Return A x."""
        return self.rows @ (x if self.lift is None else self.lift @ x)

    def combine_rows(self, v: np.ndarray) -> np.ndarray:
        """Return Aᵀv."""
        combined = v @ self.rows
        return combined if self.lift is None else combined @ self.lift

    def primal_value(self, x: np.ndarray, arguments: np.ndarray | None = None) -> float:
        """Return the objective, infinite outside its domain. `arguments` is A x, if known."""
        arguments = self.log_arguments(x) if arguments is None else arguments
        if arguments.min(initial=math.inf) <= 0:
            return math.inf
        return float(self.cost @ x - self.weights @ np.log(arguments))

    def dual_value(self, y: np.ndarray, v: np.ndarray) -> float:
        """Return the dual objective."""
        if v.min(initial=math.inf) <= 0:
            return -math.inf
        return float(self.equality_rhs @ y + self.weights @ (1 + np.log(v / self.weights)))


def _part(value: Any, name: str, shape: tuple[int | None, ...]) -> np.ndarray:
    if value is None:
        return np.zeros([length or 0 for length in shape])
    array = np.asarray(value, dtype=np.float64)
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        raise ValueError(f"The program's {name} has shape {array.shape}, not {shape}.")
    if array.size and not (math.isfinite(array.min()) and math.isfinite(array.max())):
        raise ValueError(f"The program's {name} holds NaN or infinity.")
    return array


class Status(enum.Enum):
    """How a solve ended."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"  # Progress stopped short of the tolerance.
    ITERATION_LIMIT = "iteration limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


@dataclass(frozen=True)
class Solution:
    """The best primal and dual points found. NaN where the route has none to offer."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    v: np.ndarray
    primal_value: float
    dual_value: float
    status: Status
    n_iter: int

    @property
    def gap(self) -> float:
        """The distance between the two values, infinite if either is."""
        gap = abs(self.primal_value - self.dual_value)
        return gap if math.isfinite(gap) else math.inf

    @classmethod
    def without_point(cls, program: Program, status: Status, n_iter: int) -> Solution:
        """Report a status alone."""
        sizes = program.size, len(program.equality_rhs), program.size, len(program.rows)
        x, y, z, v = (np.full(size, math.nan) for size in sizes)
        primal = -math.inf if status is Status.UNBOUNDED else math.inf
        dual = math.inf if status is Status.INFEASIBLE else -math.inf
        return cls(x, y, z, v, primal, dual, status, n_iter)
