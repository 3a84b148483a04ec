"""The rows that the dependence is fitted to, and the folds that hold them out.

Equal rows are merged first, so that neither their order nor repetition in place of a weight
matters. Copies of a row with a continuous cell share a fold, or a component would gain by recalling
them. Rows of discrete cells alone repeat by chance, so their copies go to different folds.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._columns.model import ColumnModel
from ..._core.merging import merge_rows
from ..._core.weights import effective_weights

# The most rows that are used, and the most cells. More refine the mixtures little, at a cost in
# proportion. The columns' own distributions are fitted to all rows.
_MOST_ROWS, _MOST_CELLS = 100_000, 2_000_000
# Labels call for many more components, each of which costs time for every row.
_MOST_ROWS_WITH_LABELS = 30_000
# The rows are cut into this many parts. Each of the mixtures of one size leaves one part out.
N_PARTS = 5
# Fewer parts get a mixture once they hold out this many rows together, which is enough to judge.
_ENOUGH_HELD_OUT = 2_000
# Up to so many cells beyond a column's bulk count as missing. They are too few for a component of
# their own, and would stretch one that serves other rows.
_MOST_STRAYS = 10


class Folds(NamedTuple):
    """Rows `X`, their `weights`, and the part of each. The first `n_folds` parts are held out."""

    X: np.ndarray
    weights: np.ndarray
    parts: np.ndarray
    n_folds: int

    def held_out(self) -> np.ndarray:
        """Return the positions of the rows that some fold leaves out."""
        return np.flatnonzero(self.parts < self.n_folds)

    def held_out_weights(self) -> np.ndarray:
        """Return the weights of those rows."""
        return self.weights[self.held_out()]

    def training_weights(self) -> np.ndarray:
        """Return the weight of each row in each fold's fit, as (f, n)."""
        return np.asarray(self.weights * (self.parts != np.arange(self.n_folds)[:, None]))


def make_folds(
    X: np.ndarray, weights: np.ndarray, columns: Sequence[ColumnModel], rng: np.random.Generator
) -> Folds:
    """Choose rows of `X`, whose positive `weights` count observations."""
    if (empty := np.isnan(X).all(axis=1)).any():
        X, weights = X[~empty], weights[~empty]
    # NaN equals nothing, so infinity stands in for it while rows are compared.
    rows, weights = merge_rows(
        np.where(np.isnan(X), np.inf, X) if np.isnan(X).any() else X, weights
    )
    continuous = np.zeros(len(rows), dtype=bool)
    for x, column in zip(X.T, columns, strict=True):
        if not column.is_discrete:
            continuous |= ~(np.isnan(x) | np.isin(x, column.atoms))[rows]
    has_labels = any(column.has_labels and not column.is_constant for column in columns)
    most = min(_MOST_ROWS_WITH_LABELS if has_labels else _MOST_ROWS, _MOST_CELLS // X.shape[1])
    # Systematic sampling: a row is taken about once for each `spacing` of its weight.
    spacing = max(weights.sum() / most, 1.0)
    copies = np.ceil(weights / spacing)
    if np.where(continuous, 1, copies).sum() > most:
        copies = np.diff(np.floor(np.r_[0.0, np.cumsum(weights)] / spacing + rng.random()))
        weights = copies
    copies = np.where(continuous, np.minimum(copies, 1), copies).astype(np.intp)
    weights = effective_weights(np.repeat(weights / np.maximum(copies, 1), copies))
    n_folds = int(min(np.ceil(N_PARTS * _ENOUGH_HELD_OUT / len(weights)), N_PARTS, len(weights)))
    parts = rng.permutation(len(weights)) % N_PARTS
    X = X[np.repeat(rows, copies)]
    for x, column in zip(X.T, columns, strict=True):
        strays = (x != x.clip(*column.bulk)) & (x > column.support[0]) & (x < column.support[1])
        if weights @ strays <= _MOST_STRAYS:
            x[strays] = np.nan
    return Folds(X, weights, parts, n_folds)
