"""Checks of the target, of `support` and of `cv`."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import GroupKFold, check_cv

from .._core.runtime import warn
from .._core.validation import check_int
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


def make_splits(
    cv: Any, X: Any, y: np.ndarray, groups: Any, rows: np.ndarray, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return splits of the table, as positions among the `rows` that are used."""
    if groups is not None and len(groups) != len(y):
        raise ValueError(f"groups has {len(groups)} values, but X has {len(y)} rows.")
    if is_count(cv):
        n_folds = count_folds(cv)
        if groups is None:
            folds = rng.permutation(len(rows)) % n_folds
            return [
                (np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(n_folds)
            ]
        cv = GroupKFold(max(min(n_folds, len(np.unique(np.asarray(groups)))), 2))
    places = np.full(len(y), -1)
    places[rows] = np.arange(len(rows))
    splits = ((places[train], places[test]) for train, test in check_cv(cv).split(X, y, groups))
    return [(train[train >= 0], test[test >= 0]) for train, test in splits]


def is_count(cv: Any) -> bool:
    """Tell whether `cv` is a number of folds, and not a splitter."""
    return cv is None or isinstance(cv, numbers.Number)


def count_folds(cv: Any) -> int:
    """Return the number of folds that a whole number or None asks for."""
    return 5 if cv is None else check_int(cv, "cv", 2)
