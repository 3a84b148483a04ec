"""Checks of data and parameters. Each refusal is a ValueError with the cause and the remedy.

Arrays come back as float64 and may be the caller's own, so nothing may write to them.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .containers import DATE_HINT, column_names, is_frame, named_table, to_numbers
from .runtime import row_chunks


def check_X(
    estimator: Any,
    X: Any,
    *,
    reset: bool,
    allow_inf: bool = False,
    allow_nan: bool = False,
    date_hint: str = DATE_HINT,
) -> np.ndarray:
    """Return `X` as a 2-D float64 array with at least one row and one column.

    With `reset`, record its number of columns and their names on `estimator`. Without, check that
    the estimator is fitted, and that the columns are those it was fitted on.
    """
    if not reset:
        check_is_fitted(estimator)
    if X is None:
        raise ValueError("X is None. Pass a 2-D array with one row per observation.")
    array = to_numbers(X, "X", date_hint)
    _check_table(array)
    names = column_names(X)
    validate_data(estimator, _with_names(X, array, names), reset=reset, skip_check_array=True)
    _check_finite(array, "X", allow_inf, allow_nan, names)
    return array


class _ColumnNames:
    """A table's shape and names, through the data frame interchange protocol."""

    def __init__(self, shape: tuple[int, ...], names: list[Any]) -> None:
        self.shape, self._names = shape, names

    def __dataframe__(self) -> _ColumnNames:
        return self

    def column_names(self) -> list[Any]:
        return self._names


def _with_names(table: Any, array: np.ndarray, names: list[Any] | None) -> Any:
    """Return something with the columns of `array` in which scikit-learn sees the table's `names`.

    Which tables it reads depends on its version and on theirs. Where it sees no names, reordered
    columns would pass unnoticed.
    """
    if names is None:
        return array
    if not all(isinstance(name, str) for name in names):
        return table if is_frame(table) else array
    for candidate in _named_candidates(table, array, names):
        probe = BaseEstimator()
        validate_data(probe, candidate, skip_check_array=True)
        if hasattr(probe, "feature_names_in_"):
            return candidate
    return array


def _named_candidates(table: Any, array: np.ndarray, names: list[Any]) -> Iterator[Any]:
    if is_frame(table):
        yield table
    yield _ColumnNames(array.shape, names)
    yield named_table(array[:1], names)  # Newer scikit-learn has dropped that protocol.


