"""What the estimator's parameters may be, and what they mean for the relaxation."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from .._core.validation import (
    check_bool,
    check_int,
    check_option,
    check_real,
    check_solver_controls,
)
from ._limits import MAX_STAGES, check_n_components, check_relaxation
from ._pursuit.rotation import FEW_AXES
from ._relaxation.solver import SOLVERS, RelaxationSolver
from ._relaxation.stages import StagedRelaxation
from ._whitening import Whitening


class NGCAParameters(Protocol):
    """The attributes of the estimator that this module reads."""

    n_components: int | float | str
    structure: str
    n_test_functions: int | str
    n_stages: int
    whiten: bool
    init: str
    refine: bool
    alpha: float
    constraint_tolerance: float | None
    residual_tolerance: float | None
    solver: str
    solver_options: Mapping[str, Any] | None
    verbose: int
    tol: float | None
    max_iter: int | None
    n_features_in_: int


def check_parameters(estimator: NGCAParameters) -> None:
    """Refuse the parameters that are wrong whatever the data."""
    if not is_share(estimator.n_components):
        words = "a share strictly between 0 and 1"
        _check_count(estimator.n_components, "n_components", ("auto", "trace"), words)
    _check_count(estimator.n_test_functions, "n_test_functions", ("auto",))
    check_n_components(given_size(estimator) or 1)
    check_option(estimator.structure, "structure", ("any", "clusters", "outliers"))
    check_int(estimator.n_stages, "n_stages", 1, MAX_STAGES)
    check_bool(estimator.whiten, "whiten")
    check_option(estimator.init, "init", ("pursuit", "random"))
    check_bool(estimator.refine, "refine")
    check_real(estimator.alpha, "alpha", minimum=1e-20, maximum=0.5)
    check_solver_controls(estimator, SOLVERS)
    if estimator.structure != "any" and (
        estimator.init == "random" or estimator.n_components == "trace"
    ):
        raise ValueError(
            "init='random' and n_components='trace' leave the search to the relaxation, which "
            f"cannot look for structure={estimator.structure!r}. Drop them, or use structure='any'."
        )
    if estimator.constraint_tolerance is not None:
        check_real(estimator.constraint_tolerance, "constraint_tolerance", minimum=0)
    if estimator.residual_tolerance is not None:
        check_real(estimator.residual_tolerance, "residual_tolerance", above=0)
        if estimator.n_components != "trace":
            raise ValueError(
                "residual_tolerance has an effect only with n_components='trace', got "
                f"n_components={estimator.n_components!r}. Set one or the other."
            )
    elif estimator.n_components == "trace":
        raise ValueError(
            "n_components='trace' needs a residual_tolerance: with whiten=True, try "
            "sqrt((2 * n_features + 100) / n_samples). n_components='auto' needs none."
        )


def is_share(n_components: Any) -> bool:
    """Tell whether `n_components` is a share of the non-Gaussianity."""
    return isinstance(n_components, numbers.Real) and 0 < float(n_components) < 1


def given_size(estimator: NGCAParameters) -> int | None:
    """Return the number of components, unless it is to be estimated."""
    wanted = estimator.n_components
    return None if isinstance(wanted, str) or is_share(wanted) else int(wanted)


def _check_count(value: object, name: str, words: tuple[str, ...], other: str = "") -> None:
    if isinstance(value, str) and value in words:
        return
    try:
        check_int(value, name, 1)
    except ValueError:
        raise ValueError(
            f"{name} must be {', '.join(map(repr, words))} or a positive integer"
            f"{other and ', or ' + other}, got {value!r}."
        ) from None


def check_sizes(estimator: NGCAParameters, n_rows: int, rank: int) -> None:
    """Refuse more components than the rank, and too large a relaxation, before any search."""
    size = given_size(estimator) or 1
    if size > rank:
        raise ValueError(
            f"n_components={estimator.n_components} is above the rank of the centred data, {rank} "
            f"(n_samples={n_rows}, n_features={estimator.n_features_in_}; constant, duplicate and "
            f"collinear columns add nothing). Use n_components={rank} or fewer."
        )
    _count_test_functions(estimator, n_rows, rank, size)


def _count_test_functions(estimator: NGCAParameters, n_rows: int, rank: int, size: int) -> int:
    # The constraint G c = 0 uses up one test function per dimension.
    constrained = not estimator.whiten or estimator.constraint_tolerance is not None
    needed = size + rank * constrained
    if not isinstance(estimator.n_test_functions, str):
        n_functions = int(estimator.n_test_functions)
    elif estimator.init == "random":
        n_functions = 10 * rank
    else:
        # More test functions average out more noise, and slow every solve.
        # A search for one structure aims them all at its subspace, and so needs fewer.
        n_functions = needed + (88 if estimator.structure == "any" else 24) + 6 * size
        if estimator.refine and size > FEW_AXES:
            # Refinement needs only a start, and among many components the solves would dominate.
            n_functions = needed + max(size, 48)
        n_functions = min(n_functions, 10 * rank) if constrained else n_functions
    if n_functions < needed:
        raise ValueError(
            f"n_test_functions={n_functions} cannot span {size} component(s) of data of rank "
            f"{rank}. It must be at least {needed}, and several times that is better."
        )
    check_relaxation((n_rows, rank), n_functions, estimator.n_stages, estimator.solver, constrained)
    return n_functions


def plan_stages(
    estimator: NGCAParameters,
    whitening: Whitening,
    n_rows: int,
    size: int,
    callback: Callable[[], object],
) -> StagedRelaxation:
    """Return the stages that look for `size` components."""
    return StagedRelaxation(
        estimator.n_stages,
        _count_test_functions(estimator, n_rows, len(whitening.colouring), size),
        None if estimator.whiten else whitening.colouring,
        estimator.constraint_tolerance,
        estimator.residual_tolerance,
        RelaxationSolver(
            estimator.solver, estimator.tol, estimator.max_iter, estimator.solver_options, callback
        ),
    )
