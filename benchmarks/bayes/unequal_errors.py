"""How often the intervals of `EmpiricalBayes` cover when the errors span decades."""

from __future__ import annotations

import itertools

import numpy as np

from skdensity import EmpiricalBayes

from .._harness import Report, Table
from ._priors import CONTINUOUS, covered, draw_sample

METHOD = """
The samples of the coverage benchmark, with errors that are spread evenly over the three decades
from 0.001 to 1. Exposures, trials and degrees of freedom then span six. A cell is the coverage of
90% intervals over the normal, heavy-tailed and uniform priors, with four samples of 100 rows or two
of 300 from each. Its standard error is about 0.9 points.
"""
FAMILIES = "normal", "t", "poisson", "binomial", "variance"
PRIORS = "normal", "heavy-tailed", "uniform"


def _coverage(family: str, shape: str | None, n: int, count: int) -> str:
    shares = []
    for prior, index in itertools.product(PRIORS, range(count)):
        truth, X, keywords = draw_sample(family, CONTINUOUS[prior], n, 7, index, decades=3)
        model = EmpiricalBayes(family, shape=shape).fit(X, **keywords)
        shares.append(covered(model.posterior(X, **keywords), truth).mean())
    return f"{100 * np.mean(shares):.1f}%"


def run(quick: bool) -> Report:
    samples, families = ({30: 1}, FAMILIES[:1]) if quick else ({100: 4, 300: 2}, FAMILIES)
    rows = [
        {"family": family, "shape": shape or "any"}
        | {f"{n:,} rows": _coverage(family, shape, n, count) for n, count in samples.items()}
        for family, shape in itertools.product(families, (None, "unimodal"))
    ]
    return Report("EmpiricalBayes: errors that span decades", METHOD, [Table(rows)])
