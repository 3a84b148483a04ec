"""How many fits' time do 200 refits take?"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import skdensity
from skdensity import PolyBaseDensity, bootstrap

from .._harness import Report, Table, processor_timed

# Refits that start from the fit are quick, and it takes more of them to time.
_N_STARTED, _N_AFRESH = 60, 4


def _ratio(model: Any, X: np.ndarray, y: Any) -> float:
    one = processor_timed(lambda: model.fit(X, y), 5, 0.4)[0]
    n_refits = (
        _N_STARTED if isinstance(model, PolyBaseDensity | skdensity.PolyIntensity) else _N_AFRESH
    )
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
        f"{_N_STARTED} polynomial refits, or {_N_AFRESH} others. The columns are sums of gamma "
        "variables."
    )
    return Report("Bootstrap: speed", method, [Table(rows)])
