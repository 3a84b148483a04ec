"""The check of the parameters that describe the prior, and their settings for each column."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.validation import check_bool, check_option, check_real
from .._tables.numbers import as_float_array
from ..npmle._mixing_solver import AtomRegion
from ._fit.settings import ColumnSettings
from ._model.components import kinds_for
from ._model.measurements import Measurements
from ._model.space import ParameterSpace


def column_settings(
    data: Measurements, *, null: Any, shape: Any, mode: Any, smoothing: Any, bounds: Any
) -> list[ColumnSettings]:
    """Return what the estimator's parameters ask of each column of `data`."""
    d = data.n_columns
    unimodal = check_option(shape, "shape", (None, "unimodal")) is not None
    if unimodal and d > 1:
        raise ValueError(
            f"shape='unimodal' works in one dimension, but X has {d} columns. Fit each on its own."
        )
    if mode is not None and not unimodal:
        raise ValueError("mode is the peak of a unimodal prior. Set shape='unimodal', or drop it.")
    smoothing = _read_smoothing(smoothing)
    if smoothing == 0 and data.exact.any():
        raise ValueError(
            "With smoothing=0 the prior has no density, so exact measurements (scale=0) have no "
            "likelihood. Leave smoothing at 'auto'."
        )
    limits = np.broadcast_to(data.rows.limits, (2, d))
    ends = AtomRegion(data.rows, bounds).ends
    nulls = _read_points(null, "null", ends, data.rows.closed)
    modes = _read_points(mode, "mode", ends, data.rows.closed)
    if unimodal and mode is None:
        modes = nulls
    if unimodal and nulls[0] is not None and modes[0] != nulls[0]:
        raise ValueError(
            f"A point mass at null={nulls[0]} is the peak of the prior, so it cannot be unimodal "
            f"about mode={modes[0]}. Drop mode, or drop null."
        )
    spaces = (ParameterSpace(*map(float, column)) for column in np.vstack([limits, ends]).T)
    limiting = {"bounds": bounds, "shape": shape, "mode": mode, "smoothing": smoothing or None}
    named = " and ".join(f"{key}={value!r}" for key, value in limiting.items() if value is not None)
    return [
        ColumnSettings(
            space, *kinds_for(data.rows.components, space), point, smoothing, unimodal, peak, named
        )
        for space, point, peak in zip(spaces, nulls, modes, strict=True)
    ]


def check_error_settings(
    family: Any, null: Any, smoothing: Any, pool_variances: Any, empirical_null: Any
) -> None:
    """Check that the settings which learn about the errors have what they need."""
    if check_bool(pool_variances, "pool_variances"):
        if family != "t":
            raise ValueError(
                "pool_variances=True is for standard errors that were estimated from few values. "
                f"It needs family='t', with their degrees of freedom as df; got {family!r}."
            )
        if _read_smoothing(smoothing) == 0:
            raise ValueError("pool_variances=True needs a smooth prior. Leave smoothing at 'auto'.")
    if check_bool(empirical_null, "empirical_null"):
        if family not in ("normal", "t"):
            raise ValueError(
                "empirical_null=True corrects standard errors, so it needs family='normal' or 't'; "
                f"got {family!r}. Turn the rows into estimates with standard errors first."
            )
        if null is None:
            raise ValueError(
                "empirical_null=True takes the bulk of the rows to be null. Say which value that "
                "is, as in null=0."
            )


def _read_smoothing(smoothing: Any) -> float | None:
    if isinstance(smoothing, str):
        check_option(smoothing, "smoothing, unless it is a number,", ["auto"])
        return None
    return check_real(smoothing, "smoothing", minimum=0)


def _read_points(value: Any, name: str, ends: np.ndarray, closed: bool) -> list[float | None]:
    """Return a value of the parameter for each column, between `ends` of shape (2, d)."""
    d = ends.shape[1]
    if value is None:
        return [None] * d
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is a value of the parameter, such as 0.0, or None; got {value}.")
    points = as_float_array(value, name)
    if points.shape not in ((), (d,)):
        raise ValueError(
            f"{name} must be one number, or one for each of the {d} column(s); got {value!r}."
        )
    outside = (points < ends[0]) | (points > ends[1]) | ((points == 0) & (not closed))
    if outside.any():
        lower, upper = ends[:, outside.argmax()]
        raise ValueError(
            f"{name}={value!r} is outside the range of the parameter, which the family and bounds "
            f"set to {lower:g} to {upper:g}. Give a value inside, on the scale of transform."
        )
    return list(map(float, np.broadcast_to(points, d)))
