"""How long do the searches for clusters and for outliers take, beside the default fit?"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import load_wine

from .._harness import Report, Table, timed
from ._hidden_structure import make_clusters, make_outliers
from ._subspaces import fit_quietly


def _row(name: str, X: np.ndarray, n_components: int | str) -> dict[str, Any]:
    fit = partial(fit_quietly, X, n_components, random_state=0)
    default = timed(fit, repeats=3, budget=0.6)[0]
    row = {"data": name, "rows": len(X), "columns": X.shape[1], "`n_components`": n_components}
    row["default, seconds"] = default
    for structure in ("clusters", "outliers"):
        seconds = timed(partial(fit, structure=structure), repeats=3, budget=0.6)[0]
        row[f"{structure} / default"] = seconds / default
    return row


def run(quick: bool) -> Report:
    wine, shifted = load_wine().data, make_outliers((1000, 50), 0.02, 2, 6).data
    cases: list[tuple[str, np.ndarray, int | str]] = [
        ("wine", wine, 2),
        ("wine", wine, "auto"),
        ("groups in t(3) noise", make_clusters("t(3)").data, 2),
        ("shifted rows", shifted, "auto"),
        ("groups in normal noise", make_clusters("normal", (10_000, 10)).data, 2),
    ]
    fit_quietly(wine, 1)  # The first fit of a process tabulates the test of dimension.
    return Report(
        "NGCA: speed of the structures",
        'The time of one fit with each `structure`, over that with the default, `"any"`.',
        [Table([_row(*case) for case in cases[: 1 if quick else None]])],
    )
