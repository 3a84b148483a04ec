"""How close does each method come to the non-Gaussian subspace of the paper's five models?"""

from __future__ import annotations

from typing import Any

from .._harness import MissingPeer, Report, Table
from ..peers import ica
from ._subspaces import ERROR, FAMILIES, MODELS, Method, algorithm_1, model_row, sparse_ngca

METHODS: dict[str, Method] = {
    "`SparseNGCA`": sparse_ngca,
    "`FastICA`": ica.fastica,
    "Picard": ica.picard,
    "ICS": ica.ics,
    "tanh pursuit": ica.tanh_pursuit,
    "Algorithm 1": algorithm_1,
}
FEWER_SEEDS = {"Algorithm 1": {10: 5, 30: 1, 50: 1}, "Picard": {10: 30, 30: 10, 50: 10}}


def _row(name: str, n_features: int, quick: bool) -> dict[str, Any]:
    n_seeds = 1 if quick else FEWER_SEEDS.get(name, {}).get(n_features, 30)
    try:
        return {"method": name, **model_row(METHODS[name], n_features, n_seeds)}
    except MissingPeer as missing:
        return {"method": str(missing), **dict.fromkeys(["seeds", *MODELS, "seconds"])}


def table(n_features: int, quick: bool) -> Table:
    return Table([_row(name, n_features, quick) for name in METHODS], f"{n_features} columns")


def run(quick: bool) -> Report:
    tables = [table(n_features, quick) for n_features in ((10,) if quick else (10, 30))]
    return Report(
        "NGCA: accuracy",
        "The paper's models A to E (`make_ngca`): 1,000 rows, two components, a random mixing "
        f"matrix, and the median over seeds. {ERROR} `SparseNGCA(2)` has its defaults. `FastICA` "
        "and Picard fit all components in up to 200 iterations, and the two least Gaussian by log "
        "cosh are kept. ICS (icspylab) keeps the two whose kurtosis is furthest from the median. "
        "Tanh pursuit takes the best of 10 starts for each direction. Algorithm 1 is the paper's, "
        "solved to a gap of 10%. It and Picard are slow, and get fewer seeds. Seconds are the "
        "processor time of one fit on one core. "
        f"{FAMILIES} `FastICA` has its default contrast here, and "
        "[each of four elsewhere](#ngca-other-sources-and-contrasts).",
        tables,
    )
