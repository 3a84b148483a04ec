"""What does each part and constant of `AutoDensity`'s dependence buy, on the tuning tables?"""

from __future__ import annotations

import contextlib
import itertools
from typing import Any
from unittest import mock

import numpy as np

from skdensity._columns.fit import fit_column
from skdensity.auto_density._fit import (
    axis_sets,
    candidates,
    completion,
    link_search,
    roles,
    stacking,
)
from skdensity.auto_density._model.density import TableDensity

from .._harness import Report, Table
from ..data.real_tables import any_kind_tables, continuous_tables

# Each replaces one attribute of a module.
CONTINUOUS: dict[str, tuple[Any, str, Any]] = {
    "normal scores only": (axis_sets, "can_be_straight", lambda column: False),
    "no logarithmic axes": (axis_sets, "_NEAR", 0.0),
    "one component only": (stacking, "SIZES", (1,)),
    "at most 8 components": (stacking, "SIZES", (1, 2, 3, 5, 8)),
    "no least gain for a size": (stacking, "_LEAST_GAIN", 0.0),
    "a ten times stronger weak prior": (candidates, "_WEAK_PRIOR", 0.3),
    "5 steps of EM, not 15": (candidates, "_MAX_STEPS", 5),
    "45 steps of EM": (candidates, "_MAX_STEPS", 45),
    "components of one or two rows kept": (candidates, "_FEWEST_ROWS", 0.0),
}
ANY_KIND: dict[str, tuple[Any, str, Any]] = {
    "1 round of new scores, not 3": (candidates, "_ROUNDS", 1),
    "wide cells not gathered": (completion, "_GATHERED", 1.0),
    "no numbers as labels": (roles, "_FEW_VALUES", 1),
    "no bins around a heavy value": (roles, "_HEAVY", 2.0),
    "links only where a column is fixed": (link_search, "_LEAST_SHARE", 0.95),
    "one component on latent scores": (stacking, "_MOST_INTERVALS", -1),
}

METHOD = """\
Each row changes one thing in the fit of the dependence. The tables are the first of each rule's
tuning set: 45 of continuous columns, and 10 of any kind. Two thirds of the rows are fitted. The
change is in the log-likelihood of the last third, in thousandths of a nat for each cell."""

NOTES = """\
Four settings cost a little likelihood. The least gain and the limit on steps save time. Dropping
the smallest components lets outliers stand out among the training rows, and gathering keeps the
flags of one category from occurring together in the draws."""


def compare(
    tables: list[np.ndarray], column_type: str, changes: dict[str, Any]
) -> list[dict[str, Any]]:
    splits = [np.split(X, [2 * len(X) // 3]) for X in tables]
    margins = [
        [fit_column(x, None, column_type, (-np.inf, np.inf)).model for x in train.T]
        for train, _ in splits
    ]

    def measure(change: tuple[Any, str, Any] | None) -> np.ndarray:
        scores = []
        for (train, test), columns in zip(splits, margins, strict=True):
            weights, rng = np.ones(len(train)), np.random.default_rng(0)
            with mock.patch.object(*change) if change else contextlib.nullcontext():
                fit = stacking.fit_dependence(train, weights, columns, "mixture", rng, lambda: None)
            scores.append(TableDensity(columns, fit.layers).log_density(test).sum() / test.size)
        return 1000 * np.array(scores)

    usual = measure(None)
    results = {name: measure(change) - usual for name, change in changes.items()}
    return [
        {
            "change": name,
            "columns": "continuous" if column_type == "continuous" else "any kind",
            "mean change": f"{np.mean(gains):+.1f}",
            "median change": f"{np.median(gains):+.1f}",
        }
        for name, gains in results.items()
    ]


def run(quick: bool) -> Report:
    continuous = [
        X for _, X in itertools.islice(continuous_tables(tuning=True), 1 if quick else 45)
    ]
    any_kind = [X for _, X in itertools.islice(any_kind_tables(tuning=True), 1 if quick else 10)]
    rows = compare(continuous, "continuous", CONTINUOUS) + compare(any_kind, "auto", ANY_KIND)
    return Report("Tables: what each setting buys", METHOD, [Table(rows)], notes=NOTES)
