"""How many fits' time do 200 refits take?"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import skdensity
from skdensity import PolyBaseDensity, bootstrap

from .._harness import Report, Table, processor_timed

_N_REFITS = 10


def _ratio(model: Any, X: np.ndarray, y: Any) -> float:
    one = processor_timed(lambda: model.fit(X, y), 5, 0.4)[0]
    n_refits = _N_REFITS if one < 0.5 else 3
    both = processor_timed(lambda: bootstrap(model, X, y, n_resamples=n_refits, random_state=0))[0]
    return (both - one) / one * 200 / n_refits


def run(quick: bool) -> Report:
    models = [
        (PolyBaseDensity(base="adaptive"), 1),
        (PolyBaseDensity(), 1),
        (PolyBaseDensity(base="auto", shape="unimodal"), 1),
        (PolyBaseDensity(dependence="joint"), 2),
        (skdensity.PolyIntensity(), 1),
        (skdensity.EmpiricalBayes(), 1),
        (skdensity.KieferWolfowitzNPMLE(), 1),
        (skdensity.AutoDensity(random_state=0), 4),
        (skdensity.DensityRegressor(random_state=0), 4),
        (skdensity.SparseNGCA(random_state=0), 4),
    ]
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for model, width in models[: 2 if quick else None]:
            rows.append({"estimator": f"`{model!r}`", "columns": width})
            for n_rows in (300,) if quick else (300, 3000):
                table = np.random.default_rng(0).gamma(3, size=(n_rows, 5)).cumsum(axis=1)
                y = table[:, -1] if isinstance(model, skdensity.DensityRegressor) else None
                rows[-1][f"{n_rows:,} rows"] = round(_ratio(model, table[:, :width], y))
    method = (
        "The processor time of 200 refits on one core, in units of one fit to all the rows, from "
        f"{_N_REFITS} refits, or 3 where a fit is slow. The columns are sums of gamma variables."
    )
    return Report("Bootstrap: speed", method, [Table(rows)])
