"""The global search over θ at one degree, and the choice among degrees and families.

The profile likelihood has many local maxima. A search scans the region that can hold one, climbs
from the best points that are not each other's neighbours, and compares the summits on a finer
summary. The summits of the degree below are starts too. The models are nested, so a higher degree
never ends with a lower likelihood.

When the degree is chosen by a criterion, every degree gets a quick search, and those that come
close to winning get the thorough one.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._family import Family
from ._profile import Points, Profile


class _Effort(NamedTuple):
    n_scanned: int  # For a search in two dimensions at degree 10.
    n_climbers: int
    max_steps: int
    tol: float  # In units of the total log-likelihood, as is `margin`.
    margin: float  # How far below the best a summit may be and still be worth reaching.


_QUICK = _Effort(n_scanned=24, n_climbers=3, max_steps=4, tol=0.05, margin=0.5)
_THOROUGH = _Effort(n_scanned=160, n_climbers=16, max_steps=25, tol=1e-3, margin=1.0)
_SCAN_GAP, _SCAN_ITERATIONS = 1e-2, 9
_NEIGHBOUR = 0.3
_COARSE_ERROR = 5e-4  # Per row: how much the coarse summary may favour one summit over another.
_CONTENDER = 2.5  # How much log-likelihood a quick search is assumed able to miss, at least.


@dataclass
class Candidate:
    """One model, and the best that the search has found for it."""

    family: Family
    degree: int
    summits: np.ndarray  # Values of θ, the best first.
    log_likelihood: float
    thorough: bool

    @property
    def n_parameters(self) -> int:
        return self.family.n_parameters(self.degree)

    def criterion(self, penalty: float) -> float:
        """Return -2 log-likelihood, plus `penalty` for each parameter."""
        return -2 * self.log_likelihood + penalty * self.n_parameters


def survey(
    ladders: list[tuple[Family, list[int]]], penalty: float | None, tick: Callable[[], object]
) -> list[Candidate]:
    """Search each family at each of its degrees, in order, and call `tick` after each.

    Without a `penalty` per parameter by which to tell the contenders, every search is thorough.
    """
    tried: list[Candidate] = []
    for family, degrees in ladders:
        seeds = np.empty((0, family.n_searched))
        for degree in degrees:
            tried.append(search(family, degree, seeds, _THOROUGH if penalty is None else _QUICK))
            seeds = tried[-1].summits
            tick()
    if penalty is not None:
        _deepen(tried, penalty)
    return tried


def _deepen(tried: list[Candidate], penalty: float) -> None:
    """Search thoroughly, best first, each candidate that a better search could make the winner."""
    margin = _CONTENDER
    while True:
        criteria = np.array([candidate.criterion(penalty) for candidate in tried])
        open_ = [i for i in np.argsort(criteria, kind="stable") if not tried[i].thorough]
        if not open_ or criteria[open_[0]] > criteria.min() + 2 * margin:
            return
        index = open_[0]
        quick = tried[index]
        beside = [c for c in tried[max(index - 1, 0) : index + 2] if c.family is quick.family]
        seeds = np.concatenate([candidate.summits for candidate in beside])
        tried[index] = search(quick.family, quick.degree, seeds, _THOROUGH)
        if math.isfinite(quick.log_likelihood):
            margin = max(margin, tried[index].log_likelihood - quick.log_likelihood)


@np.errstate(all="ignore")
def search(family: Family, degree: int, seeds: np.ndarray, effort: _Effort) -> Candidate:
    """Maximise the profile likelihood at one degree, starting also from `seeds`."""
    size = max(family.fine.total, len(family.fine))
    tol, margin = effort.tol / size, effort.margin / size
    fine = Profile(family, degree, family.fine)
    if family.n_searched:
        summits = _explore(family, degree, seeds, effort, tol, margin + _COARSE_ERROR)
        # The best seed is solved from cold, so that no summary's error can lose it.
        summits = summits.take(slice(4 if effort is _THOROUGH else 1))
        found = fine.evaluate(summits.theta, summits.factors[:, None], 1e-5, 30)
        if len(seeds) and effort is _THOROUGH:
            kept = fine.evaluate(seeds[:1], None, 1e-7, 60, found.loss.min(initial=np.inf))
            found = Points(*map(np.concatenate, zip(found, kept, strict=True)))
        if effort is _THOROUGH:
            found = fine.climb(found.ranked(margin + _COARSE_ERROR), 1e-2 * tol, margin / 10, 25)
    else:
        found = fine.evaluate(np.empty((1, 0)), None, 1e-7, 200)
    found = found.ranked()
    loss = found.loss.min(initial=np.inf)
    log_likelihood = float(family.fine.constant - family.fine.total * loss)
    thorough = effort is _THOROUGH or not family.n_searched
    return Candidate(family, degree, found.theta, log_likelihood, thorough)


def _explore(
    family: Family, degree: int, seeds: np.ndarray, effort: _Effort, tol: float, margin: float
) -> Points:
    """Scan the coarse profile, and climb from its most promising points."""
    profile = Profile(family, degree, family.coarse)
    richness = (degree - family.lowest + 2) / 12
    n_scanned = math.ceil(effort.n_scanned * richness * [0.2, 1, 1.5][family.n_searched - 1])
    unit = _even_points(n_scanned, family.n_searched)
    theta = np.concatenate([seeds, family.scatter(unit, degree)])
    scan = profile.evaluate(theta, None, _SCAN_GAP, _SCAN_ITERATIONS)
    ranked = scan.ranked()
    starts = ranked.take(_apart(ranked.theta, math.ceil(effort.n_climbers * min(richness, 1.5))))
    return profile.climb(starts, tol, margin, effort.max_steps).ranked(margin)


def _apart(theta: np.ndarray, count: int) -> list[int]:
    """Choose up to `count` points in their order, skipping the neighbours of those chosen."""
    chosen: list[int] = []
    available = np.ones(len(theta), dtype=bool)
    while len(chosen) < count and available.any():
        chosen.append(int(available.argmax()))
        available &= np.square(theta - theta[chosen[-1]]).sum(axis=1) > _NEIGHBOUR**2
    return chosen


@functools.cache
def _even_points(count: int, size: int) -> np.ndarray:
    """Return points that fill the unit cube evenly: a lattice with irrational slopes."""
    slopes = {1: [], 2: [(math.sqrt(5) - 1) / 2], 3: [0.7548776662466927, 0.5698402909980532]}[size]
    index = np.arange(count) + 0.5
    return np.column_stack([index / count, *(index * slope % 1 for slope in slopes)])


@np.errstate(all="ignore")
def polish(candidate: Candidate) -> np.ndarray:
    """Return the candidate's best θ, to all the accuracy that its derivatives allow."""
    family = candidate.family
    if not family.n_searched:
        return np.empty(0)
    profile = Profile(family, candidate.degree, family.fine)
    start = profile.evaluate(candidate.summits[:1], None, 1e-8, 200)
    return profile.climb(start, 1e-14, np.inf, 12).theta[0]
