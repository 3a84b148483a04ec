"""`EmpiricalBayes` with a null on several conditions, against mashr."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skdensity import EmpiricalBayes

from .._harness import Report, Table, processor_timed
from ..peers.r_bayes import mash
from .columns import PRIORS

METHOD = """
Each sample has 2,500 rows. In "patterns", 70% of the rows are null. The rest have a N(0, 3²) effect
in all columns, in one column, or in one of four groups of columns, where it has that group's fixed
signs and sizes. Each cell's effect then varies by a tenth. The other priors are those of the
benchmark of several columns, and "shared effects" is the one whose effects skip cells at random.
Standard errors are 1, or else differ by cell from 0.7 to 1.3. Correlated errors have a correlation
of 0.4 between all columns, as from a shared control, and both methods are told so.

mashr has its canonical covariances and those that extreme deconvolution learns from strong rows.
It calls cells with a local false sign rate up to 0.05, as its manual does, and ours are the
`discoveries` at a level of 0.05. Calls are the true ones, with the share of false ones in brackets.
The error is the root mean square over all cells, missing ones too. Times are of the processor, for
the fit, the means and the calls. mashr gives a missing cell a huge error but keeps its correlation,
which misleads it where errors are correlated.
"""
LEVEL = 0.05


class Design(NamedTuple):
    prior: str
    columns: int
    correlated: bool = False
    unequal: bool = False
    missing: float = 0.0


DESIGNS = [
    Design("patterns", 5),
    Design("patterns", 5, True, True, 0.1),
    Design("patterns", 10, False, True),
    Design("patterns", 10, True),
    Design("patterns", 20, False, True, 0.1),
    Design("patterns", 20, True),
    Design("patterns", 40),
    Design("patterns", 40, True, True, 0.1),
    Design("sparse rows", 10, True),
    Design("sparse cells", 10, True),
    Design("shared effects", 10),
    Design("shared effects", 10, True),
]


def _patterns(rng: np.random.Generator, n: int, d: int) -> np.ndarray:
    groups = np.array([rng.permutation(d) < rng.integers(2, 3 + d // 2) for _ in range(4)])
    loadings = groups * rng.uniform(0.6, 1.2, (4, d)) * rng.choice([1, 1, 1, -1], (4, d))
    shapes = np.vstack([np.zeros(d), np.ones(d), loadings, np.eye(d)])
    kinds = rng.choice(len(shapes), n, p=[0.7, *[0.05] * 5, *[0.05 / d] * d])
    return shapes[kinds] * rng.normal(0, 3, (n, 1)) * rng.normal(1, 0.1, (n, d))


def draw(design: Design, n: int, seed: int) -> tuple[np.ndarray, ...]:
    """Return the true values, the rows, their standard errors, and the errors' correlation."""
    d, rng = design.columns, np.random.default_rng([8, design.columns, seed])
    truth = (PRIORS | {"patterns": _patterns})[design.prior](rng, n, d)
    scale = rng.uniform(0.7, 1.3, (n, d)) if design.unequal else np.ones((n, d))
    correlation = np.eye(d) + 0.4 * design.correlated * (1 - np.eye(d))
    X = truth + scale * (rng.standard_normal((n, d)) @ np.linalg.cholesky(correlation).T)
    return truth, np.where(rng.random((n, d)) < design.missing, np.nan, X), scale, correlation


def ours(X: np.ndarray, scale: np.ndarray, correlation: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the posterior means and the calls."""
    covariance = correlation * scale[:, :, None] * scale[:, None]
    model = EmpiricalBayes(null=0).fit(X, covariance=covariance)
    posterior = model.posterior(X, covariance=covariance)
    return posterior.mean(), posterior.s_value() <= LEVEL


def scores(truth: np.ndarray, means: np.ndarray, calls: np.ndarray) -> tuple[str, str]:
    """Return the error, and the true calls with the share of false ones."""
    true = int((calls & (means * truth > 0)).sum())
    error = np.sqrt(np.mean((means - truth) ** 2))
    return f"{error:.3f}", f"{true:,} ({1 - true / max(calls.sum(), 1):.3f})"


def _row(design: Design, n: int) -> dict[str, Any]:
    truth, *data = draw(design, n, 0)
    seconds, result = processor_timed(lambda: ours(*data))
    peer = mash(*data)
    error, calls = scores(truth, *result)
    theirs = scores(truth, peer.means, (peer.rates <= LEVEL) & ~np.isnan(data[0]))
    traits = (
        "correlated" * design.correlated,
        "unequal" * design.unequal,
        "gaps" * bool(design.missing),
    )
    return {
        "prior": design.prior,
        "columns": design.columns,
        "errors": ", ".join(filter(None, traits)) or "plain",
        "error": error,
        "mashr's": theirs[0],
        "calls": calls,
        "mashr's calls": theirs[1],
        "seconds": seconds,
        "times faster": peer.seconds / seconds,
    }


def run(quick: bool) -> Report:
    rows = [_row(DESIGNS[0], 300)] if quick else [_row(design, 2500) for design in DESIGNS]
    return Report("EmpiricalBayes: several conditions, against mashr", METHOD, [Table(rows)])
