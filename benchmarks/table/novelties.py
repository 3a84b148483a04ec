"""How well does a low `AutoDensity` score tell a class that it has never seen?"""

from __future__ import annotations

import itertools

import numpy as np
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from .._harness import Report, Table
from ..data.labelled_tables import labelled_tables
from ..data.real_tables import fit_quietly

NAMES = ("`AutoDensity`", "`IsolationForest`", "`LocalOutlierFactor`")
N_TABLES = 40

METHOD = f"""\
In each of the first {N_TABLES} labelled tables of the benchmark of NGCA on real tables, the
smallest class is the novelty. Each method is fitted to two thirds of the other rows, and scores the
last third and the novelties. The figure is the AUC: the probability that a novelty scores below a
usual row. All methods have their default settings, and `LocalOutlierFactor` gets standardised
columns."""


def aucs(X: np.ndarray, labels: np.ndarray) -> list[float]:
    novel = labels == np.bincount(labels).argmin()
    train = ~novel & (np.cumsum(~novel) % 3 > 0)
    neighbours = LocalOutlierFactor(min(20, int(train.sum()) - 1), novelty=True)
    models = [
        fit_quietly(X[train]),
        IsolationForest(random_state=0).fit(X[train]),
        make_pipeline(StandardScaler(), neighbours).fit(X[train]),
    ]
    return [roc_auc_score(novel[~train], -model.score_samples(X[~train])) for model in models]


def run(quick: bool) -> Report:
    tables = itertools.islice(labelled_tables(), 1 if quick else N_TABLES)
    scores = np.array([aucs(table.X, table.labels) for table in tables])
    rows = [
        {
            "method": name,
            "mean AUC": scores[:, k].mean(),
            "median AUC": np.median(scores[:, k]),
            "tables where ours is higher": int((scores[:, 0] > scores[:, k]).sum()) if k else None,
            "lower": int((scores[:, 0] < scores[:, k]).sum()) if k else None,
        }
        for k, name in enumerate(NAMES)
    ]
    return Report("Tables: novelties", METHOD, [Table(rows)])
