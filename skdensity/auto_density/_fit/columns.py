"""The fit of every column's own distribution, and the names of the columns' types."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._columns.fit import FittedColumn, fit_column, fit_labels
from ..._core.runtime import parallel_map
from ..._tables.schema import Field, Schema
from .ranking import rank_labels, ranked_rows

_TYPE_OF_KIND = {"label": "categorical", "ordered": "discrete"}
_TYPE_OF_KIND |= {"identifier": "identifier", "empty": "empty"}


def fit_columns(
    schema: Schema,
    X: np.ndarray,
    weights: np.ndarray,
    types: Sequence[str],
    supports: Sequence[tuple[float, float]],
    n_jobs: int | None,
) -> tuple[Schema, list[FittedColumn]]:
    """Fit the columns, and put their labels in order, both in the schema and in `X` itself."""
    fields, unequal = list(schema.columns), None if (weights == 1).all() else weights
    tasks = list(zip(fields, X.T, [unequal] * len(fields), types, supports, strict=True))
    fits = parallel_map(_fit_field, tasks, n_jobs)
    labels = [j for j, field in enumerate(fields) if field.kind == "label"]
    if labels:
        rows = X[ranked_rows(len(X))]
        scores = [f.model.middle_score(rows[:, j]) for j, f in enumerate(fits) if j not in labels]
        others = np.reshape(scores, (-1, len(rows))).T
        for j, order in zip(labels, rank_labels(X, weights, labels, others), strict=True):
            seen = ~np.isnan(X[:, j])
            X[seen, j] = np.argsort(order)[X[seen, j].astype(np.intp)]
            categories = np.asarray(fields[j].categories)[order]
            fields[j] = dataclasses.replace(fields[j], categories=categories)
            fits[j] = _fit_field(tasks[j])
    return dataclasses.replace(schema, columns=fields), fits


def _fit_field(task: tuple[Field, np.ndarray, Any, str, tuple[float, float]]) -> FittedColumn:
    field, x, weights, column_type, support = task
    if field.kind in _TYPE_OF_KIND:
        codes = np.zeros(len(x)) if field.kind == "empty" else x
        return fit_labels(codes, weights)._replace(type=_TYPE_OF_KIND[field.kind])
    if field.clock is not None:
        # Times are whole steps, so a density and a probability of them are on one scale.
        return fit_column(x, weights, "auto", support)._replace(type="datetime", rival=None)
    return fit_column(x, weights, column_type, support)
