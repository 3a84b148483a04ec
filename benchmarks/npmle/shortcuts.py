"""Where does each of the NPMLE solver's shortcuts begin to pay?"""

from __future__ import annotations

import functools
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

from skdensity import KieferWolfowitzNPMLE
from skdensity.npmle._data import sample
from skdensity.npmle._solvers import fixed_grid, quadratic_program, starting_mixture

from .._harness import Report, Table, processor_timed

METHOD = """\
Each row fits one sample twice, with a shortcut forced on and off, and times it once in processor
time. The rows are standard normal with the errors named, and a given matrix holds their likelihoods
on an even grid. A shortcut changes the path to the optimum, and not the optimum."""
# The shortcut: its constant, the values that force it on and off, and the (rows, d, error) fitted.
# For a given matrix, d is the number of its columns.
_SHORTCUTS: dict[str, tuple[Any, str, tuple[float, float], list[tuple[int, int, Any]]]] = {
    "a start with an atom for every few rows": (
        *(starting_mixture, "_CELLS_PER_ROW", (0, np.inf)),
        [(2500, 1, 0.01), (2500, 1, 0.002), (1500, 2, 0.25), (1500, 2, 0.1), (1500, 2, 0.04)],
    ),
    "factors of a band": (
        *(quadratic_program, "_MOST_BAND_FILL", (np.inf, 0)),
        [(4000, 1, 2e-4), (2500, 2, 0.02)],
    ),
    "sorted points": (sample, "_SORTED_POINTS", (0, np.inf), [(1500, 1, 3e-4), (8000, 1, 3e-5)]),
    "a start from a subsample": (
        *(fixed_grid, "_FEWEST_CELLS", (0, np.inf)),
        [(10_000, 30, None), (20_000, 100, None), (100_000, 30, None), (20_000, 300, None)],
    ),
}


def _work(n_rows: int, d: int, scale: float | None) -> Any:
    rng = np.random.default_rng(5)
    if scale is not None:
        X = rng.normal(size=(n_rows, d))
        return functools.partial(KieferWolfowitzNPMLE().fit, X, scale=scale)
    matrix = stats.norm.pdf(rng.normal(size=(n_rows, 1)), np.linspace(-4, 4, d), 0.5)
    return functools.partial(KieferWolfowitzNPMLE("precomputed").fit, matrix)


def run(quick: bool) -> Report:
    rows = []
    _work(100, 2, 0.5)()  # The first fit also fills the caches.
    for name, (module, constant, values, problems) in _SHORTCUTS.items():
        for n_rows, d, scale in problems[:1] if quick else problems:
            work, seconds = _work(n_rows // 10 if quick else n_rows, d, scale), []
            for value in values:
                with mock.patch.object(module, constant, value):
                    elapsed, model = processor_timed(work)
                seconds.append(elapsed)
            rows.append(
                {
                    "shortcut": name,
                    "rows": n_rows,
                    "columns": d,
                    "error": scale,
                    "atoms": int(np.count_nonzero(model.weights_)),
                    "on (s)": seconds[0],
                    "off (s)": seconds[1],
                }
            )
    return Report("NPMLE: its shortcuts", METHOD, [Table(rows)])
