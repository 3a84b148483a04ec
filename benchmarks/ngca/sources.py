"""Does `SparseNGCA` keep its lead on other sources, and over `FastICA` at its best?"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.utils import Bunch

from .._harness import Report, Table
from ..peers import ica
from ._subspaces import ERROR, FAMILIES, MODELS, medians, paper_model, sparse_ngca

N = 1000


def _ring(rng: np.random.Generator) -> np.ndarray:
    angles = rng.uniform(0, 2 * np.pi, N)
    return np.column_stack([np.cos(angles), np.sin(angles)]) + 0.15 * rng.standard_normal((N, 2))


def _clusters(rng: np.random.Generator) -> np.ndarray:
    centres = np.array([[0, 0], [5, 0], [1, 5]])
    return rng.choice(centres, N, p=[0.6, 0.3, 0.1]) + rng.standard_normal((N, 2))


def _assorted(rng: np.random.Generator, count: int) -> np.ndarray:
    bimodal = rng.choice([-2, 2], N) + rng.standard_normal(N)
    sources = rng.random(N), rng.laplace(size=N), rng.exponential(size=N), bimodal
    return np.column_stack([*sources, rng.standard_t(5, N)][:count])


SOURCES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "two gamma(3), skewed": lambda rng: rng.gamma(3, size=(N, 2)),
    "a ring": _ring,
    "three clusters of 60, 30 and 10%": _clusters,
    "2% of outliers, 6 deviations away": lambda rng: rng.normal(6 * (rng.random((N, 1)) < 0.02)),
    "one t(5)": lambda rng: rng.standard_t(5, (N, 1)),
    "one uniform": partial(_assorted, count=1),
    "three: with Laplace and exponential": partial(_assorted, count=3),
    "five: with bimodal and t(5)": partial(_assorted, count=5),
}


def _make(name: str, random_state: int) -> Bunch:
    rng = np.random.default_rng(random_state)
    signal = SOURCES[name](rng)
    sources = np.hstack([signal, rng.standard_normal((N, 10 - signal.shape[1]))])
    mixing = rng.standard_normal((10, 10))
    components = np.linalg.inv(mixing)[: signal.shape[1]]
    return Bunch(data=sources @ mixing.T, sources=sources, mixing=mixing, components=components)


def run(quick: bool) -> Report:
    n_seeds = 1 if quick else 5
    makers = {f"the paper's model {model}": paper_model(model, 10) for model in MODELS}
    makers |= {name: partial(_make, name) for name in SOURCES}
    methods = {name: partial(ica.fastica, contrast=name) for name in ica.CONTRASTS}
    rows = []
    for name, make in list(makers.items())[:: 6 if quick else 1]:
        ours = float(medians(sparse_ngca, [make], n_seeds)[0, 0])
        theirs = {key: float(medians(fit, [make], n_seeds)[0, 0]) for key, fit in methods.items()}
        ratio = min(theirs.values()) / ours
        rows.append(
            {"sources": name, "`SparseNGCA`": ours, **theirs, "best of these / ours": ratio}
        )
    return Report(
        "NGCA: other sources and contrasts",
        f"1,000 rows and 10 mixed columns, with the dimension given. Medians of {n_seeds} seeds. "
        f"{ERROR} The four middle columns are `FastICA` with each contrast, which also picks the "
        "components to keep. The ratio gives it the best one, known from the truth. "
        f"{FAMILIES} They include the three clusters, the outliers, t(5) and Laplace too.",
        [Table(rows)],
    )
