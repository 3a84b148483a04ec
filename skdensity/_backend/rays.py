"""Farkas certificates: directions which prove that a program has no optimum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .cones import Cone, Orthant
from .program import Program

# The relative violation that a certificate may have. Less would miss true ones through rounding,
# and more would take a badly scaled program for one without a solution.
_TOLERANCE = 1e-8


def proves_infeasible(program: Program, y: np.ndarray, v: np.ndarray, size: float) -> bool:
    """Tell whether no feasible x has a trace within 1e8 times `size`.

    With v ≥ 0 and z = -Aᵀv - Eᵀy in the cone, a feasible x has b·y = -v·Ax - z·x ≤ 0. So b·y > 0
    rules it out.
    """
    z = -program.combine_rows(v) - y @ program.equality_matrix
    gain = program.equality_rhs @ y
    rounding = 1e-14 * np.linalg.norm(z)
    return bool(size * (program.cone_violation(z) + rounding) < _TOLERANCE * gain)


def proves_unbounded(program: Program, x: np.ndarray) -> bool:
    """Tell whether x is in the cone with E x = 0, A x ≥ 0 and c·x < 0."""
    lengths = np.linalg.norm(program.equality_matrix, axis=1)
    drift = np.abs(program.equality_matrix @ x) / np.where(lengths > 0, lengths, 1)
    violation = max(
        program.cone_violation(x),
        drift.max(initial=0),
        -program.log_arguments(x).min(initial=0),
        1e-14 * np.linalg.norm(x),
    )
    return bool(np.linalg.norm(program.cost) * violation < -_TOLERANCE * (program.cost @ x))


def feasibility_program(cones: Sequence[Cone], matrix: np.ndarray, rhs: np.ndarray) -> Program:
    """State: minimise t subject to E x + t (b - E e) = b, with e the identity of the cone.

    (e, 1) is strictly feasible. If the minimum is positive, the multipliers y are a ray that
    `proves_infeasible` accepts.
    """
    identity = np.concatenate([cone.identity() for cone in cones])
    cost = np.append(np.zeros_like(identity), 1.0)
    extended = np.column_stack([matrix, rhs - matrix @ identity])
    return Program([*cones, Orthant(1)], cost, extended, rhs)
