"""Checks that warn of a fit which a user should not trust."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.runtime import warn
from ..exceptions import FewValuesWarning
from ._fit.column import ColumnFit
from ._fit.settings import PolynomialSettings

# Weights whose mean is further from 1 than this factor are taken to be on the wrong scale. A
# smaller factor also warns of weights that change the chosen degree little.
_WEIGHT_RATIO = 4


def warn_if_not_counts(weights: np.ndarray | None, settings: PolynomialSettings) -> None:
    """Warn of weights that are no counts, where a criterion takes them for a number of rows."""
    if weights is None or (settings.degree is not None and settings.base != "auto"):
        return
    n_rows, total = np.count_nonzero(weights), weights.sum()
    taken = (
        f"The weights (or counts) of {n_rows} rows sum to {total:.3g}, and "
        f"{settings.criterion.upper()} takes that for the number of observations."
    )
    if total < n_rows / _WEIGHT_RATIO:
        warn(f"{taken} Scale them to sum to the true number, or fix the degree.")
    elif total > n_rows * _WEIGHT_RATIO and not np.allclose(weights, weights.round(), 1e-12, 1e-6):
        warn(
            f"{taken} But they are not whole numbers, so they are not counts, and the degree will "
            "be too high. Rescale survey or importance weights w to their effective number of "
            "rows, w * w.sum() / (w**2).sum(), or round them if they do count observations."
        )


def warn_if_unsound(column: ColumnFit, label: str) -> None:
    """Warn of a fit that is the most likely of its model, and yet no use."""
    if column.misses_data:
        warn(
            f"{label}: a density of degree {column.degree} can peak at the given mode only by "
            "missing most of the data. Check `mode`, or loosen `boundary`, or change the base."
        )
    if column.can_spike:
        warn(
            f"{label} has the equivalent of {column.effective_size:.3g} distinct values once ties "
            f"are discounted, and degree {column.degree} can put a spike on each. Lower the degree "
            "or use degree='auto'. Rounded values are better given as intervals.",
            FewValuesWarning,
        )


def warn_if_not_converged(estimator: Any) -> None:
    """Warn that the gap is above the tolerance, and say what to change."""
    if not estimator.converged_:
        other = "'ipm'" if estimator.solver == "auto" else "'auto'"
        warn(
            f"solver={estimator.solver!r} stopped after {estimator.n_iter_} iterations, with the "
            f"log-likelihood up to {estimator.dual_gap_:.3g} below its maximum. Raise max_iter or "
            f"tol, lower the degree, or try solver={other}.",
            ConvergenceWarning,
        )
