"""Do the chain's draws support an analysis as well as sequential trees' do, without copying?"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._harness import Report, Table, processor_timed, remembered
from ..data.text_tables import N_TABLES, TextTable, text_tables
from ..peers.synthesisers import sequential_trees
from ._analyses import ANALYSES, analyses
from ._text import as_frame, fit_ours
from .text_draws import detection, near_copies, of_peer

METHOD = f"""\
The {N_TABLES} tables, *detection* and *near copies* are those of the benchmark of synthetic rows
with text. The text columns are declared categorical. {ANALYSES} The figures are means over the
tables, and the seconds are the median processor time to fit and draw."""


def _fit(table: TextTable, dependence: str) -> Any:
    types = dict.fromkeys(table.text, "categorical")
    return fit_ours(table.train, column_types=types, dependence=dependence)


def of_chain(table: TextTable) -> dict[str, float]:
    """Measure the chain's draws, and its gain over the mixture in held-out log-likelihood."""
    fit_seconds, model = processor_timed(lambda: _fit(table, "chain"))
    seconds, draws = processor_timed(lambda: model.sample(len(table.train), random_state=0))
    return {
        "detection": detection(table, draws[: len(table.test)]),
        "near copies": near_copies(table, draws[: len(table.test)]),
        **analyses(table, draws),
        "seconds": fit_seconds + seconds,
        "gain": model.score(table.test) - _fit(table, "mixture").score(table.test),
    }


def of_trees(table: TextTable) -> dict[str, float]:
    """Measure the draws of the sequential trees."""
    return of_peer(table, "sequential trees") | remembered(
        f"analyses of {table.name} by sequential trees",
        lambda: analyses(table, sequential_trees(table.train, len(table.train))),
    )


def run(quick: bool) -> Report:
    tables = text_tables(count=1 if quick else N_TABLES)
    ours, trees = (as_frame([measure(t) for t in tables]) for measure in (of_chain, of_trees))
    forest, gains = as_frame([of_peer(t, "arfpy") for t in tables]), ours.pop("gain")
    rows = [
        {"method": name, **found.mean().reindex(ours.columns), "seconds": found.seconds.median()}
        for name, found in (("the chain", ours), ("sequential trees", trees), ("arfpy", forest))
    ]
    caption = (
        f"{len(tables)} tables, {ours['broken orders'].count()} of them with an order. The chain's "
        f"held-out log-likelihood is above the mixture's on {(gains > 0).sum()}, by "
        f"{np.median(gains):.2f} per row in the median, and at worst {gains.min():+.2f}. It is "
        f"quicker than arfpy on {(ours.seconds < forest.seconds).sum()}. Its near copies exceed "
        f"0.15 on {(ours['near copies'] > 0.15).sum()}, and reach {ours['near copies'].max():.2f}."
    )
    return Report("Tables with text: the chain", METHOD, [Table(rows, caption)])
