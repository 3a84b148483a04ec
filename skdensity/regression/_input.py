"""Checks of the target, its weights and its `support`."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._core.runtime import warn
from .._tables.numbers import to_numbers
from ..exceptions import ColumnTypeWarning, MisfitWarning
from ._features import wild_values
from ._fit.training import FEWEST_ROWS
from ._folds import DistinctRows


def read_target(y: Any, n_rows: int, owner: str, fitting: bool = False) -> np.ndarray:
    """Return `y` as finite floats, one for each row."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    values = to_numbers(y, "y")
    if values.ndim == 2 and values.shape[1] == 1:
        if fitting:
            warn(
                "A column-vector y was passed when a 1d array was expected. Pass y.ravel(), or one "
                "column of a table as a series.",
                DataConversionWarning,
            )
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(
            f"y should be a 1d array, but has the shape {values.shape}. {owner} models one target. "
            "Fit one model for each, or use AutoDensity for their joint distribution."
        )
    if len(values) != n_rows:
        raise ValueError(
            f"X and y have different lengths: {n_rows} rows and {len(values)} targets."
        )
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(
            f"y contains NaN or infinity in {len(bad)} row(s), first at position {bad[0]}. Drop "
            "the rows whose target is unknown. Only the features may have gaps."
        )
    return values


def read_support(support: Any, y: np.ndarray) -> tuple[float, float] | None:
    """Return the bounds that the user gave, which must hold the targets."""
    if support is None:
        return None
    is_pair = isinstance(support, tuple | list | np.ndarray) and np.shape(support) == (2,)
    low, high = np.nan, np.nan
    if is_pair and all(isinstance(end, numbers.Real | None) for end in support):
        low = -np.inf if support[0] is None else float(support[0])
        high = np.inf if support[1] is None else float(support[1])
    if not low < high:
        raise ValueError(
            "support must be a pair (low, high) with low < high, and None for an open end; got "
            f"{support!r}."
        )
    if y.min() < low or y.max() > high:
        raise ValueError(
            f"y runs from {y.min():g} to {y.max():g}, which is outside its support {support}. "
            "Widen the support, or drop such rows."
        )
    return low, high


def usable_rows(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the positions of the rows with a positive weight, and a target that is not wild."""
    rows = np.flatnonzero(weights)
    order = rows[np.argsort(y[rows], kind="stable")]
    repeats = np.ceil(weights[order] * min(1.0, 1e6 / weights.sum())).astype(np.intp)
    wild = wild_values(np.repeat(y[order], repeats))[repeats.cumsum() - 1]
    # Three or more, all different, are a kind of row rather than a code or a slip.
    if 3 <= len(np.unique(y[order[wild]])) == wild.sum():
        return rows
    if wild.any():
        usual, worst = y[order[~wild]], order[wild][np.abs(y[order[wild]]).argmax()]
        warn(
            f"y has {wild.sum()} wild value(s), such as {y[worst]:g} at position {worst}, where "
            f"the others run from {usual[0]:g} to {usual[-1]:g}. They are left out, as likely "
            "errors. If they are real, pass a `support`, such as (0, None), to keep them.",
            MisfitWarning,
        )
    return np.sort(order[~wild])


def warn_of_weights_as_ties(y: np.ndarray, distinct: DistinctRows) -> None:
    """Warn if large whole weights make measured targets look like values that recur exactly."""
    counts = distinct.observations
    if counts.sum() > 3 * len(y) and len(np.unique(y)) > max(0.9 * len(y), FEWEST_ROWS):
        warn(
            f"sample_weight holds whole numbers, which repeat their rows. These {len(y)} rows "
            f"count as {counts.sum():,.0f} observations of the very same targets, so intervals "
            "will be narrow. For relative weights, pass sample_weight / sample_weight.sum().",
            ColumnTypeWarning,
        )
