"""The global search over θ, the base's parameters and the mode, at one degree.

The profile likelihood has many local maxima. The search scans the region that can hold one on a
coarse summary of the data, runs Newton's method from the best points that are not each other's
neighbours, and compares the maxima that it reaches on a finer summary.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._model.nested_models import NestedModels
from .._model.observations import Observations
from .profile_likelihood import ProfileLikelihood, ProfilePoints


class BaseSearchEffort(NamedTuple):
    """How much work a search over θ does."""

    n_scanned: int  # For a search in two dimensions at degree 10. So is `n_runs`.
    n_runs: int  # How many of the scanned points start a local maximisation.
    max_steps: int
    tol: float  # In units of the total log-likelihood, as is `margin`.
    margin: float  # How far below the best a maximum may be and still be worth reaching.


# Time against the chance of missing the global maximum. The quick search only has to rank the
# degrees. benchmarks/density_search.py counts the misses of the thorough one.
QUICK = BaseSearchEffort(n_scanned=32, n_runs=4, max_steps=7, tol=0.05, margin=0.5)
THOROUGH = BaseSearchEffort(n_scanned=190, n_runs=22, max_steps=25, tol=1e-3, margin=1.0)
# The multiple of `n_scanned` for each dimension of θ: again time against misses.
_SCANNED_BY_DIMENSION = {1: 0.25, 2: 1.0, 3: 1.3}
# The gap per row at which a scanned point is solved. Smaller ranks them better, and is slower.
_SCAN_GAP = 1e-2
# From this degree on the coarse summary can hide a maximum, so the slower medium one is scanned.
_DETAILED_DEGREE = 14
# The least distance in θ between starts. With less, runs repeat each other; with more, a maximum
# that lies close to another gets no start.
_LEAST_SEPARATION = 0.3
# How much, per row, the coarse summary may favour one maximum over another. A larger allowance
# carries more maxima to the fine summary, which takes time.
_COARSE_ERROR = 5e-4


@dataclass
class CandidateModel:
    """One model, and the best that the search has found for it."""

    nested: NestedModels
    degree: int
    maxima: np.ndarray  # Values of θ, the best first. Empty if the model is infeasible.
    log_likelihood: float
    thorough: bool
    missed: float = 0.0  # What the thorough search added to a quick one.
    settled: bool = False  # Solved or rejected, so that no search may change it.

    @property
    def n_parameters(self) -> float:
        return self.nested.n_parameters(self.degree)

    def criterion(self, penalty: float) -> float:
        """Return -2 log-likelihood, plus `penalty` for each parameter."""
        return -2 * self.log_likelihood + penalty * self.n_parameters


@np.errstate(all="ignore")
def search_base(
    nested: NestedModels, degree: int, warm_starts: np.ndarray, effort: BaseSearchEffort
) -> CandidateModel:
    """Maximise the profile likelihood at one degree, starting also from `warm_starts`."""
    size = max(nested.fine.total, len(nested.fine))
    tol, margin = effort.tol / size, effort.margin / size
    fine, thorough = ProfileLikelihood(nested, degree, nested.fine), effort is THOROUGH
    if nested.n_searched:
        maxima = _coarse_maxima(nested, degree, warm_starts, effort, tol, margin + _COARSE_ERROR)
        maxima = maxima.take(slice(6 if thorough else 1))
        found = fine.evaluate(maxima.theta, maxima.factors[:, None], 1e-5, 30)
    else:
        found = fine.evaluate(np.empty((1, 0)), None, 1e-7, 200)
    if nested.n_searched and thorough:
        # The best warm start is tried again, so that no error of the coarse summary can lose it.
        kept = fine.evaluate(warm_starts[:1], None, 1e-7, 100, found.loss.min(initial=np.inf))
        found = ProfilePoints(*map(np.concatenate, zip(found, kept, strict=True)))
        found = fine.maximise(found.ranked(margin + _COARSE_ERROR), 1e-2 * tol, margin / 10, 25)
    found = found.ranked()
    log_likelihood = nested.fine.constant - nested.fine.total * found.loss.min(initial=np.inf)
    complete = thorough or not nested.n_searched
    return CandidateModel(nested, degree, found.theta, float(log_likelihood), complete)


def _coarse_maxima(
    nested: NestedModels,
    degree: int,
    warm_starts: np.ndarray,
    effort: BaseSearchEffort,
    tol: float,
    margin: float,
) -> ProfilePoints:
    """Scan the coarse profile, and maximise it from its best points."""
    detailed = effort is THOROUGH and degree >= _DETAILED_DEGREE
    profile = ProfileLikelihood(nested, degree, nested.medium if detailed else nested.coarse)
    scan_share, run_share, n_iterations = _effort_multiples(
        degree - nested.lowest_degree, profile.cone.has_equality
    )
    n_scanned = math.ceil(effort.n_scanned * scan_share * _SCANNED_BY_DIMENSION[nested.n_searched])
    unit = _even_points(max(n_scanned, 4), nested.n_searched)
    theta = np.concatenate([warm_starts, nested.starting_points(unit, degree)])
    scan = profile.evaluate(theta, None, _SCAN_GAP, n_iterations).ranked()
    starts = scan.take(_separated_points(scan.theta, math.ceil(effort.n_runs * run_share)))
    return profile.maximise(starts, tol, margin, effort.max_steps).ranked(margin)


def _effort_multiples(n_free: int, has_equality: bool) -> tuple[float, float, int]:
    """Return the multiples of `n_scanned` and `n_runs` to use, and the scan's iterations."""
    relative_size = (n_free + 2) / 12  # The number of maxima grows with the degree.
    if not has_equality:
        return relative_size, min(relative_size, 1.5), 7
    # The unimodal equality slows a cold solve, most of all at the best points, so the scan takes
    # fewer points and more iterations at each. At high degrees it shrinks further: steps cost
    # more there, and the maxima of the degree below are better starts anyway.
    return 0.5 / max(relative_size, 1.0), min(max(relative_size, 0.5), 1 / relative_size), 20


