"""Problem (11) as a program of the backend.

By duality, the least tr((I - P) M) is the largest tr M - m τ - tr B over B ⪰ 0 and τ with
C = B + τ I - M ⪰ 0, and P is the multiplier of that equation. So the saddle point is one linear
program over cones. Each entry of X off the diagonal is the difference of two nonnegative numbers,
whose equation has W as its multiplier. Where G is 0, X is diagonal and those equations drop out.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._backend import PSD, Cone, Orthant, Program, smat, solve, svec
from .problem import Relaxation, RelaxationBounds


def solve_as_program(
    bounds: RelaxationBounds,
    solver: str,
    max_iter: int | None,
    options: Mapping[str, Any] | None,
    callback: Callable[[], object],
) -> None:
    """Narrow `bounds` with the backend's route `solver`."""
    problem = bounds.problem
    diagonal = problem.constraints is None
    unit = float(problem.lengths[int(bounds.trace)]) ** 2 / problem.n_functions**0.5
    program = (_diagonal_program if diagonal else _full_program)(problem, bounds.trace, unit)
    tol = min(1e-9, bounds.tol / 1000)
    solution = solve(
        program, solver, tol=tol, max_iter=max_iter, options=options, callback=callback
    )
    bounds.n_iter = solution.n_iter
    if not (np.isfinite(solution.x).all() and np.isfinite(solution.y).all()):
        raise RuntimeError(
            f"solver={solver!r} returned no point (status: {solution.status.value}). "
            "Try solver='auto'."
        )
    order = len(problem.lengths)
    n_pairs = order * (order + 1) // 2
    projector = problem.axes @ smat(solution.y[:n_pairs]) @ problem.axes.T
    unknown = program.split(solution.x)[3]
    if diagonal:
        bounds.offer_weights(unknown[:-1])
        bounds.offer_projector(projector)
    else:
        values, vectors = np.linalg.eigh(unknown)
        bounds.offer_root(vectors * np.sqrt(np.maximum(values, 0)))
        bounds.offer_projector(projector, -unit * _multiplier(problem, solution.y[n_pairs:]))


def _outer_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the rows that give left_i' Z right_i from svec(Z)."""
    products = left[:, :, None] * right[:, None, :]
    return svec(products + products.swapaxes(1, 2)) / 2


def _diagonal_program(problem: Relaxation, trace: float, unit: float) -> Program:
    """The unknown is the diagonal of X, then the slack of its sum."""
    columns = (problem.axes.T @ problem.gradients).T
    moment = np.pad(_outer_products(columns, columns).T / unit, ((0, 0), (0, 1)))
    size = moment.shape[1]
    return _program(len(problem.lengths), trace, [Orthant(size)], moment, np.ones((1, size)), [1.0])


def _full_program(problem: Relaxation, trace: float, unit: float) -> Program:
    """The unknown is Z, the two parts of X above its diagonal, then one slack per inequality."""
    basis, size, order = problem.basis, problem.n_functions, len(problem.lengths)
    image = problem.lengths[:, None] * np.eye(order, basis.shape[1])
    units = smat(np.eye(order * (order + 1) // 2))
    moment = svec(image.T @ units @ image) / unit
    first, second = np.triu_indices(size, 1)
    entries = _outer_products(basis[first], basis[second])
    blocks = [basis[:size], basis[size:]][: 1 + problem.has_slack]
    traces = np.array([svec(block.T @ block) for block in blocks])
    parts, sums = np.eye(len(first)), np.zeros((len(blocks), len(first)))
    sums[0] = 2
    equations = np.block(
        [
            [entries, -parts, parts, np.zeros((len(first), len(blocks)))],
            [traces, sums, sums, np.eye(len(blocks))],
        ]
    )
    n_scalars = equations.shape[1] - moment.shape[1]
    cones: list[Cone] = [PSD(basis.shape[1]), Orthant(n_scalars)]
    targets = [0.0] * len(first) + [1.0] * len(blocks)
    return _program(
        order, trace, cones, np.pad(moment, ((0, 0), (0, n_scalars))), equations, targets
    )


def _program(
    order: int,
    trace: float,
    cones: list[Cone],
    moment: np.ndarray,
    equations: np.ndarray,
    targets: list[float],
) -> Program:
    """Put B, C and τ before an unknown x with svec(M) = moment @ x and equations @ x = targets."""
    identity, pairs = svec(np.eye(order)), np.eye(len(moment))
    dual_columns = np.hstack([pairs, -pairs, identity[:, None]])
    return Program(
        [PSD(order), PSD(order), Orthant(1), *cones],
        cost=np.concatenate([identity, 0 * identity, [trace], -identity @ moment]),
        equality_matrix=np.block(
            [
                [dual_columns, -moment],
                [np.zeros((len(equations), dual_columns.shape[1])), equations],
            ]
        ),
        equality_rhs=np.concatenate([0 * identity, targets]),
    )


def _multiplier(problem: Relaxation, duals: np.ndarray) -> np.ndarray:
    """Arrange the multipliers of the equations on X as a matrix."""
    size, total = problem.n_functions, len(problem.basis)
    first, second = np.triu_indices(size, 1)
    matrix = np.diag(np.where(np.arange(total) < size, duals[len(first)], duals[-1]))
    matrix[first, second] = matrix[second, first] = duals[: len(first)] / 2
    return matrix
