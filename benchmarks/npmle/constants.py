"""What the constants of the NPMLE's solver for many atoms trade off."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

from skdensity.npmle._certificate import ascent, peak_search
from skdensity.npmle._solvers import (
    fisher_matrix,
    joint_newton_step,
    preconditioner,
    quadratic_program,
    quasi_newton,
)

from .._harness import Report, Table
from ._diffuse import DESCRIPTION, draw_problem

METHOD = f"""
Each row changes one constant, and fits {{n_rows:,}} rows with equal errors in 5 and 10 dimensions,
with unequal errors in 4, and of counts in 6. {DESCRIPTION}. The constants change the path to the
optimum, and not the optimum. The work is counted, since these differences are too small to time
reliably. A Newton step builds a Hessian, and costs as much as ten to twenty passes over the rows
or products with that Hessian.
"""
_SETTINGS: dict[str, tuple[Any, str, float]] = {
    "the defaults": (ascent, "_FEW_STARTS", ascent._FEW_STARTS),
    "no rough ascent": (ascent, "_FEW_STARTS", np.inf),
    "every search looks everywhere": (peak_search, "_WIDE_GAP", 0.0),
    "no quasi-Newton steps": (quasi_newton, "_MOST_CYCLES", 0),
    "quasi-Newton steps down to a gain of 1e-4": (quasi_newton, "_LEAST_GAIN", 1e-4),
    "preconditioner of 11 variables a block": (preconditioner, "_BLOCK_VARIABLES", 11),
    "preconditioner of 130 variables a block": (preconditioner, "_BLOCK_VARIABLES", 130),
    "no block kept between steps": (preconditioner, "_STALE_MOVE", -1.0),
    "conjugate gradients to 0.2": (quadratic_program, "_RESIDUAL_REDUCTION", 0.2),
    "conjugate gradients to 0.0005": (quadratic_program, "_RESIDUAL_REDUCTION", 5e-4),
    "Hessian without shares below 0.003": (fisher_matrix, "_SPARSE_CUT", 3e-3),
    "Hessian without shares below 1e-6": (fisher_matrix, "_SPARSE_CUT", 1e-6),
}
_PROBLEMS = ("equal errors", 5), ("equal errors", 10), ("unequal errors", 4), ("counts", 6)
# The kind of work: the function that does it, and the amount in one call, given its arguments.
_WORK: dict[str, tuple[Any, str, Callable[..., int]]] = {
    "quasi-Newton passes": (quasi_newton, "_evaluate", lambda *_: 1),
    "Newton steps": (joint_newton_step.JointNewton, "_fisher", lambda *_: 1),
    "products": (preconditioner.Preconditioner, "__call__", lambda *_: 1),
    "points searched exactly": (ascent, "exact_steps", lambda _, points, *__: len(points)),
    "and roughly": (ascent, "conjugate_gradient_steps", lambda _, points, *__: len(points)),
}


def _counting(name: str, counts: Counter[str]) -> Any:
    """Return a patch that adds one kind of work to `counts`."""
    owner, attribute, amount = _WORK[name]
    function = getattr(owner, attribute)

    def counted(*arguments: Any) -> Any:
        counts[name] += amount(*arguments)
        return function(*arguments)

    return mock.patch.object(owner, attribute, counted)


def run(quick: bool) -> Report:
    n_rows = 150 if quick else 1200
    problems = [draw_problem(kind, n_rows, d, seed=7) for kind, d in _PROBLEMS]
    rows, log_likelihoods = [], []
    for name, change in _SETTINGS.items():
        counts = Counter(dict.fromkeys(_WORK, 0))
        with mock.patch.object(*change), contextlib.ExitStack() as patches:
            for work in _WORK:
                patches.enter_context(_counting(work, counts))
            log_likelihoods.append([problem.fit().log_likelihood_ for problem in problems])
        rows.append({"setting": name, **counts})
    largest = np.ptp(log_likelihoods, axis=0).max()
    notes = f"The largest change of a log-likelihood was {largest:.0e}."
    return Report("NPMLE: its constants", METHOD.format(n_rows=n_rows), [Table(rows)], notes=notes)
