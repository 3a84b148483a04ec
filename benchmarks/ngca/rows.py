"""How many rows does `SparseNGCA` need for each column? This sets `FewRowsWarning`."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._harness import Report, Table
from ._hidden_structure import make_clusters, make_outliers
from ._subspaces import ERROR, MODELS, Maker, paper_model, sparse_ngca, trials

# For each structure, the columns and the seeds for each kind of data.
CASES = [("any", 10, 6), ("any", 20, 3), ("clusters", 10, 5), ("clusters", 20, 5)]
CASES += [("outliers", 20, 15), ("outliers", 50, 10)]


def _shifted(shape: tuple[int, int], random_state: int) -> Bunch:
    return make_outliers(shape, 0.05, 1, 10, random_state)


def _makers(structure: str, shape: tuple[int, int]) -> list[Maker]:
    if structure == "clusters":
        return [partial(make_clusters, noise, shape) for noise in ("normal", "t(3)", "lognormal")]
    if structure == "outliers":
        return [partial(_shifted, shape)]
    return [paper_model(model, shape[1], shape[0]) for model in MODELS]


def _row(structure: str, n_columns: int, n_seeds: int, counts: tuple[int, ...]) -> dict[str, Any]:
    row: dict[str, Any] = {"`structure`": structure, "columns": n_columns}
    for count in counts:
        makers = _makers(structure, (count * n_columns, n_columns))
        errors = trials(partial(sparse_ngca, structure=structure), makers, n_seeds)[..., 0]
        row |= {"fits": errors.size, f"{count} rows per column": f"{np.mean(errors < 1):.0%}"}
    return row


def run(quick: bool) -> Report:
    if quick:
        rows = [_row(structure, 5, 1, (20,)) for structure, *_ in CASES[::2]]
    else:
        rows = [_row(*case, (2, 3, 5, 10, 20, 40)) for case in CASES]
    return Report(
        "NGCA: rows per column",
        "The share of fits, with the dimension given, that find the subspace: their error is below "
        '1, where missing one direction costs 2. For "any" the data are the paper\'s five models, '
        'mixed. For "clusters" they are [three groups](#ngca-simulated-groups) in normal, t(3) and '
        'lognormal noise. For "outliers", 5% of the rows are shifted by 10 standard deviations. '
        f"{ERROR}",
        [Table(rows)],
    )
