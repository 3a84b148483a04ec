"""Do two components, found without the labels, show the known groups of real tables?"""

from __future__ import annotations

import warnings
from typing import Any
from unittest import mock

import numpy as np
from scipy.spatial import KDTree
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA, FastICA
from sklearn.metrics import adjusted_rand_score

from skdensity._core.runtime import parallel_map
from skdensity.ngca._refinement import candidates

from .._harness import Report, Table
from ..data.labelled_tables import RULE, LabelledTable, labelled_tables
from ..peers import ica
from ._subspaces import fit_quietly

CLUSTERS, DEFAULT = '`structure="clusters"`', '`structure="any"`'
UNCORRECTED = f"{DEFAULT}, without the correction for dependence"


def _default_views(X: np.ndarray) -> dict[str, np.ndarray]:
    correct, corrections = candidates.correct_for_dependence, []

    def record(*arguments: Any) -> Any:
        corrections.append(correct(*arguments))
        return corrections[-1]

    with mock.patch.object(candidates, "correct_for_dependence", record):
        views = dict.fromkeys(
            [DEFAULT, UNCORRECTED], fit_quietly(X, 2, random_state=0).transform(X)
        )
    if corrections[0] is not None:
        with mock.patch.object(candidates, "correct_for_dependence", return_value=None):
            views[UNCORRECTED] = fit_quietly(X, 2, random_state=0).transform(X)
    return views


def _peer_views(X: np.ndarray) -> dict[str, np.ndarray]:
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # FastICA does not always converge.
        views = {
            "PCA": PCA(2).fit_transform(X),
            "`FastICA(2)`": FastICA(2, random_state=0).fit_transform(X),
            "`FastICA`, the two least Gaussian of all": X @ ica.fastica(X, 2, 0).T,
        }
    for pair in (("tcov", "cov"), ("cov4", "cov")):
        scores, kurtosis = ica.invariant_coordinates(X, *pair)
        extreme = np.argsort(-np.abs(kurtosis - np.median(kurtosis)))[:2]
        views[f"ICS, {pair[0]} and {pair[1]}, the first two"] = scores[:, :2]
        views[f"ICS, {pair[0]} and {pair[1]}, furthest from the median"] = scores[:, extreme]
    return views


def _quality(view: np.ndarray, labels: np.ndarray) -> tuple[float, float]:
    count, nearest = labels.max() + 1, KDTree(view).query(view, 6)[1]
    # Among tied rows, a row need not be its own first neighbour.
    own = nearest == np.arange(len(view))[:, None]
    others = np.take_along_axis(nearest, np.argsort(own, axis=1, kind="stable")[:, :5], axis=1)
    accuracy = np.mean(np.eye(count)[labels[others]].sum(axis=1).argmax(axis=1) == labels)
    groups = KMeans(count, n_init=5, random_state=0).fit_predict(view)
    return float(accuracy), float(adjusted_rand_score(labels, groups))


def _measure(table: LabelledTable) -> tuple[int, dict[str, tuple[float, float]]]:
    model = fit_quietly(table.X, 2, structure="clusters", random_state=0)
    views = {CLUSTERS: model.transform(table.X), **_default_views(table.X), **_peer_views(table.X)}
    return model.n_significant_, {key: _quality(view, table.labels) for key, view in views.items()}


def _summary(results: dict[str, np.ndarray], chosen: np.ndarray, caption: str) -> Table:
    rows = []
    for name, values in results.items():
        lead = (values - results["PCA"])[chosen]
        errors = lead.std(axis=0) / np.sqrt(len(lead))
        rows.append(
            {
                "method": name,
                "accuracy": f"{values[chosen, 0].mean():.3f} ± {errors[0]:.3f}",
                "Rand index": f"{values[chosen, 1].mean():.3f} ± {errors[1]:.3f}",
                "tables 0.1 above PCA": int((lead[:, 0] > 0.1).sum()),
                "0.1 below": int((lead[:, 0] < -0.1).sum()),
                "worst": f"{lead[:, 0].min():+.2f}",
            }
        )
    return Table(rows, caption.format(chosen.sum()))


def run(quick: bool) -> Report:
    found = labelled_tables()
    tables = [next(found), next(found)] if quick else list(found)
    counts, qualities = zip(*parallel_map(_measure, tables, -1), strict=True)
    results = {name: np.array([quality[name] for quality in qualities]) for name in qualities[0]}
    familiar = [
        {"table": table.name}
        | {name: "{:.2f}, {:.2f}".format(*quality[name]) for name in (CLUSTERS, DEFAULT, "PCA")}
        for table, quality in zip(tables, qualities, strict=True)
        if table.name.startswith(("sklearn/", "MASS/crabs"))
        or quality[CLUSTERS][0] < quality["PCA"][0] - 0.1
    ]
    change = (results[DEFAULT] - results[UNCORRECTED])[[t.name != "MASS/crabs" for t in tables]]
    change = change[change.any(axis=1)]
    size = max(len(change), 1)
    means = change.sum(axis=0) / size
    errors = np.sqrt(((change - means) ** 2).sum(axis=0)) / size
    return Report(
        "NGCA: groups in real tables",
        "Each method finds two components without the labels; the peers get standardised columns. "
        "Accuracy is that of five nearest neighbours, leaving each row out, and the adjusted Rand "
        "index is that of k-means with the true number of classes. After ± stands the standard "
        "error of the difference from PCA, and the last three columns compare accuracy with PCA's. "
        f"ICS is icspylab's invariant coordinate selection. {RULE}",
        [
            _summary(results, np.ones(len(tables), bool), "All {} reported tables"),
            _summary(results, np.array(counts) > 0, "The {} on which the test found groups"),
            Table(familiar, "The best known, and those 0.1 below PCA: accuracy, Rand index"),
        ],
        notes="Apart from the crabs, with which in view it was designed, the correction for "
        f"dependence changed {len(change)} fits. There it added "
        f"{means[0]:+.3f} ± {errors[0]:.3f} to the accuracy and "
        f"{means[1]:+.3f} ± {errors[1]:.3f} to the Rand index.",
    )
