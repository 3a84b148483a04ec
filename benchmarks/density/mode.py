"""With `shape="unimodal"`, does the search find the most likely mode?"""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

import numpy as np

from skdensity import PolyBaseDensity
from skdensity._core.runtime import parallel_map

from .._harness import Report, Table
from .search import multimodal

METHOD = """\
The hard case for an estimated mode is a sample with several clusters, since the likelihood has a
maximum with the peak on each. Sixty seeded samples of 100 to 2,000 rows come from mixtures of two
to four normals, and are fitted at degree 6, 10 or 16 with `shape="unimodal"`. The reference is the
best of nine fits that are given a mode, at quantiles from 5% to 95%. A shortfall is in total
log-likelihood."""

_BASES = ("normal", "exponential", "lognormal", "uniform")


def case(seed: int) -> tuple[np.ndarray, dict[str, Any]]:
    rng = np.random.default_rng(seed)
    x = multimodal(rng, int(rng.integers(100, 2001)))
    settings = {"degree": (6, 10, 16)[seed % 3], "base": _BASES[seed % 4], "shape": "unimodal"}
    return (x - x.min() + 0.1 * x.std())[:, None], settings


def shortfall(seed: int) -> float:
    X, settings = case(seed)
    given = []
    for mode in np.quantile(X, np.linspace(0.05, 0.95, 9)):
        with warnings.catch_warnings(), contextlib.suppress(ValueError):  # The mode is infeasible.
            warnings.simplefilter("ignore")
            given.append(PolyBaseDensity(mode=mode, **settings).fit(X).log_likelihood_)
    return max(given) - PolyBaseDensity(**settings).fit(X).log_likelihood_


def run(quick: bool) -> Report:
    shortfalls = np.array(parallel_map(shortfall, range(4 if quick else 60), -1))
    rows = [
        {
            "base": base,
            "samples": len(found := shortfalls[position :: len(_BASES)]),
            "within 0.01, or better": int((found < 0.01).sum()),
            "largest shortfall": max(found.max(), 0.0),
        }
        for position, base in enumerate(_BASES)
    ]
    return Report("Densities: the search for the mode", METHOD, [Table(rows)])
