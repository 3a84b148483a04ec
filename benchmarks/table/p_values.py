"""Do `p_values` and `feature_p_values` flag the share of unseen real rows that they promise?"""

from __future__ import annotations

import functools

import numpy as np
from sklearn.metrics import roc_auc_score

from .._harness import Report, Table, processor_timed
from ..data.text_tables import LONG_RULE, N_LONG, TextTable, long_text_tables
from ._text import fit_ours

LEVELS, FACTOR = (0.01, 0.05), 1.5

METHOD = f"""\
{LONG_RULE} The unseen rows are scored as they are, and with a random tenth of their cells hidden,
which gives hundreds of patterns of gaps. Cells are scored in the first 1,000. The table
gives the share flagged over the level: its median, its range, and on how many tables it is within
a factor of {FACTOR}. The time is the median ratio to that of `score_samples` or `score_features`.
For the AUC, every tenth row gets a third of its cells from other rows, before any are hidden."""


def measure(table: TextTable) -> dict[tuple[str, str], dict[str, float]]:
    """Return the measures of each method, on whole rows and on rows with gaps."""
    model, test, rng, found = fit_ours(table.train), table.test, np.random.default_rng(0), {}
    is_changed = np.arange(len(test)) % 10 == 0
    swaps = (rng.random(test.shape).argsort(axis=1) < test.shape[1] / 3) & is_changed[:, None]
    test = test.mask(swaps, test.iloc[rng.permutation(len(test))].reset_index(drop=True))
    for kind, rows in (("whole", test), ("with gaps", test.mask(rng.random(test.shape) < 0.1))):
        for name, plain, n_rows in (
            ("p_values", model.score_samples, None),
            ("feature_p_values", model.score_features, 1000),
        ):
            some = rows[:n_rows]
            plain_seconds, scores = processor_timed(functools.partial(plain, some))
            seconds, p = processor_timed(functools.partial(getattr(model, name), some))
            usual = p[~is_changed[:n_rows]]
            own = {
                str(level): (usual[~np.isnan(usual)] <= level).mean() / level for level in LEVELS
            }
            if n_rows is None:
                own["AUC"] = roc_auc_score(~is_changed, p)
                own["AUC of the scores"] = roc_auc_score(~is_changed, scores)
            found[name, kind] = own | {"time": seconds / plain_seconds}
    return found


def run(quick: bool) -> Report:
    results = [measure(table) for table in long_text_tables(count=1 if quick else N_LONG)]
    rows = []
    for (name, kind), first in results[0].items():
        found = {key: np.array([result[name, kind][key] for result in results]) for key in first}
        row = {"method": f"`{name}`", "rows": kind}
        for level in map(str, LEVELS):
            ratios = found.pop(level)
            row[f"at {level}"] = (
                f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
            )
            row[f"within, at {level}"] = int(((ratios >= 1 / FACTOR) & (ratios <= FACTOR)).sum())
        row["time"] = float(np.median(found.pop("time")))
        rows.append(row | {key: float(values.mean()) for key, values in found.items()})
    return Report(
        "Tables: p-values of rows and cells", METHOD, [Table(rows, f"{len(results)} tables.")]
    )