def _separated_points(theta: np.ndarray, count: int) -> list[int]:
    """Choose up to `count` points in their order, skipping the neighbours of those chosen."""
    chosen: list[int] = []
    available = np.ones(len(theta), dtype=bool)
    while len(chosen) < count and available.any():
        chosen.append(int(available.argmax()))
        available &= np.square(theta - theta[chosen[-1]]).sum(axis=1) > _LEAST_SEPARATION**2
    return chosen


@functools.lru_cache(maxsize=256)
def _even_points(count: int, size: int) -> np.ndarray:
    """Return points that fill the unit cube evenly: a lattice with irrational slopes."""
    # The powers of the reciprocals of the golden ratio and of the plastic number.
    slopes = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}[size]
    index = np.arange(count) + 0.5
    return np.column_stack([index / count, *(index * slope % 1 for slope in slopes)])


@np.errstate(all="ignore")
def log_likelihood_on(candidate: CandidateModel, rows: Observations) -> float:
    """Return the log-likelihood that a candidate gives to other rows, in the search's units."""
    if not len(candidate.maxima):
        return -math.inf
    nested, theta = candidate.nested, candidate.maxima[:1]
    fitted = ProfileLikelihood(nested, candidate.degree, nested.fine)
    variables = fitted.cone.variables(fitted.evaluate(theta, None, 1e-5, 100).factors)
    batch = ProfileLikelihood(nested, candidate.degree, rows).batch(theta)
    return -rows.total * float(batch.loss(variables[:, None])[0, 0])


@np.errstate(all="ignore")
def refine_theta(candidate: CandidateModel) -> np.ndarray:
    """Return the candidate's best θ, to all the accuracy that its derivatives allow."""
    nested = candidate.nested
    if not nested.n_searched:
        return np.empty(0)
    profile = ProfileLikelihood(nested, candidate.degree, nested.fine)
    start = profile.evaluate(candidate.maxima[:1], None, 1e-8, 200)
    if not np.isfinite(start.loss[0]):
        return candidate.maxima[0]
    return profile.maximise(start, 1e-14, np.inf, 12).theta[0]
