"""Warnings about columns whose fit is sound, but may not be what the user wants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._columns.fit import FittedColumn
from .._core.runtime import warn
from ..exceptions import ColumnTypeWarning, DegenerateColumnWarning
from ._dependence.candidates import RIDGE

# A column is nearly all missing with at most this many cells, if those are at most this share.
_FEW_CELLS, _SMALL_SHARE = 20, 0.2
# Fewer rows than this can be in sequence or collinear by chance, and more add nothing to the check.
_LEAST_ROWS, _MOST_ROWS = 20, 2000
_MOST_LISTED = 8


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


def warn_of_degenerate_columns(X: np.ndarray, labels: Sequence[str], joined: bool) -> None:
    """Name columns that are nearly all missing, identifiers, or, if `joined`, collinear."""
    n_cells = np.array([len(x) - np.isnan(x).sum() for x in X.T])
    sparse = np.flatnonzero(n_cells <= min(_FEW_CELLS, _SMALL_SHARE * len(X)))
    if len(sparse):
        counted = [f"{labels[j]} ({n_cells[j]} of {len(X):,} rows)" for j in sparse.tolist()]
        warn(
            f"There are very few values in {_columns(counted)}, so what is drawn or imputed there "
            "is a rough guess. Consider dropping such columns.",
            DegenerateColumnWarning,
        )
    if identifiers := [label for label, x in zip(labels, X.T, strict=True) if _is_identifier(x)]:
        warn(
            f"Every row has its own whole number, in sequence, in {_columns(identifiers)}. If that "
            "is an identifier, drop it: later rows would look strange for their number alone.",
            DegenerateColumnWarning,
        )
    if joined and (collinear := [labels[j] for j in _collinear(X)]):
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


def _collinear(X: np.ndarray) -> np.ndarray:
    """Return the columns that take part in a linear relation which the complete rows obey."""
    rows = X[:: -(-len(X) // _MOST_ROWS)]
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
