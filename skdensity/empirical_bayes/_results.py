"""The table of results that `EmpiricalBayes.summary` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._likelihoods import Location
from .._tables.table import Table, build_frame, default_library
from ._model.measurements import Measurements


def own_estimates(data: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's own estimate and its usual standard error, as (n, d), NaN if missing."""
    rows = data.rows
    estimates, errors = rows.to_parameters(rows.centre), rows.width
    if not isinstance(rows, Location):
        # The delta method. A count of 0 has an error of 0, as by the usual formula.
        step = 1e-4 * errors
        ends = [rows.to_parameters(rows.centre + side * step) for side in (1, -1)]
        errors = np.abs(ends[0] - ends[1]) / 2e-4
    else:
        errors = np.where(data.exact, 0.0, rows.scale)
    return np.where(data.missing, np.nan, estimates).T, np.where(data.missing, np.nan, errors).T


def table_of_cells(columns: dict[str, np.ndarray], features: Sequence[Any], like: Table) -> Any:
    """Return arrays of shape (n, d) as a table with a row for each cell, row by row."""
    n, d = next(iter(columns.values())).shape
    flat = {name: values.ravel() for name, values in columns.items()}
    labels = like.row_labels
    if d > 1:
        flat = {"row": np.arange(n).repeat(d), "feature": np.tile(features, n), **flat}
        if labels is not None:
            labels = labels.repeat(d)
            del flat["row"]
    if (library := like.library or default_library()) is None:
        fields = [(name, values.dtype) for name, values in flat.items()]
        return np.rec.fromarrays(list(flat.values()), dtype=fields)
    return build_frame(list(flat.values()), list(flat), library, labels)
