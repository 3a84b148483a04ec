"""How often does `n_components="auto"` find the dimension, and how often is noise significant?"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from skdensity._core.runtime import parallel_map
from skdensity.datasets import make_ngca

from .._harness import Report, Table
from ._subspaces import MODELS, fit_quietly


def _n_significant(model: str, shape: tuple[int, int], seed: int) -> int:
    if model == "Gaussian":
        X = np.random.default_rng(seed).standard_normal(shape)
    else:
        X = make_ngca(model, *shape, mix=True, random_state=seed).data
    return fit_quietly(X, random_state=seed).n_significant_


def _row(model: str, shape: tuple[int, int], n_runs: int) -> dict[str, Any]:
    found = np.array(parallel_map(partial(_n_significant, model, shape), range(n_runs), -1))
    truth = 0 if model == "Gaussian" else 2
    shares = {"too few": found < truth, "right": found == truth, "too many": found > truth}
    return {
        "data": model,
        "rows": shape[0],
        "columns": shape[1],
        "runs": n_runs,
        **{name: f"{share.mean():.0%}" for name, share in shares.items()},
    }


def run(quick: bool) -> Report:
    cases = [(model, (2000, 10), 30) for model in MODELS]
    cases += [(model, (1000, 30), 10) for model in "BCD"]
    cases += [("Gaussian", (2000, 10), 150), ("Gaussian", (200, 5), 150)]
    cases += [("Gaussian", (1000, 30), 60)]
    return Report(
        "NGCA: the test of dimension",
        "`n_significant_` of `SparseNGCA()`, at its default level of 5%, on the paper's models "
        "(two components, mixed) and on pure noise.",
        [Table([_row(model, shape, 1 if quick else runs) for model, shape, runs in cases])],
    )
