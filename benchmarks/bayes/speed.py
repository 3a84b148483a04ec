"""The time and memory of `EmpiricalBayes`, beside the NPMLE's."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE

from .._harness import Report, Table, peak_memory, timed
from ._priors import CONTINUOUS, draw_sample
from .columns import draw_table

METHOD = """
Default fits on the samples of the benchmarks of coverage (the heavy-tailed prior for the normal
family, and the skewed one for the others) and of several columns (the normal prior). The last
column is the squared error of the posterior means over the NPMLE's. Memory is the peak that the fit
allocates.
"""


def _row(
    label: str, family: str, truth: np.ndarray, X: np.ndarray, **keywords: Any
) -> dict[str, Any]:
    seconds, ours = timed(lambda: EmpiricalBayes(family).fit(X, **keywords), 3, 2.0)
    theirs, npmle = timed(lambda: KieferWolfowitzNPMLE(family).fit(X, **keywords), 3, 2.0)
    errors = [np.mean((model.transform(X, **keywords) - truth) ** 2) for model in (ours, npmle)]
    return {
        "data": label,
        "rows": len(X),
        "seconds": seconds,
        "the NPMLE's": theirs,
        "ratio": seconds / theirs,
        "MB": peak_memory(lambda: EmpiricalBayes(family).fit(X, **keywords))[0],
        "relative error": f"{errors[0] / errors[1]:.3f}",
    }


def run(quick: bool) -> Report:
    sizes = [300] if quick else [1000, 10_000, 100_000, 1_000_000]
    cases = [("normal", n) for n in sizes]
    cases += [
        (family, min(sizes[-1], 100_000)) for family in ("poisson", "binomial", "variance", "t")
    ]
    rows = []
    for family, n in cases:
        prior = CONTINUOUS["heavy-tailed" if family == "normal" else "skewed"]
        truth, X, keywords = draw_sample(family, prior, n, 6)
        rows.append(_row(family, family, truth, X, **keywords))
    n, d = (100, 3) if quick else (5000, 10)
    truth, X, scale = draw_table("normal", n, d, 0.0, 6)
    rows.append(_row(f"normal, {d} columns", "normal", truth, X, scale=scale))
    return Report("EmpiricalBayes: speed", METHOD, [Table(rows)])
