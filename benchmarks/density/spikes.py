"""Does the adaptive base warn of a spike on a tie when it draws one, and only then?"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from skdensity import PolyBaseDensity
from skdensity.polynomial._fit.spikes import LEAST_COUNT, LEAST_RATIO, find_spike
from skdensity.polynomial._model.observations import Observations

from .._harness import Report, Table

METHOD = f"""\
Seeded samples of 200, 1,000 and 5,000 rows come from a normal, a gamma, a lognormal and a Laplace
distribution. They are changed as the table says, with steps in interquartile ranges, and fitted
with `base="adaptive"`. A fit *has a spike* if its density at a value that repeats is over 4 times
the distribution's own. The warning does not know the distribution. It asks for a tie of at least
{LEAST_COUNT} rows (the *count*), which has {LEAST_RATIO:g} times the rows and the density of the
values around it (the *ratio*). The last four columns count the warnings with other thresholds."""

_LAWS = (stats.norm(), stats.gamma(2), stats.lognorm(0.7), stats.laplace())
_SIZES, _N_SEEDS = (200, 1000, 5000), 2
_THRESHOLDS: dict[str, dict[str, float]] = {
    "warnings": {},
    "at count 3": {"least_count": 3},
    "at count 12": {"least_count": 12},
    "at ratio 2": {"least_ratio": 2},
    "at ratio 8": {"least_ratio": 8},
}


def rounded(x: np.ndarray, step: float, share: float = 1.0) -> np.ndarray:
    return np.where(np.arange(len(x)) < share * len(x), step * np.round(x / step), x)


_CHANGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "none": lambda x: x,
    "rounded to 0.01": lambda x: rounded(x, 0.01),
    "rounded to 0.1": lambda x: rounded(x, 0.1),
    "resampled with replacement": lambda x: np.random.default_rng(0).choice(x, len(x)),
    "30% rounded to 0.5": lambda x: rounded(x, 0.5, 0.3),
    "1% set to the median": lambda x: np.append(
        x[len(x) // 100 :], [np.median(x)] * (len(x) // 100)
    ),
    "5% set to the median": lambda x: np.append(x[len(x) // 20 :], [np.median(x)] * (len(x) // 20)),
}


def check(change: str, law: Any, n_rows: int, seed: int) -> dict[str, bool]:
    """Tell whether one sample's fit has a spike, and at which thresholds one is found."""
    unit = np.diff(law.ppf([0.25, 0.75]))[0]
    x = unit * _CHANGES[change](law.rvs(n_rows, random_state=seed) / unit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = PolyBaseDensity(base="adaptive").fit(x[:, None]).distribution()
    data = Observations.collect(x)
    # Rounding can move a value to where the distribution itself has no mass.
    ties = data.values[(data.counts > 1) & (law.pdf(data.values) > 0)]
    found = {
        name: find_spike(fitted.cdf, fitted.logpdf, data, **limits) is not None
        for name, limits in _THRESHOLDS.items()
    }
    return {"has a spike": bool((fitted.pdf(ties) > 4 * law.pdf(ties)).any()), **found}


def run(quick: bool) -> Report:
    cases = list(itertools.product(_LAWS, _SIZES, range(_N_SEEDS)))[: 1 if quick else None]
    rows = []
    for change in _CHANGES:
        results = [check(change, law, size, seed) for seed, (law, size, _) in enumerate(cases)]
        for has_spike in (False, True):
            if group := [found for found in results if found["has a spike"] == has_spike]:
                counts = {name: sum(found[name] for found in group) for name in _THRESHOLDS}
                spike = "yes" if has_spike else "no"
                rows.append({"change": change, "has a spike": spike, "fits": len(group), **counts})
    return Report("Densities: the warning of a spike", METHOD, [Table(rows)])
