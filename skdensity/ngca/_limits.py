"""The sizes past which a fit would exhaust memory or run for a long time, and their refusals.

Each limit lies where one step takes several minutes on one core, or tens of gigabytes. The guide
and the estimator's docstring state them.
"""

from __future__ import annotations

from ._subsample import n_searched_rows

# The filters and the loadings hold the columns times the rank.
_MAX_COLUMNS = 50_000
# Whitening takes the cube of the rows or the columns, whichever are fewer.
_MAX_SHORTER_SIDE = 4000
# Each step of pursuit passes over the searched rows, some hundred thousand times for a component.
_MAX_SEARCHED_CELLS = 10**8
# The choice of axes and of densities takes the square of the components, or more.
MAX_COMPONENTS = 300
MAX_STAGES = 10_000
# The test functions' covariance is factorised once per stage. With the constraint G c = 0, a matrix
# of that order is factorised hundreds of times, and in dual extrapolation many thousand times.
_MAX_TEST_FUNCTIONS = 15_000
_MAX_CONSTRAINED_FUNCTIONS = 3000
_MAX_EXTRAPOLATED_ORDER = 1000
# That covariance takes rows × test functions² products in each stage.
_MAX_PRODUCTS = 2 * 10**13
# The general solvers' memory grows with the square of the equations, and their time with the cube.
_MAX_EQUATIONS = 2600
_MAX_PROGRAM_CELLS = 2 * 10**7


def check_shape(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too wide."""
    shorter = min(n_rows, n_columns)
    searched = n_searched_rows(n_rows, shorter)
    if n_columns > _MAX_COLUMNS:
        limit = f"at most {_MAX_COLUMNS:,} columns"
    elif shorter > _MAX_SHORTER_SIDE:
        limit = f"at most {_MAX_SHORTER_SIDE:,} columns unless the rows are fewer than that"
    elif searched * shorter > _MAX_SEARCHED_CELLS:
        limit = f"at most {_MAX_SEARCHED_CELLS // searched:,} columns with so many rows"
    else:
        return
    raise ValueError(
        f"X has {n_rows:,} rows and {n_columns:,} columns, and SparseNGCA takes {limit}. Reduce "
        "the columns first, for instance with sklearn.decomposition.PCA."
    )


def check_n_components(count: int) -> None:
    """Refuse more components than can be fitted, whether they were asked for or found."""
    if count > MAX_COMPONENTS:
        raise ValueError(
            f"SparseNGCA fits at most {MAX_COMPONENTS} components, and this fit needs {count} or "
            "more. Give a lower n_components, or use FastICA where most directions are signal."
        )


def check_relaxation(
    shape: tuple[int, int], n_functions: int, n_stages: int, solver: str, constrained: bool
) -> None:
    """Refuse a relaxation that is too large for its solver, on whitened rows of this shape."""
    n_rows, rank = shape
    most = _MAX_CONSTRAINED_FUNCTIONS if constrained else _MAX_TEST_FUNCTIONS
    if n_functions > most:
        where = " with whiten=False or a constraint_tolerance" * constrained
        raise ValueError(
            f"{n_functions:,} test functions are above the limit of {most:,}{where}. Lower "
            "n_test_functions or reduce the columns. With the other settings at their defaults, "
            "about 100 are enough."
        )
    if n_rows * n_functions**2 * n_stages > _MAX_PRODUCTS:
        raise ValueError(
            f"Rows × test functions² × stages is {n_rows:,} × {n_functions:,}² × {n_stages:,}, "
            f"above the limit of {_MAX_PRODUCTS:.0e}. Lower n_test_functions or n_stages, or fit "
            "a sample of the rows."
        )
    order = min(rank, n_functions)
    if solver == "dual_extrapolation":
        size, unit = (n_functions, "test functions") if constrained else (rank, "dimensions")
        excess = [(size, unit, _MAX_EXTRAPOLATED_ORDER)]
    elif solver in ("ipm", "cvxpy"):
        count = (order * (order + 1) + constrained * n_functions * (n_functions - 1)) // 2
        excess = [
            (count, "equations", _MAX_EQUATIONS),
            (count * n_functions, "equations × test functions", _MAX_PROGRAM_CELLS),
        ]
    else:
        return
    for size, unit, limit in excess:
        if size > limit:
            raise ValueError(
                f"solver={solver!r} is for small problems. With {n_functions:,} test functions in "
                f"{rank:,} dimensions this one has {size:,} {unit}, above its limit of {limit:,}. "
                "Use solver='auto', fewer columns or a lower n_test_functions."
            )
