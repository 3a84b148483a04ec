"""The estimators' parameters and rows, checked and put in the form that a column's fit takes."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .._core.containers import is_frame
from .._core.validation import (
    as_float_array,
    check_bool,
    check_int,
    check_option,
    check_per_row,
    check_real,
    check_solver_controls,
    check_X,
)
from ._bases import BASES
from ._column import Plan
from ._family import MAX_DEGREE
from ._observations import Observations
from ._request import BOUNDARY_ORDERS, Request
from ._solve import SOLVERS, Controls

_SHAPES = (None, "unimodal", "decreasing", "increasing")


def read_plan(estimator: Any, base: Any) -> Plan:
    """Check the parameters that say which models to try, and how."""
    check_solver_controls(estimator, SOLVERS)
    degree, highest = estimator.degree, estimator.max_degree
    if isinstance(degree, str) and degree != "auto":
        raise ValueError(f"degree must be 'auto' or an integer, got {degree!r}.")
    return Plan(
        base=check_option(base, "base", [*BASES, "auto"]),
        degree=None if isinstance(degree, str) else check_int(degree, "degree", 0, MAX_DEGREE),
        max_degree=None if highest is None else check_int(highest, "max_degree", 0, MAX_DEGREE),
        criterion=check_option(estimator.criterion, "criterion", ["aic", "bic"]),
        controls=Controls(
            estimator.solver, estimator.tol, estimator.max_iter, estimator.solver_options
        ),
        verbose=estimator.verbose,
    )


def read_shape(shape: Any, mode: Any, symmetric: Any = False, boundary: Any = "free") -> Request:
    """Check constraints that hold or fail together whatever the base."""
    request = Request(
        shape=check_option(shape, "shape", _SHAPES),
        mode=None if mode is None else check_real(mode, "mode"),
        symmetric=check_bool(symmetric, "symmetric"),
        boundary=check_option(boundary, "boundary", BOUNDARY_ORDERS),
    )
    if mode is not None and shape != "unimodal":
        raise ValueError(f"mode is the peak of shape='unimodal', but shape is {shape!r}. Set both.")
    if shape in ("decreasing", "increasing"):
        if request.symmetric:
            raise ValueError(
                f"A density that is both symmetric and {shape} can only be constant. Use "
                "shape='unimodal' with symmetric=True, or drop one of the two."
            )
        if request.order:
            raise ValueError(
                f"A {shape} density is highest at one end, so it cannot be 0 there, as "
                f"boundary={boundary!r} asks. Use boundary='free', or shape='unimodal'."
            )
    return request


def read_requests(estimator: Any, n_columns: int) -> list[Request]:
    """Check the fixed parts of a `PolyBaseDensity`, and return those of each column."""
    if estimator.base == "auto" and not (estimator.loc is None and estimator.scale is None):
        raise ValueError(
            "loc and scale mean something else for each base, so they cannot be fixed with "
            "base='auto'. Name the base, or leave them None."
        )
    requests = []
    for loc, scale, mode, support in zip(
        *(_per_column(getattr(estimator, name), name, n_columns) for name in _PER_COLUMN),
        strict=True,
    ):
        shape = read_shape(estimator.shape, mode, estimator.symmetric, estimator.boundary)
        requests.append(
            Request(
                None if loc is None else check_real(loc, "loc"),
                None if scale is None else check_real(scale, "scale", above=0),
                *read_ends(support, "support"),
                shape.shape,
                shape.mode,
                shape.symmetric,
                shape.boundary,
            )
        )
        if estimator.average:
            _check_average(requests[-1], estimator.base)
    return requests


def _check_average(request: Request, base: str) -> None:
    centred = request.is_bounded or (base == "normal" and request.loc is not None)
    anchored = request.mode is not None or (request.symmetric and centred)
    if (request.shape == "unimodal" or request.symmetric) and not anchored:
        raise ValueError(
            "An average of densities with different modes or centres is neither unimodal nor "
            "symmetric. With average=True, give `mode` (or the centre, by `loc` or `support`)."
        )


_PER_COLUMN = ("loc", "scale", "mode", "support")


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, str | dict) and np.iterable(value) and hasattr(value, "__len__")


def _per_column(value: Any, name: str, n_columns: int) -> list[Any]:
    """Repeat a value for each column, unless it is a list of them already."""
    listed = _is_sequence(value) and (name != "support" or any(map(_is_sequence, value)))
    if not listed:
        return [value] * n_columns
    if len(value) != n_columns:
        raise ValueError(
            f"{name} has {len(value)} entries, but X has {n_columns} column(s). Give one for all "
            "columns, or one for each."
        )
    return list(value)


def read_ends(pair: Any, name: str) -> tuple[float | None, float | None]:
    """Check `(a, b)`, where an end may be `None` or infinite."""
    if pair is None:
        return None, None
    ends = list(pair) if _is_sequence(pair) else []
    numeric = [end for end in ends if isinstance(end, numbers.Real) and not math.isnan(end)]
    if len(ends) != 2 or len(numeric) + sum(end is None for end in ends) != 2:
        raise ValueError(f"{name} must be a pair (a, b) of numbers or None, got {pair!r}.")
    start, end = (None if end is None else float(end) for end in ends)
    if (-math.inf if start is None else start) >= (math.inf if end is None else end):
        raise ValueError(f"{name}=(a, b) needs a < b, got {pair!r}.")
    return start, end


def read_upper(upper: Any, X: np.ndarray) -> np.ndarray | None:
    """Check the upper ends of the rows' intervals, and give them the shape of `X`."""
    if upper is None:
        return None
    upper = np.broadcast_to(check_per_row(upper, "upper", X.shape, allow_inf=True), X.shape)
    if (wrong := (upper < X) | np.isposinf(X) | np.isneginf(upper)).any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"Row {row} has X={X[row, column]} and upper={upper[row, column]}, which is no "
            "interval. X holds the lower ends: upper is equal for an exact value, and inf for a "
            "right-censored one."
        )
    return upper


