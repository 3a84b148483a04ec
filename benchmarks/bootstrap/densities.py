"""Do the bootstrap's intervals for a density's quantiles and tail chances cover at their level?"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from skdensity import PolyBaseDensity

from .._harness import Report, Table
from ._coverage import N_ROWS, covers, method

_LAWS = {
    "normal": stats.norm(),
    "gamma(2)": stats.gamma(2),
    "lognormal(1)": stats.lognorm(1),
    "t(3)": stats.t(3),
    "Laplace": stats.laplace(),
}
_LEVELS, _TAILS = [0.05, 0.25, 0.5, 0.75, 0.95, 0.99], [0.1, 0.01]
_NAMES = [*(f"quantile {q}" for q in _LEVELS), *(f"tail {p}" for p in _TAILS), "pdf at the median"]


def _coverage(law: Any, n_samples: int) -> dict[str, int]:
    def statistics(fitted: Any) -> np.ndarray:
        return np.r_[fitted.ppf(_LEVELS), fitted.sf(law.isf(_TAILS)), fitted.pdf(law.median())]

    model, found = PolyBaseDensity(base="adaptive"), []
    for seed in range(n_samples):
        X = law.rvs((N_ROWS, 1), random_state=seed)
        found.append(
            covers(model, X, lambda m: statistics(m.distribution()), statistics(law), seed)
        )
    return {name: round(100 * x) for name, x in zip(_NAMES, np.mean(found, axis=0), strict=True)}


def run(quick: bool) -> Report:
    n_samples = 1 if quick else 150
    return Report(
        "Bootstrap: coverage for densities",
        f'`PolyBaseDensity(base="adaptive")`. {method(n_samples)} The Laplace density has a sharp '
        "peak at its median.",
        [Table([{"truth": name} | _coverage(law, n_samples) for name, law in _LAWS.items()])],
    )
