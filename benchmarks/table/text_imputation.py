"""How well does `AutoDensity.impute` restore hidden labels and numbers?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._harness import Report, Table, import_peer
from ..data.text_tables import N_TABLES, TextTable, text_tables
from ..peers.imputers import commonest_or_mean, iterated_forests, mice_forest
from ._text import as_frame, fit_ours, measured

PEERS = {
    "iterated forests": iterated_forests,
    "`miceforest`": mice_forest,
    "the commonest label, or the mean": commonest_or_mean,
}
OURS = {"`AutoDensity`": {}}

METHOD = f"""\
A random tenth of the cells are hidden in the training rows of the same {N_TABLES} tables as for the
synthetic rows. Each method is fitted to the rest and fills them in. The error in the numbers is the
root mean square, in standard deviations of each column. The figures are means over the tables, and
the seconds are the median processor time. The iterated forests follow R's missForest, with 100
trees. `miceforest` runs without mean matching, so that it gives its best guess and not a draw. Both
take three rounds. The peers' numbers are not rounded, nor are ours with `as_frame=False`. The last
column is for the default, a table in which counts are whole and flags are 0 or 1."""


def _of(table: TextTable, impute: Callable[[Any], Any], key: str | None = None) -> dict[str, float]:
    real = table.train
    holed = real.mask(np.random.default_rng(0).random(real.shape) < 0.1)
    hidden, text, numeric = holed.isna(), table.text, table.numeric

    def errors(filled: Any) -> dict[str, float]:
        if isinstance(filled, tuple):
            rounded, means = map(errors, filled)
            return means | {"the same, rounded": rounded["error in the numbers"]}
        wrong = (filled[text] != real[text]).to_numpy()[hidden[text]]
        misses = (filled[numeric] - real[numeric]) / real[numeric].std().replace(0, 1)
        error = np.sqrt((misses.to_numpy(dtype=float)[hidden[numeric]] ** 2).mean())
        return {"wrong labels": float(wrong.mean()), "error in the numbers": float(error)}

    return measured(lambda: impute(holed), errors, key)


def of_ours(table: TextTable, **settings: Any) -> dict[str, float]:
    """Measure the imputations of `AutoDensity` with these settings."""

    def impute(holed: Any) -> tuple[Any, Any]:
        model = fit_ours(holed, **settings)
        means = import_peer("pandas").DataFrame(model.impute(holed, as_frame=False))
        return model.impute(holed), means.set_axis(holed.columns, axis=1)

    return _of(table, impute)


def of_peer(table: TextTable, peer: str) -> dict[str, float]:
    """Measure the imputations of one of `PEERS`."""
    return _of(table, PEERS[peer], f"imputation of {table.name} by {peer}")


def run(quick: bool) -> Report:
    tables = text_tables(count=1 if quick else N_TABLES)
    scores = {name: as_frame([of_ours(t, **kw) for t in tables]) for name, kw in OURS.items()}
    scores |= {peer: as_frame([of_peer(t, peer) for t in tables]) for peer in PEERS}
    rows = [
        {"method": name, **found.mean(), "seconds": found["seconds"].median()}
        for name, found in scores.items()
    ]
    return Report("Tables with text: imputation", METHOD, [Table(rows)])
