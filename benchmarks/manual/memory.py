"""The memory that scoring needs beyond its input and its output, for each estimator."""

from __future__ import annotations

import functools
import warnings
from typing import Any

import numpy as np

from skdensity import (
    AutoDensity,
    DensityRegressor,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    SparseNGCA,
)
from skdensity.shrinkage import JamesSteinShrinkage, TweedieShrinkage

from .._harness import Report, Table, peak_memory

METHOD = """Each model is fitted to 1,000 rows, and then scores 50,000 and 200,000. The first figure
is the peak of the larger call, less its output. The second is how much that grows with each further
row. A row of three columns is itself 24 bytes."""

CASES: list[tuple[Any, int, str]] = [
    (PolyBaseDensity(), 1, "score_samples"),
    (PolyBaseDensity(base="adaptive"), 1, "score_samples"),
    (PolyBaseDensity(4, dependence="joint"), 2, "score_samples"),
    (AutoDensity(random_state=0), 3, "score_samples"),
    (AutoDensity(random_state=0), 3, "transform"),
    (DensityRegressor(random_state=0), 3, "predict"),
    (KieferWolfowitzNPMLE(), 1, "transform"),
    (KieferWolfowitzNPMLE(), 3, "transform"),
    (EmpiricalBayes(), 1, "transform"),
    (EmpiricalBayes(null=0), 3, "transform"),
    (EmpiricalBayes("t", df=5), 1, "transform"),
    (JamesSteinShrinkage(), 3, "transform"),
    (TweedieShrinkage(), 3, "transform"),
    (SparseNGCA(2, random_state=0), 3, "score_samples"),
]


def run(quick: bool) -> Report:
    rng, rows = np.random.default_rng(0), []
    small, large = (500, 2000) if quick else (50_000, 200_000)
    table = rng.laplace(size=(large, 3)) @ np.triu(np.ones((3, 3))) + rng.normal(size=(large, 3))
    for model, d, method in CASES:
        X = np.ascontiguousarray(table[:, :d])
        target = [X[:1000].sum(axis=1) + rng.normal(size=1000)] * (method == "predict")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            call = getattr(model.fit(X[:1000], *target), method)
            found = [peak_memory(functools.partial(call, X[:n])) for n in (small, large)]
        less, more = (peak - output.nbytes / 1e6 for peak, output in found)
        rows.append(
            {
                "call": f"`{model!r}.{method}`".replace("random_state=0", "").replace(", )", ")"),
                "columns": d,
                "MB": round(more),
                "bytes per further row": max(round(1e6 * (more - less) / (large - small)), 0),
            }
        )
    return Report("The memory of scoring", METHOD, [Table(rows)])
