"""Samples from diffuse priors in several dimensions, whose NPMLE has hundreds of atoms."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from skdensity import KieferWolfowitzNPMLE

KINDS = ("equal errors", "unequal errors", "bounded", "counts", "very unequal errors")
DESCRIPTION = (
    "Normal rows have means from N(0, 2.25 I). Their errors are 1, or unequal (uniform from 0.5 to "
    "2), or very unequal (lognormal with a deviation of 0.7). Bounded atoms lie between -1.5 and "
    "1.5. Poisson counts have rates from Gamma(3, 3)"
)


class Problem(NamedTuple):
    """Rows, the estimator's `parameters`, and the `keywords` of its fit."""

    X: np.ndarray
    parameters: dict[str, Any]
    keywords: dict[str, Any]

    def fit(self) -> KieferWolfowitzNPMLE:
        return KieferWolfowitzNPMLE(**self.parameters).fit(self.X, **self.keywords)


def draw_problem(kind: str, n_rows: int, d: int, seed: int) -> Problem:
    """Return a problem of one of the `KINDS`."""
    rng = np.random.default_rng([seed, d, KINDS.index(kind)])
    if kind == "counts":
        return Problem(rng.poisson(rng.gamma(3, 3, (n_rows, d))), {"family": "poisson"}, {})
    scale = {
        "unequal errors": rng.uniform(0.5, 2, (n_rows, d)),
        "very unequal errors": rng.lognormal(0, 0.7, (n_rows, d)),
    }.get(kind, 1.0)
    X = rng.normal(rng.normal(0, 1.5, (n_rows, d)), scale)
    return Problem(X, {"bounds": (-1.5, 1.5)} if kind == "bounded" else {}, {"scale": scale})
