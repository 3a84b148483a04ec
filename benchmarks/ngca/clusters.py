"""Does `structure="clusters"` find hidden groups, and does it stay silent where there are none?"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from skdensity._core.runtime import progress
from skdensity.ngca._structures.finder import ClusterFinder
from skdensity.ngca._whitening import whiten

from .._harness import Report, Table
from ..peers import ica
from ._hidden_structure import NOISES, make_clusters
from ._subspaces import ERROR, fit_quietly, medians, sparse_ngca, subspace_error

CASES: dict[str, dict[str, Any]] = {
    **{noise: {"noise": noise} for noise in ("t(3)", "lognormal", "normal, 2% wild rows")},
    "lognormal; groups 4 apart": {"noise": "lognormal", "distance": 4.0},
    "t(3); groups of 60, 30 and 10%": {"noise": "t(3)", "shares": (0.6, 0.3, 0.1)},
}


def _recovery(name: str, n_seeds: int) -> dict[str, Any]:
    make = partial(make_clusters, **CASES[name])
    samples = [make(random_state=seed) for seed in range(n_seeds)]
    fits = [fit_quietly(sample.data, structure="clusters", random_state=0) for sample in samples]
    errors = [subspace_error(fit.components_, s) for fit, s in zip(fits, samples, strict=True)]
    return {
        "noise": name,
        "kept two": f"{sum(fit.n_components_ == 2 for fit in fits)} of {n_seeds}",
        "median error": float(np.median(errors)),
        "largest": max(errors),
        '`structure="any"`, one seed': float(medians(sparse_ngca, [make], 1)[0, 0]),
        "`FastICA`, one seed": float(medians(ica.fastica, [make], 1)[0, 0]),
    }


def _finds_groups(noise: str, shape: tuple[int, int], distance: float, seed: int) -> bool:
    """Run the search alone, which settles `n_significant_`."""
    X = make_clusters(noise, shape, distance, random_state=seed).data
    finder = ClusterFinder(X, *whiten(X), 0.05, np.random.default_rng(seed), progress(0))
    return finder.count_significant() > 0


def _detections(shape: tuple[int, int], n_runs: int) -> dict[str, Any]:
    cases = {noise: (noise, 0.0, n_runs) for noise in NOISES}
    cases |= {f"groups {gap} apart": ("normal", gap, -(-n_runs // 3)) for gap in (4, 6)}
    return {"rows": shape[0], "columns": shape[1]} | {
        name: f"{sum(_finds_groups(noise, shape, gap, seed) for seed in range(runs))} of {runs}"
        for name, (noise, gap, runs) in cases.items()
    }


def run(quick: bool) -> Report:
    names, shapes = list(CASES), [(75, 15), (150, 15), (400, 6)]
    return Report(
        "NGCA: simulated groups",
        '`SparseNGCA(structure="clusters")` on 2,000 rows and 20 mixed columns. Three normal '
        "groups, 5 standard deviations apart, lie in two directions with a fifth of the others' "
        f"spread. The other 18 are noise. {ERROR} The last two columns are given the dimension. "
        "Refinement's densities include these groups.",
        [
            Table([_recovery(name, 1 if quick else 4) for name in names[: 1 if quick else None]]),
            Table(
                [_detections(shape, 1 if quick else 30) for shape in shapes],
                "Fits that report groups at level 5%: in noise alone, and where there are three",
            ),
        ],
    )
