"""Does `SparseNGCA` keep its lead on sources other than the paper's?"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.utils import Bunch

from ._harness import Report, Table
from ._subspaces import ERROR, medians, sparse_ngca
from .peers import ica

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
    n_seeds = 1 if quick else 20
    makers = [partial(_make, name) for name in SOURCES]
    ours, theirs = (medians(m, makers, n_seeds)[:, 0].tolist() for m in (sparse_ngca, ica.fastica))
    rows = [
        {"sources": name, "`SparseNGCA`": error, "`FastICA`": rival, "ratio": rival / error}
        for name, error, rival in zip(SOURCES, ours, theirs, strict=True)
    ]
    return Report(
        "NGCA: other sources",
        f"1,000 rows and 10 mixed columns, with the dimension given. Medians of {n_seeds} seeds. "
        f"{ERROR}",
        [Table(rows)],
    )