def _check_table(array: np.ndarray) -> None:
    if array.ndim < 2:
        found = "1D array" if array.ndim else "scalar"
        raise ValueError(
            f"Expected 2D array, got {found} instead: X needs one row per observation. Reshape "
            "your data with X.reshape(-1, 1) for one column, or select it as frame[['name']]."
        )
    if array.ndim > 2:
        raise ValueError(
            f"X has {array.ndim} dimensions, but must be 2-D, with one row per observation."
        )
    for size, noun in zip(array.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise ValueError(
                f"X is empty: found array with 0 {noun}(s) (shape={array.shape}) while a minimum "
                "of 1 is required. Check the step that produced it."
            )


def _check_finite(
    array: np.ndarray, name: str, allow_inf: bool, allow_nan: bool, labels: list[Any] | None = None
) -> None:
    table = np.atleast_1d(array)
    for rows in row_chunks(len(table), math.prod(table.shape[1:]), cells=2**20):
        bad = np.isnan(table[rows]) if allow_inf else ~np.isfinite(table[rows])
        if allow_nan:
            bad &= ~np.isnan(table[rows])
        if not bad.any():
            continue
        first = np.argwhere(bad)[0]
        place = f" in row {rows.start + first[0]}" if array.ndim else ""
        if array.ndim == 2:
            place += f", column {labels[first[1]]!r}" if labels else f", column {first[1]}"
        if np.isnan(table[rows][tuple(first)]):
            raise ValueError(
                f"{name} contains NaN (a missing value){place}. Drop or impute the missing values."
            )
        raise ValueError(f"{name} contains infinity{place}. Drop those rows or correct them.")


def as_float_array(
    value: Any,
    name: str,
    allow_inf: bool = False,
    date_hint: str = DATE_HINT,
    allow_nan: bool = False,
) -> np.ndarray:
    """Return a scalar, list, array, series or frame of numbers as a float64 array."""
    try:
        array = to_numbers(value, name, date_hint)
    except TypeError as error:
        raise ValueError(f"{name} must hold numbers: {error}") from error
    _check_finite(array, name, allow_inf, allow_nan)
    return array


def check_per_row(
    value: Any, name: str, shape: tuple[int, ...], allow_inf: bool = False, allow_nan: bool = False
) -> np.ndarray:
    """Return a scalar, `(n,)` or `(n, d)` keyword as a 2-D array that broadcasts to `shape`.

    The result has shape `(1, 1)`, `(n, 1)` or `(n, d)`. Rows match by position, never by index.
    """
    array = as_float_array(value, name, allow_inf, allow_nan=allow_nan)
    n_rows, n_columns = shape
    if array.ndim == 0:
        return array.reshape(1, 1)
    if array.shape not in ((n_rows,), (n_rows, 1), (n_rows, n_columns)):
        raise ValueError(
            f"{name} has shape {array.shape}, which does not match X, of shape {tuple(shape)}. "
            f"Give one number, one per row (length {n_rows}), or one per cell."
        )
    return array.reshape(n_rows, -1)


def check_sample_weight(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return nonnegative weights of shape `(n_rows,)`, not all zero. `None` means ones."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = as_float_array(sample_weight, "sample_weight")
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, which does not match the {n_rows} rows of "
            f"X. Give one weight per row (length {n_rows})."
        )
    weights = weights.reshape(n_rows)
    if weights.min() < 0:
        raise ValueError(
            f"sample_weight is negative in row {int(weights.argmin())}. A weight is how many times "
            "its row counts, so it must be zero or more."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero. At least one weight must be positive.")
    return weights


def check_int(value: Any, name: str, minimum: int = 0, maximum: int | None = None) -> int:
    """Return an integer parameter that lies between `minimum` and `maximum`, both included."""
    if not isinstance(value, bool) and isinstance(value, numbers.Integral):
        number = int(value)
        if number >= minimum and (maximum is None or number <= maximum):
            return number
    limits = f"of at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
    raise ValueError(f"{name} must be an integer {limits}, got {value!r}.")


def check_real(
    value: Any,
    name: str,
    *,
    above: float | None = None,
    minimum: float | None = None,
    below: float | None = None,
    maximum: float | None = None,
) -> float:
    """Return a finite parameter. `above` and `below` are strict limits, the others inclusive."""
    valid = not isinstance(value, bool) and isinstance(value, numbers.Real)
    number = float(value) if valid else math.nan
    limits = {
        f"above {above}": None if above is None else number > above,
        f"at least {minimum}": None if minimum is None else number >= minimum,
        f"below {below}": None if below is None else number < below,
        f"at most {maximum}": None if maximum is None else number <= maximum,
    }
    asked = {text: holds for text, holds in limits.items() if holds is not None}
    if math.isfinite(number) and all(asked.values()):
        return number
    wanted = " that is " + " and ".join(asked) if asked else ""
    raise ValueError(f"{name} must be a finite number{wanted}, got {value!r}.")


def check_option(value: Any, name: str, options: Iterable[str | None]) -> Any:
    """Return a parameter that is one of `options`."""
    options = list(options)
    if (value is None or isinstance(value, str)) and value in options:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_bool(value: Any, name: str) -> bool:
    """Return a parameter that is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, got {value!r}.")


def check_solver_controls(estimator: Any, solvers: Iterable[str]) -> None:
    """Check `solver`, `solver_options`, `tol`, `max_iter`, `verbose` and, if present, `n_jobs`.

    `tol` and `max_iter` may be `None`, for estimators whose default depends on the solver.
    """
    check_option(estimator.solver, "solver", solvers)
    options = estimator.solver_options
    if options is not None and not isinstance(options, Mapping):
        raise ValueError(f"solver_options must be a dict or None, got {options!r}.")
    if estimator.tol is not None:
        check_real(estimator.tol, "tol", above=0)
    if estimator.max_iter is not None:
        check_int(estimator.max_iter, "max_iter", 1)
    check_run_controls(estimator)


def check_run_controls(estimator: Any) -> None:
    """Check `verbose` and, if present, `n_jobs`."""
    if not isinstance(estimator.verbose, bool | np.bool_):
        check_int(estimator.verbose, "verbose")
    n_jobs = getattr(estimator, "n_jobs", None)
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer (-1: all), got {n_jobs!r}.")


def as_generator(random_state: Any) -> np.random.Generator:
    """Return a generator for `None`, a seed, a `RandomState` or a `Generator`.

    As in scikit-learn, `None` draws from NumPy's global state, so `numpy.random.seed` governs it.
    """
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None or isinstance(random_state, np.random.RandomState):
        words = check_random_state(random_state).randint(2**32, size=4, dtype=np.uint32)
        return np.random.default_rng(words)
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return np.random.default_rng(int(random_state))
    raise ValueError(
        "random_state must be None, a nonnegative integer, a numpy.random.Generator or a "
        f"numpy.random.RandomState, got {random_state!r}."
    )


def check_feature(feature: Any, names: Iterable[str], n_features: int) -> int:
    """Return the position of a feature that is given by position or by one of `names`."""
    if not isinstance(feature, str):
        return check_int(feature, "feature", 0, n_features - 1)
    names = list(names)
    if feature not in names:
        raise ValueError(f"No feature is called {feature!r}. The names are {names}.")
    return names.index(feature)
