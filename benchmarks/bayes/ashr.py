"""`EmpiricalBayes` on one column with known errors, against R's ashr itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity import EmpiricalBayes

from .._harness import Report, Table
from ..peers.r_bayes import ash
from ._priors import WITH_EFFECTS, claims_cell, count_claims, draw_sample

METHOD = """
Three samples of 2,000 normal rows from each prior of the coverage benchmark that has effects. Ours
has `null=0`, and ashr its defaults. The error is the root mean square of the posterior means. A
cell of discoveries gives the mean number of true ones at an s-value of 0.05, and the false share.
"""


def _results(truth: np.ndarray, means: np.ndarray, s_values: np.ndarray) -> list[float]:
    return [np.mean((means - truth) ** 2), *count_claims(s_values <= 0.05, means, truth)]


def _row(name: str, results: np.ndarray) -> dict[str, Any]:
    ours, theirs = results.reshape(-1, 2, 3).swapaxes(0, 1)
    return {
        "prior": name,
        "error": f"{np.sqrt(ours[:, 0].mean()):.3f}",
        "ashr's": f"{np.sqrt(theirs[:, 0].mean()):.3f}",
        "discoveries": claims_cell(ours[:, 1:]),
        "ashr's discoveries": claims_cell(theirs[:, 1:]),
    }


def run(quick: bool) -> Report:
    n, count = (100, 1) if quick else (2000, 3)
    priors = WITH_EFFECTS.values()
    samples = [draw_sample("normal", prior, n, 12, i) for prior in priors for i in range(count)]
    x, scale = np.array([(s.X[:, 0], s.keywords["scale"]) for s in samples]).swapaxes(0, 1)
    results = []
    for (truth, X, keywords), *peer in zip(samples, *ash(x, scale)[:2], strict=True):
        posterior = EmpiricalBayes(null=0).fit(X, **keywords).posterior(X, **keywords)
        ours = _results(truth, posterior.mean(), posterior.s_value())
        results.append([ours, _results(truth[:, 0], *peer)])
    by_prior = np.reshape(results, (len(priors), -1))
    rows = [*map(_row, WITH_EFFECTS, by_prior), _row("all ten", by_prior)]
    return Report("EmpiricalBayes: one column, against ashr", METHOD, [Table(rows)])
