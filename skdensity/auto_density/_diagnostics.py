"""Warnings about columns whose fit is sound, but may not be what the user wants."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._columns.fit import FittedColumn
from .._core.runtime import warn
from ..exceptions import ColumnTypeWarning, DegenerateColumnWarning, MisfitWarning
from ._fit.candidates import RIDGE

# A column is nearly all missing with at most this many cells, if those are at most this share.
_FEW_CELLS, _SMALL_SHARE = 20, 0.2
# Fewer rows than this can be in sequence or collinear by chance, and more add nothing to the check.
_LEAST_ROWS, _MOST_ROWS = 20, 2000
_MOST_LISTED = 8
# What people write for a missing answer: 99, 998, -9999 and the like.
_CODE = re.compile(r"-9|-?9+[789](\.9+)?")
# Gaps depend on a column if their correlation with it is this many standard errors from 0.
_CLEAR = 5.0


def warn_of_columns(
    X: np.ndarray, fits: Sequence[FittedColumn], labels: Sequence[str], joined: bool
) -> None:
    """Give the other warnings about the columns of `X`, whose dependence was fitted if `joined`."""
    if empty := [label for label, fit in zip(labels, fits, strict=True) if fit.type == "empty"]:
        warn(
            f"Every cell is missing in {_columns(empty)}, where draws and fillings will have gaps "
            "too, and any later value is ignored. Drop such columns.",
            DegenerateColumnWarning,
        )
    kept = [j for j, fit in enumerate(fits) if fit.type not in ("empty", "identifier")]
    gaps, kept_labels = np.isnan(X)[:, kept], [labels[j] for j in kept]
    _warn_of_sparse_columns(gaps, kept_labels)
    if joined:
        _warn_of_unseen_pairs(gaps, kept_labels)
    else:
        _warn_of_dependent_gaps(X[:: -(-len(X) // _MOST_ROWS)], fits, labels)
    numeric = [j for j in kept if fits[j].type != "datetime" and not fits[j].model.has_labels]
    _warn_of_numbers(X, numeric, labels, joined)


def warn_of_close_calls(fits: Sequence[FittedColumn], labels: Sequence[str]) -> None:
    """Name the columns whose type could differ on a fold of the same rows."""
    calls, settings = [], []
    for label, fit in zip(labels, fits, strict=True):
        if fit.rival == fit.type:
            # Setting "mixed" would leave the choice of the masses open.
            calls.append(f"{label} (mixed, but its point masses are in doubt)")
            settings.append(f"{label}: 'continuous'")
        elif fit.rival:
            calls.append(f"{label} (taken as {fit.type}, nearly {fit.rival})")
            settings.append(f"{label}: {fit.type!r}")
    if calls:
        fixed = ", ".join(settings)
        warn(
            f"The type is a close call for {_columns(calls)}. Another sample of these rows, such "
            "as a fold of a cross-validation, may get the other type, and scores of different "
            f"types cannot be compared. Set the type, for instance with column_types={{{fixed}}}.",
            ColumnTypeWarning,
        )


def _warn_of_sparse_columns(gaps: np.ndarray, labels: Sequence[str]) -> None:
    n_cells = len(gaps) - gaps.sum(axis=0)
    sparse = np.flatnonzero(n_cells <= min(_FEW_CELLS, _SMALL_SHARE * len(gaps)))
    if len(sparse):
        counted = [f"{labels[j]} ({n_cells[j]} of {len(gaps):,} rows)" for j in sparse.tolist()]
        warn(
            f"There are very few values in {_columns(counted)}, so what is drawn or imputed there "
            "is a rough guess. Consider dropping such columns.",
            DegenerateColumnWarning,
        )


def _warn_of_unseen_pairs(gaps: np.ndarray, labels: Sequence[str]) -> None:
    """Name the pairs of columns that no row has together."""
    counts = gaps.sum(axis=0)
    suspects = np.argwhere(np.triu(counts[:, None] + counts >= len(gaps), 1))
    if pairs := [
        f"{labels[i]} with {labels[j]}" for i, j in suspects if (gaps[:, i] | gaps[:, j]).all()
    ]:
        more = f", and {len(pairs) - _MOST_LISTED} more pairs" * (len(pairs) > _MOST_LISTED)
        warn(
            f"No row has column {', nor '.join(pairs[:_MOST_LISTED])}{more}. The data cannot tell "
            "how such columns are related, so what is drawn or imputed for one given the other is "
            "made up. To keep them apart in draws, use sample(missing=True).",
            DegenerateColumnWarning,
        )


def _warn_of_dependent_gaps(
    X: np.ndarray, fits: Sequence[FittedColumn], labels: Sequence[str]
) -> None:
    """Name the columns whose gaps depend on another, which independent columns cannot allow for."""
    if not (gaps := np.isnan(X)).any():
        return
    scores = np.transpose([fit.model.middle_score(x) for fit, x in zip(fits, X.T, strict=True)])
    scores = np.where(gaps, 0.0, scores - np.nansum(scores, axis=0) / (~gaps).sum(axis=0).clip(1))
    centred = gaps - gaps.mean(axis=0)
    errors = np.sqrt((centred**2).T @ scores**2) + 1e-9
    is_clear = np.abs(centred.T @ scores) > _CLEAR * errors
    if names := [labels[j] for j in np.flatnonzero(is_clear.any(axis=1)).tolist()]:
        warn(
            f"Whether a cell is missing in {_columns(names)} depends on other columns. With "
            "dependence='independent' the missing cells are taken to be like the others, which "
            "biases what is drawn or imputed. Use 'gaussian' or 'mixture'.",
            MisfitWarning,
        )


def _warn_of_numbers(
    X: np.ndarray, numeric: list[int], labels: Sequence[str], joined: bool
) -> None:
    """Name the columns that hold codes or identifiers, or, if `joined`, are collinear."""
    if codes := [f"{labels[j]} ({code:g})" for j in numeric for code in _codes(X[:, j])]:
        warn(
            f"A value that looks like a code for a missing answer repeats, far from all others, in "
            f"{_columns(codes)}. It is fitted as a real value. If it is none, replace it with NaN.",
            ColumnTypeWarning,
        )
    if identifiers := [labels[j] for j in numeric if _is_identifier(X[:, j])]:
        warn(
            f"Every row has its own whole number, in sequence, in {_columns(identifiers)}. If that "
            "is an identifier, drop it or give it the type 'identifier': draws would repeat real "
            "numbers, and later rows would look strange for their number alone.",
            DegenerateColumnWarning,
        )
    rows = X[:: -(-len(X) // _MOST_ROWS)][:, numeric]
    if joined and (collinear := [labels[numeric[j]] for j in _collinear(rows)]):
        warn(
            f"There is an exact linear relation among {_columns(collinear)}, such as a duplicate "
            "or a total. The fit keeps it closely, so a row that breaks it scores very low. But a "
            "density on such columns has no natural height: drop one before you compare models.",
            DegenerateColumnWarning,
        )


def _columns(labels: Sequence[str]) -> str:
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return f"column{'s' * (len(labels) > 1)} {', '.join(labels[:_MOST_LISTED])}{more}"


def _is_identifier(x: np.ndarray) -> bool:
    """Tell whether distinct whole numbers are sorted, or fill much of their range."""
    if len(x) < _LEAST_ROWS or not (x[:_MOST_ROWS] == np.round(x[:_MOST_ROWS])).all():
        return False
    ordered = np.sort(x)
    if not ((np.diff(ordered) > 0).all() and max(-ordered[0], ordered[-1]) < 2.0**53):
        return False
    return bool(np.ptp(x) < len(x) ** 2 / 20 or (len(x) > 100 and (x == ordered).all()))


def _codes(x: np.ndarray) -> list[float]:
    """Return the repeated values that are spelt like codes, and lie far from the rest."""
    if not any(_CODE.fullmatch(f"{end:.12g}") for end in (np.nanmin(x), np.nanmax(x))):
        return []
    values, counts = np.unique(x[~np.isnan(x)], return_counts=True)
    is_code = np.abs(values) >= 9
    is_code[is_code] = [bool(_CODE.fullmatch(f"{v:.12g}")) for v in values[is_code]]
    if is_code.all():
        return []
    rest = values[~is_code]
    is_far = np.abs(values - values.clip(rest[0], rest[-1])) > np.ptp(rest)
    return list(values[is_far & (counts > 1)]) if len(rest) > 1 else []


def _collinear(rows: np.ndarray) -> np.ndarray:
    """Return the columns that take part in a linear relation which the complete rows obey."""
    usable = np.flatnonzero(np.isnan(rows).mean(axis=0) < 0.5)
    rows = rows[:, usable][~np.isnan(rows[:, usable]).any(axis=1)]
    if len(rows) < len(usable) + _LEAST_ROWS:
        return usable[:0]
    # Flags have probabilities, not densities, so one for each category is no fault.
    varied = np.array([len(np.unique(x)) > 2 for x in rows.T], dtype=bool)
    if varied.sum() < 2:
        return usable[:0]
    rows = rows[:, varied] - np.median(rows[:, varied], axis=0)
    # Each row is scaled down to about unit size, or one far row would seem to obey a relation.
    rows = np.c_[rows / [np.median(np.abs(x[x != 0])) for x in rows.T], np.ones(len(rows))]
    rows /= np.abs(rows).max(axis=1, keepdims=True)
    rows /= np.sqrt((rows**2).sum(axis=0))
    values, vectors = np.linalg.eigh(rows.T @ rows)
    return usable[varied][np.linalg.norm(vectors[:-1, values < RIDGE / 100], axis=1) > 1e-3]
