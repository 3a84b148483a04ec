"""What does each step of the default `SparseNGCA` add?"""

from __future__ import annotations

from functools import partial

import numpy as np

from skdensity._core.runtime import progress
from skdensity.ngca._pursuit.subspace_search import ProjectionPursuit
from skdensity.ngca._refinement.candidates import best_refinement, shortlist
from skdensity.ngca._subsample import WhitenedRows
from skdensity.ngca._whitening import whiten

from .._harness import Report, Table
from ._subspaces import ERROR, FAMILIES, Method, model_row, sparse_ngca


def _without_relaxation(X: np.ndarray, n_components: int, seed: int, refine: bool) -> np.ndarray:
    rng = np.random.default_rng(seed)
    white, whitening = whiten(X)
    rows = WhitenedRows(white, rng)
    bases = shortlist(
        ProjectionPursuit(rows, 0.05, rng, None, progress(0)).bases(n_components), white
    )
    return (best_refinement(bases, rows).filters if refine else bases[0]) @ whitening.filters.T


VARIANTS: dict[str, Method] = {
    "relaxation": partial(sparse_ngca, init="random", refine=False),
    "relaxation, refinement": partial(sparse_ngca, init="random"),
    "pursuit": partial(_without_relaxation, refine=False),
    "pursuit, relaxation": partial(sparse_ngca, refine=False),
    "pursuit, refinement": partial(_without_relaxation, refine=True),
    "all three (the default)": sparse_ngca,
}


def run(quick: bool) -> Report:
    tables = [
        Table(
            [
                {"steps after whitening": name, **model_row(method, n_features, n_seeds)}
                for name, method in VARIANTS.items()
            ],
            f"{n_features} columns",
        )
        for n_features, n_seeds in (((10, 1),) if quick else ((10, 9), (30, 5)))
    ]
    return Report(
        "NGCA: what each step adds",
        "The data of the accuracy benchmark, whose row for Algorithm 1 is the relaxation without "
        f"whitening. {ERROR} Without pursuit, the test functions point in random directions. "
        f"{FAMILIES}",
        tables,
    )
