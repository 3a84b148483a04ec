"""The estimators' parameters, checked and put in the form that a column's fit takes."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any, Protocol

from .._core.validation import (
    SolverControls,
    check_bool,
    check_int,
    check_option,
    check_real,
    check_solver_controls,
)
from .._tables.per_column import is_listed
from ._fit.settings import SOLVERS, PolynomialSettings, PolynomialSolverSettings
from ._model.bases import BASES
from ._model.constraints import BOUNDARY_ORDERS, DensityConstraints
from ._model.nested_models import MAX_DEGREE

_SHAPES = (None, "unimodal", "decreasing", "increasing")


class PolynomialParameters(SolverControls, Protocol):
    """An estimator that chooses a polynomial."""

    degree: int | str
    max_degree: int | None
    criterion: str
    smoothing: float | str | None


def read_settings(estimator: PolynomialParameters, base: Any) -> PolynomialSettings:
    """Check the parameters that say which models to try, and how."""
    check_solver_controls(estimator, SOLVERS)
    degree, highest = estimator.degree, estimator.max_degree
    if isinstance(degree, str) and degree != "auto":
        raise ValueError(f"degree must be 'auto' or an integer, got {degree!r}.")
    return PolynomialSettings(
        base=check_option(base, "base", [*BASES, "adaptive", "auto"]),
        degree=None if isinstance(degree, str) else check_int(degree, "degree", 0, MAX_DEGREE),
        max_degree=None if highest is None else check_int(highest, "max_degree", 0, MAX_DEGREE),
        criterion=check_option(estimator.criterion, "criterion", ["aic", "bic"]),
        solver_settings=PolynomialSolverSettings(
            estimator.solver, estimator.tol, estimator.max_iter, estimator.solver_options
        ),
        verbose=estimator.verbose,
        smoothing=_read_smoothing(estimator.smoothing, base),
    )


def _read_smoothing(smoothing: Any, base: str) -> float | None:
    if smoothing is None:
        return None if base == "adaptive" else 0.0
    if not isinstance(smoothing, str):
        return check_real(smoothing, "smoothing", minimum=0)
    if smoothing != "auto":
        raise ValueError(f"smoothing must be a number, 'auto' or None, got {smoothing!r}.")
    return None


def read_shape(
    shape: Any, mode: Any, symmetric: Any = False, boundary: Any = "free"
) -> DensityConstraints:
    """Check constraints that hold or fail together whatever the base."""
    constraints = DensityConstraints(
        shape=check_option(shape, "shape", _SHAPES),
        mode=None if mode is None else check_real(mode, "mode"),
        symmetric=check_bool(symmetric, "symmetric"),
        boundary=check_option(boundary, "boundary", BOUNDARY_ORDERS),
    )
    if mode is not None and shape != "unimodal":
        raise ValueError(f"mode is the peak of shape='unimodal', but shape is {shape!r}. Set both.")
    if shape in ("decreasing", "increasing"):
        if constraints.symmetric:
            raise ValueError(
                f"A density that is both symmetric and {shape} can only be constant. Use "
                "shape='unimodal' with symmetric=True, or drop one of the two."
            )
        if constraints.vanishing_order:
            raise ValueError(
                f"A {shape} density is highest at one end, so it cannot be 0 there, as "
                f"boundary={boundary!r} asks. Use boundary='free', or shape='unimodal'."
            )
    return constraints


def read_constraints(
    base: str, average: bool, shape: DensityConstraints, loc: Any, scale: Any, support: Any
) -> DensityConstraints:
    """Check the fixed parts of one column of a `PolyBaseDensity`, and add them to its `shape`."""
    if base == "auto" and not (loc is None and scale is None):
        raise ValueError(
            "loc and scale mean something else for each base, so they cannot be fixed with "
            "base='auto'. Name the base, or leave them None."
        )
    loc = None if loc is None else check_real(loc, "loc")
    scale = None if scale is None else check_real(scale, "scale", above=0)
    start, end = read_ends(support, "support")
    constraints = replace(shape, loc=loc, scale=scale, start=start, end=end)
    if base == "adaptive":
        _check_adaptive(constraints)
    elif average:
        _check_average(constraints, base)
    return constraints


def _check_adaptive(constraints: DensityConstraints) -> None:
    if constraints.shape is not None or constraints.symmetric:
        asked = f"shape={constraints.shape!r}" if constraints.shape else "symmetric=True"
        raise ValueError(
            f"The adaptive base cannot keep {asked} exactly: it is an average of mixtures, so the "
            "shape is no convex condition on the polynomial. Use base='auto', which takes every "
            "shape, and smoothing='auto' if that fit is too wavy."
        )
    if constraints.loc is not None or constraints.scale is not None:
        raise ValueError(
            "The adaptive base is fitted to the column, and has no loc or scale to fix. Leave them "
            "None, or name another base."
        )


def _check_average(constraints: DensityConstraints, base: str) -> None:
    centred = constraints.is_bounded or (base == "normal" and constraints.loc is not None)
    anchored = constraints.mode is not None or (constraints.symmetric and centred)
    if (constraints.shape == "unimodal" or constraints.symmetric) and not anchored:
        raise ValueError(
            "An average of densities with different modes or centres is neither unimodal nor "
            "symmetric. With average=True, give `mode` (or the centre, by `loc` or `support`)."
        )


def read_ends(pair: Any, name: str) -> tuple[float | None, float | None]:
    """Check `(a, b)`, where an end may be `None` or infinite."""
    if pair is None:
        return None, None
    ends = list(pair) if is_listed(pair) else []
    numeric = [end for end in ends if isinstance(end, numbers.Real) and not math.isnan(end)]
    if len(ends) != 2 or len(numeric) + sum(end is None for end in ends) != 2:
        raise ValueError(f"{name} must be a pair (a, b) of numbers or None, got {pair!r}.")
    start, end = (None if end is None else float(end) for end in ends)
    if (-math.inf if start is None else start) >= (math.inf if end is None else end):
        raise ValueError(f"{name}=(a, b) needs a < b, got {pair!r}.")
    return start, end
