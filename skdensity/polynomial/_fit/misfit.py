"""Whether a fitted column is far from its observations, and what in them is the cause.

The measure is Kolmogorov's distance: the largest difference between the fitted distribution
function and the empirical one. In the latter an interval spreads its weight as the fitted density
does inside it. For a histogram that compares the two at the bins' edges, and for censored rows it
blames the fit only for what the intervals rule out. Truncated rows are compared with what the fit
expects within their windows.

Nothing here knows the model: any distribution function can be checked.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._model.constraints import DensityConstraints
from .._model.observations import Observations
from .._model.summaries import summarise_intervals

# A fit is a misfit if its distance exceeds both the first number, and the second over √rows. Lower
# values report smaller errors, and more that are chance: benchmarks/density/misfit.py counts both.
_LARGEST_DISTANCE, _CHANCE_DISTANCE = 0.1, 1.2
# More values than this are pooled, which saves time and errs by up to its reciprocal.
_N_POINTS = 1000
# The remaining constants only choose among the causes, and never decide whether a fit is a misfit.
# Values are discrete if, beside the commonest, less than this share of the rows are unrepeated.
_UNREPEATED_SHARE = 0.2
# At most this share of the rows, or two of them, count as outliers and not as a tail.
_OUTLYING_SHARE = 0.01
# A tail is heavy if it reaches this many interquartile ranges from the median. A normal sample of
# 1,000 rows reaches about 2.5, and an exponential one 6.
_HEAVY_REACH = 5.0


class Misfit(NamedTuple):
    """A fit that is far from its data.

    `cause` is "point mass", "discrete", "outlier", "heavy tail", "degree limit" or "other".
    """

    distance: float
    cause: str
    evidence: str  # A sentence for the user that names the cause.
    restrictions: tuple[str, ...] = ()  # The user's settings that the data may contradict.


def find_misfit(
    cdf: Callable[[np.ndarray], np.ndarray],
    data: Observations,
    degree_limit: int | None = None,
    constraints: DensityConstraints | None = None,
    outliers_only: bool = False,
) -> Misfit | None:
    """Return how the distribution function `cdf` misses the data, or None if it is close to them.

    Give `degree_limit` if the fit stopped at the highest degree allowed, and the `constraints` that
    the user set, which may be at fault too. A user who fixed the degree may want a coarse fit, but
    not one that a few wild rows have ruined: `outliers_only` reports just that.
    """
    distance = kolmogorov_distance(cdf, data)
    pooling_error = (len(data.values) > _N_POINTS) / _N_POINTS
    if distance + pooling_error <= max(_LARGEST_DISTANCE, _CHANCE_DISTANCE / math.sqrt(data.total)):
        return None
    cause, evidence = _ties(data, distance) or _far_values(data) or _model_limit(degree_limit)
    if outliers_only and cause != "outlier":
        return None
    return Misfit(
        distance, cause, evidence, () if constraints is None else constraints.restrictions()
    )


def kolmogorov_distance(cdf: Callable[[np.ndarray], np.ndarray], data: Observations) -> float:
    """Return the largest difference between `cdf` and the data's distribution function."""
    values, counts = _pooled(data.values, data.counts)
    terms = Observations(
        values,
        counts,
        *summarise_intervals(data.bounds, data.interval_counts, _N_POINTS),
        0.0,
        *summarise_intervals(data.windows, data.window_counts, _N_POINTS),
    ).as_terms()
    bounds, shares = terms.bounds, terms.all_counts / data.total
    at_values, at_bounds = np.split(cdf(np.concatenate([values, bounds.ravel()])), [len(values)])
    low, high = (np.concatenate([at_values, ends]) for ends in at_bounds.reshape(-1, 2).T)
    # On the scale of `cdf` each row is uniform from `low` to `high`, so the empirical distribution
    # function is linear between those points, and furthest from the diagonal at one of them.
    spread = high - low > 1e-9
    slopes = np.divide(shares, high - low, out=np.zeros(len(shares)), where=spread)
    knots = np.concatenate([low, high])
    order = np.argsort(knots, kind="stable")
    knots, slopes = knots[order], np.cumsum(np.concatenate([slopes, -slopes])[order])
    jumps = np.concatenate([shares * ~spread, np.zeros(len(shares))])[order]
    excess = np.cumsum(jumps + np.append(0.0, slopes[:-1] * np.diff(knots))) - knots
    return float(max(excess.max(), (jumps - excess).max()))


def _pooled(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move each value up to the next of `_N_POINTS` quantiles."""
    if len(values) <= _N_POINTS:
        return values, counts
    below = np.cumsum(counts)
    kept = np.unique(np.searchsorted(below, np.linspace(0, below[-1], _N_POINTS + 1)))
    return values[kept], np.diff(below[kept], prepend=0.0)


def _model_limit(degree_limit: int | None) -> tuple[str, str]:
    if degree_limit is None:
        return "other", "The data have a peak, an edge or a gap that the model lacks."
    return "degree limit", f"The degree reached its limit of {degree_limit}."


def _ties(data: Observations, distance: float) -> tuple[str, str] | None:
    """Blame ties if they explain half the distance: a density misses a step by half its height."""
    if not len(data.values):
        return None
    top = int(data.counts.argmax())
    share, others = data.counts[top] / data.total, np.delete(data.counts, top)
    if share < min(distance, 2 * _LARGEST_DISTANCE) or data.counts[top] < 2:
        return None
    tie = f"{share:.0%} of the rows equal {data.values[top]:.6g}"
    unrepeated = others[others < 2].sum() + data.interval_counts.sum()
    stands_out = len(others) > 20 and data.counts[top] > 5 * others.max()
    if stands_out or unrepeated >= _UNREPEATED_SHARE * (data.total - data.counts[top]):
        return "point mass", f"The data have a point mass: {tie}."
    return "discrete", f"The values are discrete: {len(data.values)} are distinct, and {tie}."


def _far_values(data: Observations) -> tuple[str, str] | None:
    """Blame a few rows that a gap parts from the others, or else a long tail."""
    points, weights = data.locations()
    low, median, high = data.quantiles([0.25, 0.5, 0.75])
    order = np.argsort(-np.abs(points - median))
    points, beyond = points[order], np.cumsum(weights[order])
    reach, heavy = np.abs(points - median), _HEAVY_REACH * (high - low)
    few = beyond[:-1] <= max(_OUTLYING_SHARE * data.total, 2)
    if not reach[0] > heavy > 0:
        return None
    far = f"{points[0]:.6g}, while half of the rows lie between {low:.6g} and {high:.6g}"
    # Without its farthest rows, a heavy tail still has far ones.
    parted = few & (reach[:-1] > 4 * reach[1:]) & (reach[1:] < 2 * heavy)
    if (parted := parted | (few & (reach[:-1] > 30 * reach[1:]))).any():
        count = beyond[np.flatnonzero(parted)[-1]]
        return "outlier", f"The data have {count:.3g} outlier(s), as far out as {far}."
    if beyond[reach > heavy][-1] > 0.2 * beyond[-1]:  # A second group of rows, and no tail.
        return None
    return "heavy tail", f"The data have a heavy tail, which reaches {far}."
