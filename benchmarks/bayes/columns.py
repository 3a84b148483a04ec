"""`EmpiricalBayes` on related columns, against the oracle and the joint James-Stein rule."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from skdensity import EmpiricalBayes
from skdensity.shrinkage import JamesSteinShrinkage

from .._harness import Report, Table
from ._priors import covered

METHOD = """
Each sample has 5,000 rows, and every cell has its own standard error, from 0.7 to 1.3. The normal
prior has unit variances and correlations of 0.7 to the power of the distance between columns.
"clusters" has 6 centres from that prior, times 1.5, with a spread of 0.3. "sparse rows" has 80% of
its rows 0, and the rest from the normal prior times 2. "sparse cells" has each cell of those
doubled rows 0 with a chance of 80%. In "shared effects", 30% of the rows have a N(0, 2²) effect,
which 70% of their cells share with a spread of 0.6. Errors are squared, over all cells, missing
ones included. The oracle knows the normal prior. `JamesSteinShrinkage(dependence="joint")` takes no
missing cell, so it is given a standard error of 1,000 there. Coverage is that of 90% intervals.
"""


def _correlation(d: int) -> np.ndarray:
    return 0.7 ** np.abs(np.arange(d) - np.arange(d)[:, None])


def _normal(rng: np.random.Generator, n: int, d: int) -> np.ndarray:
    return rng.standard_normal((n, d)) @ np.linalg.cholesky(_correlation(d)).T


def _shared(rng: np.random.Generator, n: int, d: int) -> np.ndarray:
    present = (rng.random((n, 1)) < 0.3) & (rng.random((n, d)) < 0.7)
    return rng.normal(rng.normal(0, 2, (n, 1)), 0.6, (n, d)) * present


PRIORS: dict[str, Callable[[np.random.Generator, int, int], np.ndarray]] = {
    "normal": _normal,
    "clusters": lambda rng, n, d: rng.normal(
        1.5 * _normal(rng, 6, d)[rng.integers(6, size=n)], 0.3
    ),
    "sparse rows": lambda rng, n, d: 2 * _normal(rng, n, d) * (rng.random((n, 1)) < 0.2),
    "sparse cells": lambda rng, n, d: 2 * _normal(rng, n, d) * (rng.random((n, d)) < 0.2),
    "shared effects": _shared,
}


def draw_table(prior: str, n: int, d: int, missing: float, seed: int) -> tuple[np.ndarray, ...]:
    """Return the true values, the rows with NaN for missing cells, and the standard errors."""
    rng = np.random.default_rng([5, d, seed])
    truth, scale = PRIORS[prior](rng, n, d), rng.uniform(0.7, 1.3, (n, d))
    return truth, np.where(rng.random((n, d)) < missing, np.nan, rng.normal(truth, scale)), scale


def measure(prior: str, n: int, d: int, missing: float, seed: int = 0) -> dict[str, Any]:
    truth, X, scale = draw_table(prior, n, d, missing, seed)
    posterior = EmpiricalBayes().fit(X, scale=scale).posterior(X, scale=scale)
    filled, vague = np.nan_to_num(X), np.where(np.isnan(X), 1000.0, scale)
    rival = JamesSteinShrinkage(dependence="joint").fit_transform(filled, scale=vague)
    error = np.mean((posterior.mean() - truth) ** 2)
    row = {"prior": prior, "columns": d, "missing": f"{missing:.0%}", "error over the oracle's": ""}
    if prior == "normal":
        totals = _correlation(d) + vague[:, :, None] ** 2 * np.eye(d)
        oracle = np.linalg.solve(totals, filled[:, :, None])[:, :, 0] @ _correlation(d)
        row["error over the oracle's"] = f"{error / np.mean((oracle - truth) ** 2):.3f}"
    row["over James-Stein's"] = f"{error / np.mean((rival - truth) ** 2):.3f}"
    return row | {"coverage": f"{100 * covered(posterior, truth).mean():.1f}%"}


def discoveries(prior: str, n: int, d: int, seed: int = 0) -> dict[str, Any]:
    truth, X, scale = draw_table(prior, n, d, 0.0, seed)
    row: dict[str, Any] = {"prior": prior}
    for label, parts in ("jointly", [slice(None)]), ("column by column", [[j] for j in range(d)]):
        claims = np.zeros(X.shape)
        for part in parts:
            rows, keywords = X[:, part], {"scale": scale[:, part]}
            model = EmpiricalBayes(null=0).fit(rows, **keywords)
            signs = np.sign(model.transform(rows, **keywords))
            claims[:, part] = model.discoveries(rows, **keywords) * signs
        true = int((claims * truth > 0).sum())
        row[label] = f"{true:,} ({1 - true / max(np.count_nonzero(claims), 1):.3f})"
    return row


def run(quick: bool) -> Report:
    n, sizes = (200, [3]) if quick else (5000, [10, 20])
    rows = [measure("normal", n, d, gaps) for d in sizes for gaps in (0.0, 0.2)]
    for prior in list(PRIORS)[1:]:
        rows += [measure(prior, n, sizes[0], 0.2), measure(prior, n, sizes[-1], 0.0)]
    found = [discoveries(prior, n, sizes[0]) for prior in PRIORS]
    caption = (
        f"True discoveries among the cells of {sizes[0]} columns, with `null=0` and a level of "
        "0.05, and in brackets the share of false ones."
    )
    return Report("EmpiricalBayes: several columns", METHOD, [Table(rows), Table(found, caption)])
