"""How long does `AutoDensity` take, beside a search over `GaussianMixture`, and in what memory?"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .._harness import Report, Table, peak_memory, timed
from ..data.real_tables import fit_quietly
from ..peers.table_estimators import mixture_search

# Rows, columns, and whether half the columns are counts and flags.
SIZES = [
    (1000, 10, False),
    (1000, 10, True),
    (5000, 100, False),
    (100_000, 10, False),
    (10**6, 10, False),
]
_N_TEST = 2000

METHOD = """\
The rows come from four overlapping groups, each a normal distribution with its own three factors,
and every other column is then skewed. In the table of mixed types, half the columns are cut into
counts or flags. The peer is the search for the best `GaussianMixture` of 1 to 10 components by BIC,
on standardised columns. It gets one thread, on which it is several times faster here than on two.
At a million rows it stops at 5 components, which favours its time. The lead is ours in held-out
log-likelihood, in nats per row; with mixed types the two are not comparable. The memory is the peak
of our fit above its input."""


def simulate(n_rows: int, n_columns: int, mixed: bool) -> np.ndarray:
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(4, n_columns)) * 3 / np.sqrt(n_columns)
    loadings = rng.normal(size=(4, 3, n_columns)) / 2
    X, groups = 0.7 * rng.normal(size=(n_rows, n_columns)), rng.integers(4, size=n_rows)
    for k in range(4):
        X[groups == k] += centres[k] + rng.normal(size=((groups == k).sum(), 3)) @ loadings[k]
    X[:, ::2] = np.exp(X[:, ::2] / 2)
    if mixed:
        X[:, ::4], X[:, 3::4] = np.floor(3 * X[:, ::4]), X[:, 3::4] > 0
    return X


def measure(n_rows: int, n_columns: int, mixed: bool) -> dict[str, Any]:
    test, X = np.split(simulate(_N_TEST + n_rows, n_columns, mixed), [_N_TEST])
    seconds, model = timed(functools.partial(fit_quietly, X))
    with threadpool_limits(1):
        largest = 10 if n_rows < 10**6 else 5
        peer_seconds, peer = timed(functools.partial(mixture_search, X, largest))
    large = X.size >= 500_000
    return {
        "rows": n_rows,
        "columns": f"{n_columns}, of mixed types" if mixed else n_columns,
        "seconds": seconds,
        "peer's seconds": peer_seconds,
        "our time over the peer's": seconds / peer_seconds,
        "lead": None if mixed else model.score(test) - peer(test).mean(),
        "MB": peak_memory(functools.partial(fit_quietly, X))[0] if large else None,
    }


def run(quick: bool) -> Report:
    rows = [measure(*size) for size in (SIZES[:2] if quick else SIZES)]
    return Report("Tables: speed and memory", METHOD, [Table(rows)])
