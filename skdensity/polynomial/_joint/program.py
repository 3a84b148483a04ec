"""The convex program of a fixed base, stated for the backend.

    minimise  trace(Q) - sum_i w_i log(h(z_i)' Q h(z_i))   over PSD matrices Q

The rows enter through the polynomial's coefficients in the basis of twice the degree,
which are far fewer than the entries of ``Q``.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._backend import PSD, Program, solve, svec
from .._fit.solve import check_size
from .basis import hermite_basis
from .likelihood import JointModel, JointSample, objective
from .newton import JointNewtonResult

# The backend holds one dense row of coefficients for each row of data: 400 MB at this limit.
check_program_size = functools.partial(check_size, most_cells=50_000_000)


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
