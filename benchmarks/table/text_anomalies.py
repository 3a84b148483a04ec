"""Does `AutoDensity.score_samples` find rows that were tampered with, in tables with text?"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor

from .._harness import Report, Table, import_peer
from ..data.text_tables import N_TABLES, TextTable, text_tables
from ._text import as_frame, fit_ours, measured, one_hot

PEERS = {
    "`IsolationForest`": lambda: IsolationForest(random_state=0),
    "`LocalOutlierFactor`": lambda: LocalOutlierFactor(novelty=True),
}
OURS = {"`AutoDensity`": {}}

METHOD = f"""\
Each method is fitted to the training rows of the same {N_TABLES} tables as for the synthetic rows.
It scores the unseen rows, and copies of them that were changed in one of four ways. A *rare
combination* is two labels that each have 5% of the rows, and meet in under a fifth of the rows
that chance would give; tables without one are left out of that column. *Another label* is drawn
evenly from a column's others. *Swapped cells* are a third of a row's cells, taken from another row.
A *shifted number* moves by three standard deviations, and stays whole if it was. The figures are
mean AUCs. The peers get standardised numbers, and an indicator for each label."""


def anomalies(table: TextTable) -> dict[str, Any]:
    """Return the changed copies of the unseen rows, by kind."""
    rng, train, test = np.random.default_rng(0), table.train, table.test
    n_rows, n_columns = test.shape
    relabelled, shifted = test.copy(), test.astype(dict.fromkeys(table.numeric, float))
    for row, name in enumerate(rng.choice(table.text, n_rows)):
        others = sorted(set(train[name]) - {test.at[row, name]})
        relabelled.at[row, name] = others[rng.integers(len(others))]
    for row, name in enumerate(rng.choice(table.numeric, n_rows)):
        step = 3 * train[name].std() * rng.choice([-1, 1])
        shifted.at[row, name] += round(step) if (train[name] % 1 == 0).all() else step
    swaps = rng.random(test.shape).argsort(axis=1) < np.ceil(n_columns / 3)
    swapped = test.mask(swaps, test.iloc[rng.permutation(n_rows)].reset_index(drop=True))
    found = {"another label": relabelled, "swapped cells": swapped, "shifted number": shifted}
    if rare := _rare_combinations(table):
        combined = test.copy()
        for row, k in enumerate(rng.integers(len(rare), size=n_rows)):
            combined.loc[row, list(rare[k])] = list(rare[k].values())
        found["rare combination"] = combined
    return found


def _rare_combinations(table: TextTable) -> list[dict[str, str]]:
    found = []
    for a, b in itertools.combinations(table.text, 2):
        shares = import_peer("pandas").crosstab(table.train[a], table.train[b], normalize=True)
        of_a, of_b = shares.sum(axis=1).to_numpy()[:, None], shares.sum(axis=0).to_numpy()
        is_rare = (np.minimum(of_a, of_b) >= 0.05) & (shares.to_numpy() < of_a * of_b / 5)
        found += [{a: shares.index[i], b: shares.columns[j]} for i, j in np.argwhere(is_rare)]
    return found


def _aucs(table: TextTable, score: Callable[[Any], np.ndarray]) -> dict[str, float]:
    usual, is_usual = score(table.test), np.repeat([True, False], len(table.test))
    aucs = {
        kind: float(roc_auc_score(is_usual, np.r_[usual, score(rows)].clip(-1e300)))
        for kind, rows in anomalies(table).items()
    }
    return {**aucs, "mean": float(np.mean(list(aucs.values())))}


def of_ours(table: TextTable, **settings: Any) -> dict[str, float]:
    """Measure the scores of `AutoDensity` with these settings."""
    return measured(
        lambda: fit_ours(table.train, **settings), lambda model: _aucs(table, model.score_samples)
    )


def of_peer(table: TextTable, peer: str) -> dict[str, float]:
    """Measure the scores of one of `PEERS`."""
    return measured(
        lambda: PEERS[peer]().fit(one_hot(table, table.train)),
        lambda model: _aucs(table, lambda rows: model.score_samples(one_hot(table, rows))),
        f"anomalies of {table.name} by {peer}",
    )


def run(quick: bool) -> Report:
    tables = text_tables(count=1 if quick else N_TABLES)
    scores = {name: as_frame([of_ours(t, **kw) for t in tables]) for name, kw in OURS.items()}
    scores |= {peer: as_frame([of_peer(t, peer) for t in tables]) for peer in PEERS}
    rows = [
        {
            "method": name,
            **found.drop(columns=["seconds", "mean"]).mean(),
            "mean": found["mean"].mean(),
        }
        for name, found in scores.items()
    ]
    return Report("Tables with text: anomalies", METHOD, [Table(rows)])
