"""Which rows are held out together, from `cv`, `groups` and the copies among the rows."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from .._core.runtime import warn
from .._core.validation import check_int
from ..exceptions import FewRowsWarning, MisfitWarning
from ._folds import DistinctRows, Splits, given_folds, random_folds, split_masks
from ._near_copies import near_copies

_FEWEST_GROUPS = 10


class HeldOut(NamedTuple):
    """The folds of the distinct rows, and each split as masks of the table's rows, if needed."""

    folds: Splits
    masks: list[tuple[np.ndarray, np.ndarray]]
    groups: np.ndarray | None
    """Numbers that distinct rows share if their errors may go together."""
    is_forecast: bool
    """Whether each split holds out rows that come after those that it fits."""


class UsedRows(NamedTuple):
    """The rows' positions in the table, their weights, and their merged features and targets."""

    positions: np.ndarray
    weights: np.ndarray
    distinct: DistinctRows
    X: np.ndarray
    y: np.ndarray


def hold_out(
    cv: Any,
    table: tuple[Any, np.ndarray, Any],
    used: UsedRows,
    needs_masks: bool,
    rng: np.random.Generator,
) -> HeldOut:
    """Split the rows. `table` is X, y and the groups, as a splitter takes them."""
    distinct, given = used.distinct, table[2]
    if given is None:
        groups = near_copies(used.X, used.y)
    else:
        groups = _read_groups(given, len(table[1]))[used.positions[distinct.first]]
    if cv is None or isinstance(cv, numbers.Number):
        n_folds = 5 if cv is None else check_int(cv, "cv", 2)
        if groups is None and not needs_masks:
            return HeldOut(random_folds(distinct, n_folds, rng), [], None, False)
        members = np.arange(len(distinct.member)) if groups is None else groups[distinct.member]
        fold = (rng.permutation(members.max() + 1) % n_folds)[members]
        splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(n_folds)]
    else:
        places = np.full(len(table[1]), -1)
        places[used.positions] = np.arange(len(used.positions))
        found = ((places[train], places[test]) for train, test in check_cv(cv).split(*table))
        splits = [(train[train >= 0], test[test >= 0]) for train, test in found]
    if not (masks := split_masks(distinct, splits)):
        raise ValueError(
            f"cv gives no split with rows to fit and rows to hold out, among {len(used.y)} "
            "sample(s). Check the splits and the groups, or pass more rows."
        )
    folds = given_folds(distinct, used.weights, masks)
    is_forecast = len(masks) > 1 and all(
        train.max() < test.min() for train, test in splits if len(train) and len(test)
    )
    if groups is not None:
        _warn_of_groups(groups[distinct.member], masks, given is not None)
    if is_forecast:
        # The rows of one fold share the error of one extrapolation.
        groups = np.zeros(len(distinct.first), dtype=np.intp)
        groups[folds.rows] = folds.fits
    return HeldOut(folds, masks, groups, is_forecast)


def _read_groups(groups: Any, n_rows: int) -> np.ndarray:
    labels = np.asarray(groups).ravel()
    if len(labels) != n_rows:
        raise ValueError(f"groups has {len(labels)} values, but X has {n_rows} rows.")
    return np.unique(labels.astype(str) if labels.dtype == object else labels, return_inverse=True)[
        1
    ]


def _warn_of_groups(
    groups: np.ndarray, masks: list[tuple[np.ndarray, np.ndarray]], given: bool
) -> None:
    shared = np.mean(
        np.concatenate([np.isin(groups[test], groups[train]) for train, test in masks])
    )
    if shared > 0.02:
        cause = "rows of their own group" if given else "a near copy of themselves"
        warn(
            f"cv fits {shared:.0%} of the held-out rows on {cause}, so the intervals are too "
            "narrow for rows unlike those. Pass a number as cv, or a splitter of whole groups.",
            MisfitWarning,
        )
    elif given and (n_groups := len(np.unique(groups))) < _FEWEST_GROUPS:
        warn(
            f"{n_groups} groups say little of how a new group differs, so its intervals are rough.",
            FewRowsWarning,
        )