def read_histogram(counts: Any, bin_edges: Any) -> tuple[np.ndarray, np.ndarray]:
    """Check a histogram of one column."""
    counts = as_float_array(counts, "counts")
    edges = as_float_array(bin_edges, "bin_edges", allow_inf=True)
    if counts.ndim != 1 or edges.shape != (len(counts) + 1,):
        raise ValueError(
            f"counts has shape {counts.shape} and bin_edges {edges.shape}. They must be 1-D, with "
            "one more edge than counts, in the order that numpy.histogram returns them."
        )
    if not (edges[1:] > edges[:-1]).all():
        raise ValueError("bin_edges must be strictly increasing.")
    if (counts < 0).any() or not counts.any():
        raise ValueError("counts must not be negative, and at least one must be positive.")
    return counts, edges


def check_spread(data: Observations, request: Request) -> None:
    """Refuse data for which ever narrower, or ever more distant, densities are ever more likely."""
    smallest_upper, largest_lower = data.extremes()
    if smallest_upper < largest_lower:
        return
    if not len(data.bounds):
        found = "there is only 1 sample" if data.total == 1 else f"every row is {largest_lower:g}"
        raise ValueError(
            f"The column is constant ({found}), so it has no density. Drop it, or give at least "
            "two distinct values."
        )
    located = request.loc is not None or math.isfinite(smallest_upper - largest_lower)
    determined = request.is_bounded or (located and request.scale is not None)
    if not len(data.landmarks()[0]) or not determined:
        raise ValueError(
            "One value agrees with every row's interval (all rows may be censored, or in two "
            "adjacent bins), so the likelihood has no maximum. Give finer intervals or some exact "
            "values, or fix loc and scale."
        )


def read_probabilities(estimator: Any, X: Any) -> np.ndarray:
    """Check the input of `inverse_transform`, which has names only if `transform` gave it some."""
    if is_frame(X) and hasattr(estimator, "feature_names_in_"):
        probabilities = check_X(estimator, X, reset=False)
    else:
        probabilities = as_float_array(X, "X")
    if probabilities.ndim != 2 or probabilities.shape[1] != estimator.n_features_in_:
        raise ValueError(
            f"X has shape {probabilities.shape}, but must be 2-D, with {estimator.n_features_in_} "
            "features. For one column, use X.reshape(-1, 1)."
        )
    if probabilities.min(initial=0) < 0 or probabilities.max(initial=1) > 1:
        raise ValueError("inverse_transform takes probabilities, but X has values outside [0, 1].")
    return probabilities
