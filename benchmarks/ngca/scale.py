"""How do the time and the memory of `SparseNGCA` grow with the rows and the columns?"""

from __future__ import annotations

from functools import partial
from typing import Any

from skdensity.datasets import make_ngca

from .._harness import Report, Table, peak_memory, timed
from ._subspaces import sparse_ngca, subspace_error


def _row(n_rows: int, n_columns: int) -> dict[str, Any]:
    sample = make_ngca("D", n_rows, n_columns, mix=True, random_state=0)
    fit = partial(sparse_ngca, sample.data, 2, 0)
    seconds, (peak, filters) = timed(partial(peak_memory, fit), repeats=1)
    return {
        "rows": n_rows,
        "columns": n_columns,
        "seconds": seconds,
        "input MB": sample.data.nbytes / 1e6,
        "peak MB above it": peak,
        "error": subspace_error(filters, sample),
    }


def run(quick: bool) -> Report:
    shapes = [(10_000, 50), (100_000, 50), (1_000_000, 50), (20_000, 200)]
    return Report(
        "NGCA: scale",
        "`SparseNGCA(2)` on model D, mixed, timed once with its allocations traced. The searches "
        "read a sample of the rows; the relaxations, the last steps of refinement, the test and "
        "the likelihood read them all.",
        [Table([_row(*shape) for shape in ([(2000, 10)] if quick else shapes)])],
    )
