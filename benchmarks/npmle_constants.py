"""What the constants of the NPMLE's solver for many atoms trade off."""

from __future__ import annotations

from typing import Any
from unittest import mock

import numpy as np

from skdensity.npmle._certificate import _ascent, _peak_search
from skdensity.npmle._data import exponential_form
from skdensity.npmle._solvers import (
    _fisher_matrix,
    _preconditioner,
    _quadratic_program,
    _quasi_newton,
)

from ._diffuse import DESCRIPTION, draw_problem
from ._harness import Report, Table, timed

METHOD = f"""
Each row changes one constant, and fits {{n_rows:,}} rows with equal errors in 5 and 10 dimensions,
with unequal errors in 4, and of counts in 6. {DESCRIPTION}. The constants change the path to the
optimum, and not the optimum. Differences of time under 15% are within the noise.
"""
_SETTINGS: dict[str, tuple[Any, str, float]] = {
    "the defaults": (_ascent, "_FEW_STARTS", _ascent._FEW_STARTS),
    "no single precision": (exponential_form, "_LARGEST_SINGLE_CANCELLATION", 0.0),
    "no rough ascent": (_ascent, "_FEW_STARTS", np.inf),
    "every search looks everywhere": (_peak_search, "_WIDE_GAP", 0.0),
    "no quasi-Newton steps": (_quasi_newton, "_MOST_CYCLES", 0),
    "quasi-Newton steps down to a gain of 1e-4": (_quasi_newton, "_LEAST_GAIN", 1e-4),
    "preconditioner of 11 variables a block": (_preconditioner, "_BLOCK_VARIABLES", 11),
    "preconditioner of 130 variables a block": (_preconditioner, "_BLOCK_VARIABLES", 130),
    "no block kept between steps": (_preconditioner, "_STALE_MOVE", -1.0),
    "conjugate gradients to 0.2": (_quadratic_program, "_RESIDUAL_REDUCTION", 0.2),
    "conjugate gradients to 0.0005": (_quadratic_program, "_RESIDUAL_REDUCTION", 5e-4),
    "Hessian without shares below 0.003": (_fisher_matrix, "_SPARSE_CUT", 3e-3),
    "Hessian without shares below 1e-6": (_fisher_matrix, "_SPARSE_CUT", 1e-6),
}
_PROBLEMS = ("equal errors", 5), ("equal errors", 10), ("unequal errors", 4), ("counts", 6)


def run(quick: bool) -> Report:
    n_rows = 150 if quick else 1200
    problems = [draw_problem(kind, n_rows, d, seed=7) for kind, d in _PROBLEMS]
    results = {}
    for name, change in _SETTINGS.items():
        with mock.patch.object(*change):
            seconds, models = timed(lambda: [problem.fit() for problem in problems], repeats=1)
        results[name] = seconds, np.array([model.log_likelihood_ for model in models])
    default_seconds, default_log_likelihoods = results["the defaults"]
    rows = [
        {
            "setting": name,
            "time over the defaults'": seconds / default_seconds,
            "largest change of log-likelihood": round(
                float(np.abs(log_likelihoods - default_log_likelihoods).max()), 5
            ),
        }
        for name, (seconds, log_likelihoods) in results.items()
    ]
    return Report("NPMLE: its constants", METHOD.format(n_rows=n_rows), [Table(rows)])
