"""Where does the semidefinite relaxation help: with many components, dependence, or few starts?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from skdensity import SparseNGCA
from skdensity._core.runtime import progress
from skdensity.datasets import make_ngca
from skdensity.ngca._parameters import plan_stages
from skdensity.ngca._pursuit import subspace_search
from skdensity.ngca._refinement.candidates import best_refinement, shortlist
from skdensity.ngca._subsample import WhitenedRows
from skdensity.ngca._whitening import whiten

from .._harness import Report, Table
from ._subspaces import ERROR

N = 1000
STEPS = ("pursuit", "pursuit, relaxation", "pursuit, refinement", "all three")


def _pairs(models: str) -> Callable[[np.random.Generator], np.ndarray]:
    return lambda rng: np.hstack([make_ngca(name, N, 2, random_state=rng).data for name in models])


def _sphere(rng: np.random.Generator) -> np.ndarray:
    points = rng.standard_normal((N, 4))
    return points / np.linalg.norm(points, axis=1, keepdims=True) + rng.normal(0, 0.1, (N, 4))


def _curve(rng: np.random.Generator) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi, (N, 1))
    return np.cos(angles * [1, 2, 3] + [0, 1, 2]) + rng.normal(0, 0.15, (N, 3))


# The signal, the number of columns, and whether pursuit is cut to one short climb per contrast.
CASES = {
    "six components: three pairs of model D": (_pairs("DDD"), 14, False),
    "four dependent: a sphere": (_sphere, 16, False),
    "three dependent: a closed curve": (_curve, 20, False),
    "model D, with one start per contrast": (_pairs("D"), 25, True),
}


def _errors(name: str, seed: int) -> list[float]:
    """Return the error after each set of `STEPS`, all from one and the same pursuit."""
    (draw, n_columns, few_starts), rng = CASES[name], np.random.default_rng(seed)
    signal = draw(rng)
    size = signal.shape[1]
    noise = rng.standard_normal((N, n_columns - size))
    white, whitening = whiten(np.hstack([signal / signal.std(axis=0), noise]))
    rows = WhitenedRows(white, rng)
    effort = (
        (lambda *shape: subspace_search.Effort(1, 12, 1))
        if few_starts
        else subspace_search.search_effort
    )
    with mock.patch.object(subspace_search, "search_effort", effort):
        pursuit = subspace_search.ProjectionPursuit(rows, 0.05, rng, None, progress(0))
        bases = shortlist(pursuit.bases(size), white)
    # A relaxation that refinement follows may have fewer test functions.
    relaxed, start = (
        plan_stages(SparseNGCA(size, refine=refine), whitening, N, size, lambda: None).run(
            white, size, bases[0], rng
        )[0]
        for refine in (False, True)
    )
    refined = [best_refinement(starts, rows).filters for starts in (bases, [start, *bases])]
    spans = [
        np.linalg.qr(whitening.filters @ basis.T)[0] for basis in (bases[0], relaxed, *refined)
    ]
    return [float(2 * (span[size:] ** 2).sum()) for span in spans]


def _row(name: str, n_seeds: int) -> dict[str, Any]:
    errors = np.median([_errors(name, seed) for seed in range(n_seeds)], axis=0).tolist()
    return {"signal": name, "columns": CASES[name][1], **dict(zip(STEPS, errors, strict=True))}


def run(quick: bool) -> Report:
    n_seeds = 1 if quick else 5
    return Report(
        "NGCA: where the relaxation helps",
        "[The steps of a fit](#ngca-what-each-step-adds) on harder signals: 1,000 rows, with the "
        f"dimension given, and medians of {n_seeds} seeds. {ERROR}",
        [Table([_row(name, n_seeds) for name in list(CASES)[-1 if quick else 0 :]])],
    )
