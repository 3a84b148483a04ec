"""Checks that warn of a fit which a user should not trust."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._core.runtime import warn
from ..exceptions import FewValuesWarning, MisfitWarning
from ._fit.misfit import Misfit
from ._fit.model_choice import ColumnFit
from ._fit.settings import PolynomialSettings

# Weights whose mean is further from 1 than this factor are taken to be on the wrong scale. A
# smaller factor also warns of weights that change the chosen degree little.
_WEIGHT_RATIO = 4

# What to do about each cause of a `Misfit`.
DENSITY_REMEDIES = {
    "point mass": "Use AutoDensity, which gives such a value a probability of its own.",
    "discrete": (
        "Use AutoDensity, which gives each value a probability. If they were rounded to a step h, "
        "give them as intervals: fit(X - h / 2, upper=X + h / 2)."
    ),
    "outlier": "Drop such rows if they are errors or codes, and otherwise use base='adaptive'.",
    "heavy tail": "Use base='adaptive', or for positive values base='lognormal'.",
    "degree limit": "Raise max_degree, to 40 at most, or use base='adaptive'.",
    "other": "Use base='adaptive', or base='auto' with the `support` that the values can take.",
}
ADAPTIVE_REMEDIES = {
    **dict.fromkeys(DENSITY_REMEDIES, "Check `support`, or use AutoDensity if values repeat."),
    "point mass": DENSITY_REMEDIES["point mass"],
    "discrete": DENSITY_REMEDIES["discrete"],
}
JOINT_REMEDIES = {
    **DENSITY_REMEDIES,
    "discrete": "Use AutoDensity, which gives each value a probability.",
    "outlier": "Drop such rows if they are errors or codes, and otherwise use AutoDensity.",
    "heavy tail": "Use AutoDensity, or for positive values fit their logarithms.",
    "degree limit": "Raise max_degree, or use AutoDensity.",
    "other": "Use AutoDensity, which fits each column on a scale of its own.",
}
_BURSTS = "multiply the density of PolyBaseDensity(base='adaptive') by the number of events."
INTENSITY_REMEDIES = {
    "point mass": "A Poisson process has no simultaneous events: count such a batch as one event.",
    "discrete": (
        "Give finer times, or fit the counts per period with PolyBaseDensity(base='uniform')"
        ".fit_histogram, and multiply that density by the number of events."
    ),
    "outlier": "Drop such events if their times are wrong, and narrow `window`. Or " + _BURSTS,
    "heavy tail": "Fit a shorter `window`, or " + _BURSTS,
    "degree limit": "Raise max_degree, to 40 at most, or " + _BURSTS,
    "other": "Fit a shorter `window`, or " + _BURSTS,
}


def warn_if_not_counts(weights: np.ndarray | None, settings: PolynomialSettings) -> None:
    """Warn of weights that are no counts, where a criterion takes them for a number of rows."""
    if weights is None or not (settings.chooses_complexity or settings.base == "auto"):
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


def warn_if_misfit(misfit: Misfit | None, label: str, remedies: Mapping[str, str]) -> None:
    """Warn of a fit that is far from its data, with the remedy for the cause."""
    if misfit is not None:
        settings = ", ".join(misfit.restrictions)
        doubt = f" Check too that the data agree with {settings}." if settings else ""
        warn(
            f"{label}: the fit is far from the data, and its cumulative probabilities are off by "
            f"up to {misfit.distance:.2f}. {misfit.evidence} {remedies[misfit.cause]}{doubt}",
            MisfitWarning,
        )


def warn_if_unsound(
    column: ColumnFit, label: str, remedies: Mapping[str, str] = DENSITY_REMEDIES
) -> None:
    """Warn of a fit that is the most likely of its model, and yet no use."""
    if column.misses_data:
        warn(
            f"{label}: a density of degree {column.degree} can peak at the given mode only by "
            "missing most of the data. Check `mode`, or loosen `boundary`, or change the base.",
            MisfitWarning,
        )
    elif column.misfit is not None:
        warn_if_misfit(column.misfit, label, remedies)
    elif column.spike is not None:
        warn(
            f"{label}: the density has a spike on a value that repeats, as round amounts do: "
            f"{column.spike.share:.1%} of the rows equal {column.spike.value:.6g}. Its quantiles "
            "and probabilities hold, but not its curve or scores. For a smooth curve, give "
            "intervals as wide as the coarsest rounding h: fit(X - h / 2, upper=X + h / 2). Or use "
            "AutoDensity, which gives such values a probability of their own. If the value is one "
            "row of a large weight, rescale the weights.",
            MisfitWarning,
        )
    if column.can_spike:
        warn(
            f"{label} has the equivalent of {column.effective_size:.3g} distinct values once ties "
            f"are discounted, and degree {column.degree} can put a spike on each. Lower the degree "
            "or use degree='auto'. Rounded values are better given as intervals.",
            FewValuesWarning,
        )


def warn_not_converged(solver: str, n_iter: int, gap: float) -> None:
    """Warn that the gap is above the tolerance, and say what to change."""
    other = "ipm" if solver == "auto" else "auto"
    warn(
        f"solver={solver!r} stopped after {n_iter} iterations, with the log-likelihood up to "
        f"{gap:.3g} below its maximum. Raise max_iter or tol, lower the degree, or try "
        f"solver={other!r}.",
        ConvergenceWarning,
    )
