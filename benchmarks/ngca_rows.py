"""How many rows does `SparseNGCA` need for each column? This sets `FewRowsWarning`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._harness import Report, Table
from ._subspaces import ERROR, MODELS, paper_model, sparse_ngca, trials


def _row(rows_per_column: int, widths: dict[int, int]) -> dict[str, Any]:
    row: dict[str, Any] = {"rows per column": rows_per_column}
    for n_columns, n_seeds in widths.items():
        makers = [paper_model(model, n_columns, rows_per_column * n_columns) for model in MODELS]
        errors = trials(sparse_ngca, makers, n_seeds)[..., 0]
        row[f"{n_columns} columns, {errors.size} fits"] = f"{np.mean(errors < 1):.0%}"
    return row


def run(quick: bool) -> Report:
    widths = {5: 1} if quick else {10: 3, 20: 1}
    return Report(
        "NGCA: rows per column",
        "The share of fits of `SparseNGCA(2)` to the paper's five models, mixed, that find the "
        f"subspace: their error is below 1, where missing one direction costs 2. {ERROR}",
        [Table([_row(count, widths) for count in ((20,) if quick else (5, 10, 20, 40))])],
    )
