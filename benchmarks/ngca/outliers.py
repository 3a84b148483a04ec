"""How well do `outlier_scores` rank shifted rows, and how many ordinary rows pass the cut-off?"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn.covariance import MinCovDet
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from .._harness import MissingPeer, Report, Table
from ..data.external import external_table
from ..peers import ica
from ._hidden_structure import make_outliers
from ._subspaces import fit_quietly

CUT_OFF = 3
# Rows, the share that is shifted, the number of directions, and the shift.
CASES = [
    (1000, 0.005, 1, 6),
    (1000, 0.01, 2, 6),
    (1000, 0.02, 1, 4),
    (1000, 0.05, 2, 4),
    (500, 0.05, 1, 6),
    (150, 0.04, 2, 8),
]
DEFECTIVE_ROWS = {"parts_htp2": 27, "parts_htp3": 31}


def _ics_distance(X: np.ndarray, n_components: int) -> np.ndarray:
    return (ica.invariant_coordinates(X, "cov", "cov4")[0][:, :n_components] ** 2).sum(axis=1)


def _ranking(case: tuple[int, float, int, int], n_seeds: int) -> dict[str, Any]:
    n_rows, share, n_directions, shift = case
    areas, flagged = [], []
    for seed in range(n_seeds):
        sample = make_outliers((n_rows, 50), share, n_directions, shift, seed)
        X = sample.data
        ours = fit_quietly(X, structure="outliers", random_state=0).outlier_scores(X)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # MinCovDet's determinant may rise by rounding.
            robust = MinCovDet(support_fraction=0.9, random_state=0).fit(X).dist_
        forest = -IsolationForest(random_state=0).fit(X).score_samples(X)
        scores = ours, _ics_distance(X, n_directions), robust, forest
        areas.append([roc_auc_score(sample.target, values) for values in scores])
        flagged.append(np.mean(ours[sample.target] > CUT_OFF))
    names = ("`SparseNGCA`", "ICS", "`MinCovDet`", "`IsolationForest`")
    return {
        "rows": n_rows,
        "shifted": f"{share:.1%}",
        "directions": n_directions,
        "shift": shift,
        **{name: f"{area:.3f}" for name, area in zip(names, np.mean(areas, axis=0), strict=True)},
        "shifted rows above 3": f"{np.mean(flagged):.0%}",
    }


def _false_alarms(df: float, shape: tuple[int, int], n_runs: int) -> dict[str, Any]:
    counts = []
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        X, new = (rng.standard_t(df, (size, shape[1])) for size in (shape[0], 10_000))
        model = fit_quietly(X, structure="outliers", random_state=0)
        shares = [np.mean(model.outlier_scores(rows) > CUT_OFF) for rows in (X, new)]
        counts.append([*shares, model.n_significant_ > 0])
    training, fresh, significant = np.mean(counts, axis=0)
    return {
        "columns' distribution": "normal" if df > 100 else f"t({df})",
        "rows": shape[0],
        "columns": shape[1],
        "training rows above 3": f"{training:.2%}",
        "new rows above 3": f"{fresh:.2%}",
        "fits with a significant component": f"{significant * n_runs:.0f} of {n_runs}",
    }


def _parts(name: str) -> dict[str, Any]:
    try:
        X = external_table(name).to_numpy(dtype=float)
    except MissingPeer as missing:
        return {"table": str(missing)}
    row: dict[str, Any] = {"table": name, "rows": len(X), "columns": X.shape[1]}
    for size in (2, "auto"):
        scores = fit_quietly(X, size, structure="outliers", random_state=0).outlier_scores(X)
        row[f"rank, `n_components={size!r}`"] = int((scores >= scores[DEFECTIVE_ROWS[name]]).sum())
        row[f"rows above 3, `{size!r}`"] = int((scores > CUT_OFF).sum())
    return row


def run(quick: bool) -> Report:
    n_seeds = 1 if quick else 5
    clean = [(1e9, (1000, 10), 40), (1e9, (300, 30), 40), (1e9, (90, 30), 40), (5, (1000, 10), 5)]
    return Report(
        "NGCA: outliers",
        '`SparseNGCA(structure="outliers")` on 50 mixed normal columns, of whose rows some are '
        "shifted by a number of standard deviations. The figures are areas under the ROC curve, as "
        f"means of {n_seeds} seeds. ICS (cov and cov4) is given the true number of directions, and "
        "`MinCovDet` a support of 90% of the rows.",
        [
            Table([_ranking(case, n_seeds) for case in (CASES[-1:] if quick else CASES)]),
            Table(
                [_false_alarms(df, shape, 1 if quick else runs) for df, shape, runs in clean],
                "False alarms, where no row is shifted",
            ),
            Table(
                [_parts(name) for name in list(DEFECTIVE_ROWS)[quick:]],
                "The one defective part in two tables of production tests, from R's ICSOutlier",
            ),
        ],
    )
