"""Checks of parameters. Each refusal is a ValueError with the cause and the remedy."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from sklearn.utils import check_random_state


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


class SolverControls(Protocol):
    """An estimator with the usual parameters of a solver."""

    solver: str
    solver_options: Any
    tol: Any
    max_iter: Any
    verbose: int


def check_solver_controls(estimator: SolverControls, solvers: Iterable[str]) -> None:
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
    check_run_controls(estimator.verbose, getattr(estimator, "n_jobs", None))


def check_run_controls(verbose: Any, n_jobs: Any) -> None:
    """Check `verbose` and `n_jobs`."""
    if not isinstance(verbose, bool | np.bool_):
        check_int(verbose, "verbose")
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
