"""What the estimator's parameters may be, what they mean for the stages, and when to warn."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from sklearn.exceptions import ConvergenceWarning

from .._core.runtime import warn
from .._core.validation import (
    check_bool,
    check_int,
    check_option,
    check_real,
    check_solver_controls,
)
from ._saddle import SOLVERS, Solver
from ._stages import Stages
from ._subspace import Subspace
from ._warnings import FewRowsWarning, NoSignalWarning
from ._whitening import Whitening

if TYPE_CHECKING:
    from ._estimator import SparseNGCA

_MIN_ROWS_PER_DIMENSION = 5


def check_parameters(model: SparseNGCA) -> None:
    """Refuse the parameters that are wrong whatever the data."""
    _check_count(model.n_components, "n_components", ("auto", "trace"))
    _check_count(model.n_test_functions, "n_test_functions", ("auto",))
    check_int(model.n_stages, "n_stages", 1)
    check_bool(model.whiten, "whiten")
    check_option(model.init, "init", ("pursuit", "random"))
    check_bool(model.refine, "refine")
    check_real(model.alpha, "alpha", minimum=1e-20, maximum=0.5)
    check_solver_controls(model, SOLVERS)
    if model.constraint_tolerance is not None:
        check_real(model.constraint_tolerance, "constraint_tolerance", minimum=0)
    if model.residual_tolerance is not None:
        check_real(model.residual_tolerance, "residual_tolerance", above=0)
        if model.n_components != "trace":
            raise ValueError(
                "residual_tolerance has an effect only with n_components='trace', got "
                f"n_components={model.n_components!r}. Set one or the other."
            )
    elif model.n_components == "trace":
        raise ValueError(
            "n_components='trace' needs a residual_tolerance: with whiten=True, try "
            "sqrt((2 * n_features + 100) / n_samples). n_components='auto' needs none."
        )


def _check_count(value: object, name: str, words: tuple[str, ...]) -> None:
    if isinstance(value, str) and value in words:
        return
    try:
        check_int(value, name, 1)
    except ValueError:
        raise ValueError(
            f"{name} must be {', '.join(map(repr, words))} or a positive integer, got {value!r}."
        ) from None


def check_size(model: SparseNGCA, n_rows: int, rank: int) -> None:
    """Refuse more components than the rank, and warn of too few rows."""
    if not isinstance(model.n_components, str) and model.n_components > rank:
        raise ValueError(
            f"n_components={model.n_components} is above the rank of the centred data, {rank} "
            f"(n_samples={n_rows}, n_features={model.n_features_in_}; constant, duplicate and "
            f"collinear columns add nothing). Use n_components={rank} or fewer."
        )
    if n_rows < _MIN_ROWS_PER_DIMENSION * rank:
        warn(
            f"X has too few rows for its columns: {n_rows} rows in {rank} dimensions, where some "
            "projection looks non-Gaussian by chance. Reduce the columns with PCA first, to have "
            "20 rows or more for each.",
            FewRowsWarning,
        )


def plan_stages(
    model: SparseNGCA, whitening: Whitening, size: int, callback: Callable[[], object]
) -> Stages:
    """Return the stages that look for `size` components."""
    rank = len(whitening.colouring)
    # The constraint G c = 0 uses up one test function per dimension.
    constrained = not model.whiten or model.constraint_tolerance is not None
    needed = size + rank * constrained
    if not isinstance(model.n_test_functions, str):
        n_functions = int(model.n_test_functions)
    elif model.init == "random":
        n_functions = 10 * rank
    else:
        n_functions = needed + 88 + 6 * size
        n_functions = min(n_functions, 10 * rank) if constrained else n_functions
    if n_functions < needed:
        raise ValueError(
            f"n_test_functions={n_functions} cannot span {size} component(s) of data of rank "
            f"{rank}. It must be at least {needed}, and several times that is better."
        )
    return Stages(
        model.n_stages,
        n_functions,
        None if model.whiten else whitening.colouring,
        model.constraint_tolerance,
        model.residual_tolerance,
        Solver(model.solver, model.tol, model.max_iter, model.solver_options, callback),
    )


def warn_of_doubts(model: SparseNGCA, subspace: Subspace) -> None:
    """Warn if a relaxation stopped short, or if nothing significant was found."""
    for stage, bracket in enumerate(subspace.brackets, 1):
        if not bracket.converged:
            warn(
                f"solver={model.solver!r} did not converge in stage {stage}: after "
                f"{bracket.n_iter} iterations the gap is {bracket.gap:.2g}, on a value of "
                f"{bracket.value:.2g}. Raise max_iter or tol, or try another solver.",
                ConvergenceWarning,
            )
            break
    if subspace.n_significant == 0:
        warn(
            f"No component is significantly non-Gaussian at level alpha={model.alpha}: the data "
            f"look Gaussian, and the {len(subspace.axes)} component(s) kept may be noise. More "
            "rows or fewer columns would show a weaker signal.",
            NoSignalWarning,
        )
