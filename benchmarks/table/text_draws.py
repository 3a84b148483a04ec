"""Can `AutoDensity`'s draws of tables with text be told from real rows, and are they copies?"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import NearestNeighbors

from .._harness import Report, Table, import_peer
from ..data.text_tables import N_TABLES, RULE, TextTable, text_tables
from ..peers.synthesisers import adversarial_forest, sequential_trees
from ._text import as_frame, fit_ours, measured, one_hot

PEERS = {"arfpy": adversarial_forest, "sequential trees": sequential_trees}
OURS = {"`AutoDensity`": {}}

METHOD = f"""\
Each method is fitted to {N_TABLES} tables, and draws as many rows as are unseen. {RULE}

*Detection* is the AUC, over three folds, of boosted trees that tell draws from unseen rows: 0.5 is
perfect. *Near copies* is the share of draws that lie nearer to a training row than the nearest
tenth of the unseen rows do: 0.1 is fair, and more is copying. Where one text column fixes another
in all real rows, *possible pairs* is the share of draws with a pair that a real row has, for the
worst such pair of columns. The figures are means over the tables, and the seconds are the median
processor time to fit and draw. The sequential trees follow R's synthpop, with leaves of 5. They
draw only numbers that were seen."""


def detection(table: TextTable, draws: Any) -> float:
    """Return the cross-validated AUC of telling the draws from the unseen rows."""
    both = import_peer("pandas").concat([table.test, draws], ignore_index=True)
    both = both.astype({name: "category" if name in table.text else float for name in both})
    is_drawn = np.arange(len(both)) >= len(table.test)
    trees = HistGradientBoostingClassifier(categorical_features="from_dtype", random_state=0)
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    return float(cross_val_score(trees, both, is_drawn, cv=folds, scoring="roc_auc").mean())


def near_copies(table: TextTable, draws: Any) -> float:
    """Return the share of draws nearer than the nearest tenth, with ties shared out fairly."""
    finder = NearestNeighbors(n_neighbors=1).fit(one_hot(table, table.train))
    real, drawn = (finder.kneighbors(one_hot(table, x))[0].round(5) for x in (table.test, draws))
    limit = np.quantile(real, 0.1, method="inverted_cdf")
    tied_share = (0.1 - (real < limit).mean()) / (real == limit).mean()
    return float((drawn < limit).mean() + tied_share * (drawn == limit).mean())


def possible_pairs(table: TextTable, draws: Any) -> float:
    """Return the least share of real pairs, over the columns of which one fixes the other."""
    real, shares = import_peer("pandas").concat([table.train, table.test]), []
    for a, b in itertools.permutations(table.text, 2):
        pairs = set(zip(real[a], real[b], strict=True))
        if len(pairs) == real[a].nunique():
            shares.append(np.mean([pair in pairs for pair in zip(draws[a], draws[b], strict=True)]))
    return float(min(shares, default=np.nan))


def measures(table: TextTable, draws: Any) -> dict[str, float]:
    """Return every measure of the draws."""
    return {
        "detection": detection(table, draws),
        "near copies": near_copies(table, draws),
        "possible pairs": possible_pairs(table, draws),
        "labels that do not exist": sum((~draws[c].isin(table.train[c])).sum() for c in table.text),
    }


def of_ours(table: TextTable, **settings: Any) -> dict[str, float]:
    """Measure the draws of `AutoDensity` with these settings."""
    return measured(
        lambda: fit_ours(table.train, **settings).sample(len(table.test), random_state=0),
        lambda draws: measures(table, draws),
    )


def of_peer(table: TextTable, peer: str) -> dict[str, float]:
    """Measure the draws of one of `PEERS`."""
    return measured(
        lambda: PEERS[peer](table.train, len(table.test)),
        lambda draws: measures(table, draws),
        f"draws of {table.name} by {peer}",
    )


def run(quick: bool) -> Report:
    tables = text_tables(count=1 if quick else N_TABLES)
    scores = {name: as_frame([of_ours(t, **kw) for t in tables]) for name, kw in OURS.items()}
    scores |= {peer: as_frame([of_peer(t, peer) for t in tables]) for peer in PEERS}
    rows = [
        {
            "method": name,
            **found.mean(),
            "seconds": found["seconds"].median(),
            "harder to detect than arfpy on": int(
                (found["detection"] < scores["arfpy"]["detection"]).sum()
            ),
        }
        for name, found in scores.items()
    ]
    n_fixed = scores["arfpy"]["possible pairs"].count()
    caption = f"{len(tables)} tables, in {n_fixed} of which one column fixes another."
    return Report("Tables with text: synthetic rows", METHOD, [Table(rows, caption)])
