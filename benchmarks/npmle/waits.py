"""How long are the NPMLE's slowest ordinary fits, beside those of an earlier release?"""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity import KieferWolfowitzNPMLE

from .._harness import Report, Table, timed
from ..peers.release import RELEASE, in_release
from . import _means


def _diffuse(n_rows: int, d: int, spread: float) -> tuple[np.ndarray, Any]:
    rng = np.random.default_rng(1)
    return rng.normal(spread * rng.normal(size=(n_rows, d))), None


def _precise(n_rows: int, d: int, scale: float) -> tuple[np.ndarray, Any]:
    return np.random.default_rng(1).normal(size=(n_rows, d)), scale


# work: (the function that makes X and its errors, the rows, its other arguments)
_WORKS: dict[str, tuple[Any, int, tuple[Any, ...]]] = {
    "5-D, means from N(0, 4 I)": (_diffuse, 5000, (5, 2.0)),
    "10-D, means from N(0, I)": (_diffuse, 2000, (10, 1.0)),
    "1-D, N(0, 1) with errors of 1e-7": (_precise, 50_000, (1, 1e-7)),
    "2-D, N(0, I) with errors of 1e-4": (_precise, 20_000, (2, 1e-4)),
    "2-D circle, an error for each cell": (_means.on_a_circle, 1_000_000, (True, 1)),
    "2-D circle, errors of 1": (_means.on_a_circle, 5000, (False, 1)),
    "1-D, an error for each row": (_means.on_a_line, 100_000, (True, 1)),
    "1-D, errors of 1": (_means.on_a_line, 1000, (False, 1)),
}


def _fit(work: str, n_rows: int) -> tuple[float, float, int]:
    make, _, arguments = _WORKS[work]
    X, scale = make(n_rows, *arguments)
    seconds, model = timed(lambda: KieferWolfowitzNPMLE().fit(X, scale=scale), budget=1.0)
    return seconds, model.log_likelihood_, len(model.atoms_)


def run(quick: bool) -> Report:
    rows = []
    for work, (_, n_rows, _) in _WORKS.items():
        n_rows = n_rows // 20 if quick else n_rows
        seconds, log_likelihood, n_atoms = _fit(work, n_rows)
        earlier_seconds, earlier_log_likelihood, _ = in_release(_fit, work, n_rows)
        # Timing ours on both sides of the release cancels a drift in the machine's speed.
        seconds = (seconds + _fit(work, n_rows)[0]) / 2
        rows.append(
            {
                "work": work,
                "rows": n_rows,
                "atoms": n_atoms,
                "time (s)": seconds,
                f"{RELEASE} (s)": earlier_seconds,
                "times faster": earlier_seconds / seconds,
                "log-likelihood higher by": round(log_likelihood - earlier_log_likelihood, 4) + 0.0,
            }
        )
    method = (
        f"Default settings, beside commit {RELEASE} in the same run. Ours is timed before and "
        "after it. The first five fits have thousands of atoms or a million rows, which is too "
        "much for the grids of mixsqp and npeb. "
        f"The last three are quick ones. The circle has {_means.CIRCLE}, the line {_means.LINE}, "
        f"and unequal errors are {_means.ERRORS}."
    )
    return Report("NPMLE: the slowest fits", method, [Table(rows)])
