"""The global search over θ, the base's parameters and the mode, at one degree.

The profile likelihood has many local maxima, but the good ones lie together, and move little from
one degree to the next. So the search scans the region that can hold a maximum densely around those
of the neighbouring degrees, and thinly elsewhere. It does so on a coarse summary of the data, runs
Newton's method from the best points that are not each other's neighbours, and compares the maxima
that it reaches on a finer summary.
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
from .solve import minimise_widening


class BaseSearchEffort(NamedTuple):
    """How much work a search over θ does."""

    n_lattice: int  # For a search in two dimensions at degree 10. So is `n_runs`.
    n_scanned: int  # How many points of the lattice are scanned, beyond `_SCANNED_SHARE` of it.
    n_runs: int  # How many of the scanned points start a local maximisation.
    max_steps: int
    tol: float  # In units of the total log-likelihood, as is `margin`.
    margin: float  # How far below the best a maximum may be and still be worth reaching.


# Time against the chance of missing the global maximum. The quick search only has to rank the
# degrees. benchmarks/density/search.py counts the misses of the thorough one, and
# benchmarks/density/waits.py compares both with searches that scan their whole lattice.
QUICK = BaseSearchEffort(n_lattice=48, n_scanned=5, n_runs=4, max_steps=3, tol=0.05, margin=0.5)
THOROUGH = BaseSearchEffort(190, n_scanned=18, n_runs=12, max_steps=15, tol=1e-3, margin=0.5)
# An estimated mode adds many maxima, some of them narrow and far apart. A model with one gets this
# search before it can be chosen.
EXHAUSTIVE = BaseSearchEffort(500, n_scanned=150, n_runs=30, max_steps=25, tol=1e-3, margin=1.0)
_SCANNED_SHARE = 0.05
# The multiple of `n_lattice` for each dimension of θ: again time against misses.
_LATTICE_BY_DIMENSION = {1: 0.25, 2: 1.0, 3: 1.3}
# Beyond this distance in θ from a warm start, the scan thins out. A smaller one resolves the maxima
# nearby better, and those further off worse.
_NEIGHBOURHOOD = 0.7
# An estimated mode has a maximum on each cluster of the data. The best base so far is scanned with
# this many modes, and this many start a run if they lie this multiple of `_LEAST_SEPARATION` apart.
# Again time against misses, which benchmarks/density/mode.py counts.
_N_SCANNED_MODES, _N_RIVAL_MODES, _MODE_SEPARATION = 10, 6, 2.0
# A quick search ends with its scan if that is this far, per row, below the likelihood needed. Less
# saves time on bases that do not suit the data, but may drop one that Newton's method would save.
_HOPELESS = 0.01
# The gap per row at which a scanned point is solved. Smaller ranks them better, and is slower.
_SCAN_GAP = 3e-2
# From this degree on the coarse summary can hide a maximum, so the slower medium one is scanned.
_DETAILED_DEGREE = 14
# There a cold solve is slower too, and most of all near the best maxima. With fewer iterations than
# this the scan ranks the points by how soon they converge; with more it only takes longer.
_DETAILED_ITERATIONS = 9
# So many warm starts get a run however they scan, since beside a narrow maximum the likelihood is
# low. Three are the best of a degree and of its two neighbours. Each more costs a run.
_N_FOLLOWED = 3
# The least distance in θ between starts. With less, runs repeat each other; with more, a maximum
# that lies close to another gets no start.
_LEAST_SEPARATION = 0.3
# How much, per row, the coarse summary may favour one maximum over another. A larger allowance
# carries more maxima to the fine summary, which takes time.
_COARSE_ERROR = 5e-4


@dataclass(eq=False)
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
    nested: NestedModels,
    degree: int,
    warm_starts: np.ndarray,
    effort: BaseSearchEffort,
    needed: float = -math.inf,
) -> CandidateModel:
    """Maximise the profile likelihood at one degree, starting also from `warm_starts`.

    No time is spent on a maximum that cannot reach the log-likelihood `needed`.
    """
    size = max(nested.fine.total, len(nested.fine))
    tol, margin = effort.tol / size, effort.margin / size
    fine, thorough = ProfileLikelihood(nested, degree, nested.fine), effort is not QUICK
    if nested.n_searched:
        ceiling = (nested.fine.constant - needed) / nested.fine.total
        maxima = _coarse_maxima(
            nested, degree, warm_starts, effort, tol, margin + _COARSE_ERROR, ceiling
        )
        # The loss errs by about the square of the gap.
        found = fine.evaluate(maxima.theta, maxima.factors[:, None], tol**0.5, 30)
        if thorough:
            found = fine.maximise(
                found.ranked(margin + _COARSE_ERROR), tol, margin / 10, 25, ceiling
            )
    else:
        found = fine.evaluate(np.empty((1, 0)), None, 1e-7, 200)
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
    ceiling: float,
) -> ProfilePoints:
    """Scan the coarse profile, and maximise it from its best points."""
    detailed = effort is not QUICK and degree >= _DETAILED_DEGREE
    profile = ProfileLikelihood(nested, degree, nested.medium if detailed else nested.coarse)
    lattice_share, run_share, n_iterations = _effort_multiples(
        degree - nested.lowest_degree, profile.cone.has_equality
    )
    size = math.ceil(effort.n_lattice * lattice_share * _LATTICE_BY_DIMENSION[nested.n_searched])
    theta = _points_to_scan(nested, degree, warm_starts, max(size, 4), effort.n_scanned)
    if detailed:
        n_iterations = max(n_iterations, _DETAILED_ITERATIONS)
    scan = profile.evaluate(theta, None, _SCAN_GAP, n_iterations)
    ranked = scan.ranked()
    if effort is QUICK and ranked.loss.min(initial=np.inf) > ceiling + _HOPELESS:
        return ranked.take(slice(1))
    chosen = _separated_points(ranked.theta, math.ceil(effort.n_runs * run_share))
    if nested.searches_mode:  # A peak on another cluster needs its own run, however it scans.
        modes = ranked.theta[:, -1:] / _MODE_SEPARATION
        chosen = sorted({*chosen, *_separated_points(modes, _N_RIVAL_MODES)})
    starts = ranked.take(chosen)
    if effort is QUICK:
        maxima = profile.maximise(starts, tol, margin, effort.max_steps, ceiling)
        return maxima.ranked().take(slice(1))
    followed = scan.take(slice(len(warm_starts[:_N_FOLLOWED])))
    starts = starts.joined(followed).ranked()
    starts = starts.take(~starts.dominated())
    maxima = profile.maximise(starts, tol, margin, effort.max_steps, ceiling).ranked(margin)
    # The best warm start goes on too, so that no error of the coarse summary can lose it.
    return maxima.take(slice(6)).joined(followed.take(slice(1)))


def _points_to_scan(
    nested: NestedModels, degree: int, warm_starts: np.ndarray, size: int, n_scanned: int
) -> np.ndarray:
    """Return the warm starts, and a lattice of `size` points that is thinned away from them."""
    lattice = nested.starting_points(_even_points(size, nested.n_searched), degree)
    if not len(warm_starts):
        return lattice
    # The best mode can jump from one degree to the next, so only the base's distance counts.
    differences = (lattice[:, None] - warm_starts)[:, :, : nested.coordinates.n_searched]
    squares = np.square(differences).sum(axis=2).min(axis=1) / _NEIGHBOURHOOD**2
    # Evenly spread numbers stand for random ones. Their slope is none of the lattice's own.
    draws = (np.arange(size) + 0.5) * math.sqrt(2) % 1
    order = np.argsort(draws * (1 + squares**2), kind="stable")
    parts = [warm_starts, lattice[order[: n_scanned + math.ceil(_SCANNED_SHARE * size)]]]
    if nested.searches_mode:
        unit = np.tile(_even_points(_N_SCANNED_MODES, 1), nested.n_searched)
        parts.append(nested.starting_points(unit, degree))
        parts[-1][:, :-1] = warm_starts[0, :-1]
    return np.concatenate(parts)


def _effort_multiples(n_free: int, has_equality: bool) -> tuple[float, float, int]:
    """Return the multiples of `n_lattice` and `n_runs` to use, and the scan's iterations."""
    relative_size = (n_free + 2) / 12  # The number of maxima grows with the degree.
    if not has_equality:
        return relative_size, min(max(relative_size, 0.6), 1.5), 5
    # The unimodal equality slows a cold solve, most of all at the best points, so the scan takes
    # fewer points and more iterations at each. At high degrees it shrinks further: steps cost
    # more there, and the maxima of the degree below are better starts anyway.
    return 0.5 / max(relative_size, 1.0), min(max(1.5 * relative_size, 1), 1.5 / relative_size), 20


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
def refine_theta(candidate: CandidateModel, tol: float = 1e-14) -> np.ndarray:
    """Return the candidate's best θ, by default as accurately as its derivatives allow."""
    nested = candidate.nested
    if not nested.n_searched:
        return np.empty(0)
    profile = ProfileLikelihood(nested, candidate.degree, nested.fine)
    start = profile.evaluate(candidate.maxima[:1], None, max(tol, 1e-8), 200)
    if not np.isfinite(start.loss[0]):
        return candidate.maxima[0]
    if profile.cone.can_widen:
        batch, factors = profile.batch(start.theta), start.factors[:, None]
        profile.cone, found = minimise_widening(profile.cone, batch, factors, 1e-10, 200)
        start = ProfilePoints(start.theta, found.factors, found.loss)
    return profile.maximise(start, tol, np.inf, 12).theta[0]
