"""How much faster is a conditional distribution for a table than for one row after another?"""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from .._harness import Report, Table, peak_memory, timed
from ..data.real_tables import fit_quietly
from ..peers.release import in_release

_COMMIT = "8ff1f9f"
COLUMNS = {"continuous": 0, "a count": 3, "with exact zeros": 5}

METHOD = f"""\
The model is fitted to 2,000 simulated customers, with two measurements, a flag, a count, a rating
and an amount with exact zeros. New rows have 15% of their cells missing at random. The job is a 90%
interval for one column in each of 10,000 rows, by `distribution(feature, given=table)`. The peer
is a loop over 20 of the rows at commit {_COMMIT}, which took one row at a time. The difference is
the largest between the table's intervals and those of single rows, in lengths of the interval."""


def customers(n_rows: int, seed: int, missing: float = 0.0) -> np.ndarray:
    rng = np.random.default_rng(seed)
    member, wealth = rng.random(n_rows) < 0.4, rng.normal(size=n_rows)
    visits, noise = rng.poisson(np.exp(0.5 * wealth + member)), rng.normal(size=(3, n_rows))
    X = np.c_[
        np.exp(3 + 0.5 * wealth + 0.1 * noise[0]),
        40 + 12 * member + 4 * wealth + 3 * noise[1],
        member,
        visits,
        np.round(3 + wealth + 0.6 * noise[2]).clip(1, 5),
        visits * rng.gamma(8, size=n_rows),
    ]
    return np.where(rng.random(X.shape) < missing, np.nan, X)


def row_by_row(model: Any, X: np.ndarray, feature: int) -> np.ndarray:
    cells = ({j: x for j, x in enumerate(row) if j != feature} for row in X)
    return np.array([model.distribution(feature, given=row).interval(0.9) for row in cells])


def seconds_for_a_row(X: np.ndarray) -> list[float]:
    model, seconds = fit_quietly(customers(2000, 0)), []
    for feature in COLUMNS.values():
        start = time.perf_counter()
        row_by_row(model, X, feature)
        seconds.append((time.perf_counter() - start) / len(X))
    return seconds


def run(quick: bool) -> Report:
    model, X = fit_quietly(customers(2000, 0)), customers(50 if quick else 10_000, 1, 0.15)
    few, rows = X[: 1 if quick else 20], []
    before = seconds_for_a_row(few) if quick else in_release(seconds_for_a_row, few, commit=_COMMIT)
    for (name, feature), peer in zip(COLUMNS.items(), before, strict=True):
        seconds, ends = timed(lambda j=feature: model.distribution(j, given=X).interval(0.9), 1)
        single = row_by_row(model, few, feature)
        differences = np.abs(np.transpose(ends)[: len(few)] - single) / (np.diff(single) + 1e-300)
        rows.append(
            {
                "column": name,
                "ms for a row": 1000 * seconds / len(X),
                "ms in the loop": 1000 * peer,
                "times faster": peer * len(X) / seconds,
                "difference": f"{differences.max():.0e}",
            }
        )
    many = customers(100 if quick else 10**6, 2, 0.15)[:, [0, 1]]
    small = fit_quietly(customers(2000, 0)[:, [0, 1]])
    memory = peak_memory(lambda: small.distribution(0, given=many).interval(0.9))[0]
    notes = (
        f"Intervals for {len(many):,} rows of the two measurements need {memory:.0f} MB beyond the "
        "input. Rows are worked through a thousand at a time, so more columns add only their copy."
    )
    return Report("Tables: a distribution for each row", METHOD, [Table(rows)], notes=notes)
