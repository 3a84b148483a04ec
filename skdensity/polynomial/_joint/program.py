"""The convex program of a fixed base, stated for the backend.

    minimise  trace(Q) - sum_i w_i log(h(z_i)' Q h(z_i))   over PSD matrices Q

The rows enter through the polynomial's coefficients in the basis of twice the degree,
which are far fewer than the entries of ``Q``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._backend import PSD, Program, check_cvxpy_size, solve, svec
from .basis import hermite_basis
from .likelihood import JointModel, JointSample, objective
from .newton import JointNewtonResult

# The backend holds one dense row of coefficients for each row of data: 400 MB at this limit.
_MAX_CELLS = 50_000_000


def check_program_size(n_rows: int, n_coefficients: int, solver: str) -> None:
    """Refuse a program that the backend could not hold in memory, or finish."""
    if solver == "cvxpy":
        check_cvxpy_size(n_rows)
    if solver != "auto" and n_rows * n_coefficients > _MAX_CELLS:
        raise ValueError(
            f"solver={solver!r} would hold {n_rows} rows of {n_coefficients} coefficients at "
            "once. Use solver='auto', which works in chunks, or a lower degree."
        )


def solve_program(
    model: JointModel,
    sample: JointSample,
    solver: str,
    *,
    tol: float,
    max_iter: int,
    options: Mapping[str, Any] | None,
    on_progress: Callable[[], object],
) -> JointNewtonResult:
    """Fit the polynomial afresh on the model's base, by a route of the backend."""
    basis = model.basis
    doubled = hermite_basis(basis.n_variables, 2 * basis.degree)
    check_program_size(len(sample.weights), doubled.size, solver)
    rows = doubled(model.affine @ sample.design).T
    program = Program(
        [PSD(basis.size)],
        cost=svec(np.eye(basis.size)),
        rows=rows / np.linalg.norm(rows, axis=1, keepdims=True),
        weights=sample.weights,
        lift=svec(basis.products()),
    )
    solution = solve(
        program, solver=solver, tol=tol, max_iter=max_iter, options=options, callback=on_progress
    )
    if np.isfinite(solution.x).all():
        eigenvalues, vectors = np.linalg.eigh(program.split(solution.x)[0])
        with np.errstate(all="ignore"):
            solved = model.with_factor((vectors * np.sqrt(np.abs(eigenvalues)))[:, eigenvalues > 0])
            if np.isfinite(value := objective(solved, sample)):
                return JointNewtonResult(solved, value, solution.n_iter)
    # The solver returned no usable density. Report a cold start instead, with its true gap.
    start = model.with_factor(np.eye(basis.size))
    return JointNewtonResult(start, objective(start, sample), solution.n_iter)
