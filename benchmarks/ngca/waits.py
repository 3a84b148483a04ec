"""How long does `SparseNGCA()` take where most directions are not Gaussian?"""

from __future__ import annotations

import functools
import time
import warnings
from typing import Any

import numpy as np
from scipy.stats import sem
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import FastICA
from sklearn.model_selection import RepeatedKFold

from skdensity import SparseNGCA

from .._harness import Report, Table, timed
from ..peers.release import RELEASE, in_release

Split = tuple[np.ndarray, np.ndarray]
# The kinds of source, which share the signal equally, and the rows and coordinates of the signal.
SIGNALS = {
    "24 Laplace, uniform and exponential": (("laplace", "uniform", "exponential"), (2000, 24)),
    "25 Laplace": (("laplace",), (1500, 25)),
    "20 exponential": (("exponential",), (3000, 20)),
}


def _mixed(name: str, seed: int) -> Split:
    """Return training rows and as many new ones, in 30 mixed columns."""
    (kinds, (n_rows, size)), rng = SIGNALS[name], np.random.default_rng(seed)
    parts = [getattr(rng, kind)(size=(2 * n_rows, size // len(kinds))) for kind in kinds]
    X = np.hstack([*parts, rng.standard_normal((2 * n_rows, 30 - size))]) @ rng.normal(
        size=(30, 30)
    )
    return X[:n_rows], X[n_rows:]


def _fit_all(cases: list[list[Split]]) -> list[np.ndarray]:
    """Return for each case the seconds, components and held-out log-likelihoods of its fits."""
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The breast cancer table has few rows for its columns.
        SparseNGCA(1).fit(cases[0][0][0][:, :2])  # The first fit tabulates the test of dimension.
        for splits in cases:
            runs = []
            for training, new in splits:
                start = time.process_time()
                model = SparseNGCA(random_state=0).fit(training)
                runs.append([time.process_time() - start, model.n_components_, model.score(new)])
            results.append(np.transpose(runs))
    return results


def _beside_release(quick: bool) -> list[dict[str, Any]]:
    cancer = load_breast_cancer().data
    folds = RepeatedKFold(n_splits=5, n_repeats=2, random_state=0).split(cancer)
    cases = {"the breast cancer table": [(cancer[fit], cancer[new]) for fit, new in folds]}
    cases |= {name: [_mixed(name, seed) for seed in range(3)] for name in SIGNALS}
    work = [splits[:2] for splits in cases.values()][:1] if quick else list(cases.values())
    return [
        {
            "signal": name,
            "seconds": ours[0].mean(),
            f"{RELEASE}, seconds": theirs[0].mean(),
            "times faster": theirs[0].mean() / ours[0].mean(),
            "components": ours[1].mean(),
            f"{RELEASE}, components": theirs[1].mean(),
            "gain in held-out log-likelihood per row": f"{np.mean(ours[2] - theirs[2]):+.3f}",
            "its standard error": f"{sem(ours[2] - theirs[2]):.3f}",
        }
        for name, ours, theirs in zip(
            cases, _fit_all(work), in_release(_fit_all, work), strict=False
        )
    ]


def _beside_fastica(n_columns: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((n_columns, n_columns))
    X = rng.laplace(size=(20 * n_columns, n_columns)) @ mixing.T
    rows: list[dict[str, Any]] = []
    for model in (FastICA(random_state=0), SparseNGCA(random_state=0)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # FastICA does not converge.
            seconds = timed(functools.partial(model.fit, X), repeats=1)[0]
        weights = model.components_ @ mixing
        correlations = np.abs(weights) / np.linalg.norm(weights, axis=1, keepdims=True)
        rows.append(
            {
                "method": f"`{type(model).__name__}`",
                "seconds": seconds,
                "times `FastICA`'s time": seconds / rows[0]["seconds"] if rows else 1.0,
                "sources found": int((correlations.max(axis=0) > 0.9).sum()),
            }
        )
    return rows


def run(quick: bool) -> Report:
    n_columns = 20 if quick else 300
    return Report(
        "NGCA: many components",
        f"`SparseNGCA()` on 30 columns, beside the release of commit {RELEASE}. The figures are "
        "means of two rounds of five folds of the breast cancer table, and of three samples of "
        "each simulated signal, which is mixed with Gaussian noise. Both versions fit the same "
        "rows, and the standard error is that of the paired gains. Folds share rows, so on the "
        "table it speaks of this table alone. In the second table, `FastICA` has its "
        "default limit of 200 iterations, and a source is found if a component's correlation with "
        "it is above 0.9.",
        [
            Table(_beside_release(quick), "30 columns"),
            Table(
                _beside_fastica(n_columns),
                f"{20 * n_columns:,} rows of {n_columns} mixed Laplace sources",
            ),
        ],
    )
