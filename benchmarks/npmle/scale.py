"""How do the NPMLE's time and memory grow with the rows, and with the dimension?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from skdensity import KieferWolfowitzNPMLE

from .._harness import Report, Table, peak_memory, timed
from . import _means

_Maker = Callable[[int, bool, int], tuple[np.ndarray, np.ndarray]]
_WORKS: list[tuple[str, _Maker, bool, list[int]]] = [
    ("1-D, one scale", _means.on_a_line, False, [10**4, 10**5, 10**6, 10**7]),
    ("1-D, a standard error each", _means.on_a_line, True, [10**4, 10**5, 10**6]),
    ("2-D, a standard error for each cell", _means.on_a_circle, True, [10**4, 10**5, 10**6]),
]


def run(quick: bool) -> Report:
    growth = []
    for name, make, own_errors, sizes in _WORKS:
        before = np.nan
        for n_rows in [size // 10 for size in sizes[:2]] if quick else sizes:
            row = _measure(make, own_errors, n_rows)
            growth.append({"work": name, **row, "growth": row["time (s)"] / before})
            before = row["time (s)"]
    dimensions = [_in_dimension(d, 300 if quick else 5000) for d in (3, 5, 10)]
    method = (
        f"Default settings. One dimension: {_means.LINE}. Two: {_means.CIRCLE}. Errors are "
        f"1, or {_means.ERRORS}. Up to 100,000 rows the time is the mean over 3 samples; above, it "
        "is that of one. Memory is the traced peak beyond the input. Growth is the time "
        "over that for a tenth of the rows. The gap is that of the full data."
    )
    caption = "5,000 rows around 5 centres drawn from N(0, 9 I), with unit noise"
    return Report("NPMLE: scale", method, [Table(growth), Table(dimensions, caption)])


def _measure(make: _Maker, own_errors: bool, n_rows: int) -> dict[str, Any]:
    large = n_rows > 100_000
    times, memory = [], np.nan
    for seed in range(1 if large else 3):
        X, scale = make(n_rows, own_errors, seed)

        def fit(X: np.ndarray = X, scale: Any = scale if own_errors else None) -> Any:
            return KieferWolfowitzNPMLE().fit(X, scale=scale)

        seconds, model = timed(fit, repeats=3, budget=5.0 if large else 0.5)
        if large:
            memory, _ = peak_memory(fit)
        times.append(seconds)
    return {"rows": n_rows, **_outcome(float(np.mean(times)), model), "memory (MB)": memory}


def _in_dimension(d: int, n_rows: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    X = rng.normal(3 * rng.normal(size=(5, d))[rng.integers(5, size=n_rows)])
    return {"dimensions": d, **_outcome(*timed(lambda: KieferWolfowitzNPMLE().fit(X), repeats=1))}


def _outcome(seconds: float, model: KieferWolfowitzNPMLE) -> dict[str, Any]:
    return {
        "atoms": len(model.atoms_),
        "gap": model.dual_gap_,
        "converged": model.converged_,
        "time (s)": seconds,
    }
