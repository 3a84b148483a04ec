"""`EmpiricalBayes` with `empirical_null`, against locfdr and against the known null."""

from __future__ import annotations

import warnings
from typing import Any
from unittest import mock

import numpy as np

from skdensity import EmpiricalBayes
from skdensity.empirical_bayes._decisions import running_error_rates
from skdensity.empirical_bayes._fit import bulk
from skdensity.exceptions import MisfitWarning

from .._harness import Report, Table
from ..peers.r_bayes import hiv_z_values, locfdr
from ._priors import WITH_EFFECTS, claims_cell, count_claims

METHOD = """
Each line has two samples of 5,000 rows from each of the ten priors of the coverage benchmark that
have effects, thinned so that nine rows in ten are null. The z-values are a shift plus a scale times
the effect and its noise. "Known" is our fit to z-values from which those two were removed, and
"ignored" takes the z-values as they are. locfdr has its default, the maximum-likelihood null, and
its list is the longest whose mean local rate is within the level of 0.05.

A cell gives the mean number of true discoveries, and in brackets the false share of all.
"""
NULLS = (0.0, 1.0), (0.0, 0.7), (0.5, 1.0), (-0.3, 1.3), (0.5, 1.5)


def draw(prior: str, n: int, *seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return effects of which nine in ten are 0, and their z-values under the stated null."""
    rng = np.random.default_rng([10, list(WITH_EFFECTS).index(prior), *seed])
    truth = WITH_EFFECTS[prior](rng, n)
    truth *= rng.random(n) < 0.1 / np.mean(truth != 0)
    return truth, rng.normal(truth)


def claims(z: np.ndarray, truth: np.ndarray, **options: Any) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MisfitWarning)
        posterior = EmpiricalBayes(null=0, **options).fit(z[:, None]).posterior(z[:, None])
    return count_claims(posterior.s_value() <= 0.05, posterior.mean(), truth[:, None])


def _row(case: int, n: int, priors: list[str]) -> dict[str, Any]:
    samples = [draw(prior, n, case, index) for index, prior in enumerate(priors)]
    truth, known = np.array(samples).swapaxes(0, 1)
    z = NULLS[case][0] + NULLS[case][1] * known
    locs, _, rates = locfdr(z)
    calls = [running_error_rates(rate, np.ones(n)) <= 0.05 for rate in rates]
    counts = {
        "ours": [claims(*pair, empirical_null=True) for pair in zip(z, truth, strict=True)],
        "known": list(map(claims, known, truth)),
        "locfdr": list(map(count_claims, calls, z - locs[:, None], truth)),
        "ignored": list(map(claims, z, truth)),
    }
    row = dict(zip(("shift", "scale"), NULLS[case], strict=True))
    return row | {name: claims_cell(np.array(found)) for name, found in counts.items()}


def _hiv() -> Table:
    z = hiv_z_values()
    model, (loc, scale, rates) = EmpiricalBayes(null=0, empirical_null=True), locfdr(z[None])
    ours = model.fit(z[:, None]).posterior(z[:, None]).local_false_discovery_rate()
    results = {
        "ours": (model.null_loc_[0], model.null_scale_[0], int((ours < 0.2).sum())),
        "locfdr": (loc[0], scale[0], int((rates < 0.2).sum())),
    }
    names = "shift", "scale", "genes with a local rate below 0.2"
    rows = [{"method": key} | dict(zip(names, row, strict=True)) for key, row in results.items()]
    return Table(rows, f"The HIV study of {len(z):,} genes, which comes with locfdr.")


def constants(n: int, count: int) -> Table:
    samples = [draw(prior, n, 100, index) for prior in WITH_EFFECTS for index in range(count)]
    rows = [{"setting": "known null", "discoveries": [claims(z, t) for t, z in samples]}]
    for setting, change in {
        "the defaults": (bulk, "EFFECTS", bulk.EFFECTS),
        "effects half again as far": (bulk, "EFFECTS", bulk.EFFECTS * [1.5, 1]),
        "no pseudo-rows of the null": (bulk, "NULL_ROWS", 0.0),
    }.items():
        with mock.patch.object(*change):
            found = [claims(z, truth, empirical_null=True) for truth, z in samples]
        rows.append({"setting": setting, "discoveries": found})
    rows = [row | {"discoveries": claims_cell(np.array(row["discoveries"]))} for row in rows]
    return Table(rows, f"The fit's constants, on {len(samples)} other samples of {n:,} rows.")


def run(quick: bool) -> Report:
    if quick:
        tables = [Table([_row(3, 1000, ["wide"])])]
    else:
        rows = [_row(case, 5000, list(WITH_EFFECTS) * 2) for case in range(len(NULLS))]
        tables = [Table(rows), _hiv(), constants(500, 4)]
    return Report("EmpiricalBayes: an empirical null, against locfdr", METHOD, tables)
