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
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._family import Family
from ._profile import Points, Profile


class _Effort(NamedTuple):
    n_scanned: int  # For a search in two dimensions at degree 10. So is `n_climbers`.
    n_climbers: int
    max_steps: int
    tol: float  # In units of the total log-likelihood, as is `margin`.
    margin: float  # How far below the best a summit may be and still be worth reaching.


_QUICK = _Effort(n_scanned=32, n_climbers=4, max_steps=7, tol=0.05, margin=0.5)
_THOROUGH = _Effort(n_scanned=190, n_climbers=22, max_steps=25, tol=1e-3, margin=1.0)
_SCANNED_BY_DIMENSION = {1: 0.25, 2: 1.0, 3: 1.3}
_SCAN_GAP = 1e-2
_DETAILED_DEGREE = 14  # From here on the coarse summary is sparse enough to hide a maximum.
_NEIGHBOUR = 0.3  # In units of θ.
_COARSE_ERROR = 5e-4  # Per row: how much the coarse summary may favour one summit over another.
_NOISE, _MISFIT = 3.0, 0.025  # See `_margins`.
_PATIENCE = 6  # A ladder is extended until it is this many degrees past the winner.


@dataclass
class Candidate:
    """One model, and the best that the search has found for it."""

    family: Family
    degree: int
    summits: np.ndarray  # Values of θ, the best first. Empty if the model is infeasible.
    log_likelihood: float
    thorough: bool
    missed: float = 0.0  # What the thorough search added to a quick one.

    @property
    def n_parameters(self) -> int:
        return self.family.n_parameters(self.degree)

    def criterion(self, penalty: float) -> float:
        """Return -2 log-likelihood, plus `penalty` for each parameter."""
        return -2 * self.log_likelihood + penalty * self.n_parameters


class Ladder:
    """A family's degrees, ascending, and the candidates of those that have been searched."""

    def __init__(self, family: Family, degrees: list[int]) -> None:
        self.family, self.degrees = family, degrees
        self.tried: list[Candidate] = []

    def extend(self, effort: _Effort) -> None:
        """Search the next degree."""
        seeds = self.tried[-1].summits if self.tried else np.empty((0, self.family.n_searched))
        self.tried.append(_search(self.family, self.degrees[len(self.tried)], seeds, effort))
        self._inherit()

    def deepen(self, rung: int) -> None:
        """Search one degree again, thoroughly, with the summits of its neighbours as starts."""
        beside = [
            self.tried[rung],
            *self.tried[max(rung - 1, 0) : rung],
            *self.tried[rung + 1 :][:1],
        ]
        seeds = np.concatenate([candidate.summits for candidate in beside])
        before = self.tried[rung].log_likelihood
        self.tried[rung] = found = _search(self.family, self.degrees[rung], seeds, _THOROUGH)
        found.missed = found.log_likelihood - before if math.isfinite(before) else 0.0
        self._inherit()

    def top(self) -> Candidate:
        """Return the highest degree, unless it holds only the lowest, whose θ has no true mode."""
        lowest, highest = self.tried[0], self.tried[-1]
        inherited = highest.log_likelihood <= lowest.log_likelihood
        return (
            lowest if inherited and self.family.searches_mode and not self.family.level else highest
        )

    def _inherit(self) -> None:
        """A model holds all those below it, and so the best that they have found."""
        for below, above in zip(self.tried, self.tried[1:], strict=False):
            if below.log_likelihood > above.log_likelihood:
                above.summits, above.log_likelihood = below.summits, below.log_likelihood


def search_all(ladders: Iterable[Ladder], tick: Callable[[], object]) -> None:
    """Search every degree of the ladders thoroughly, and call `tick` after each."""
    for ladder in ladders:
        for _ in ladder.degrees:
            ladder.extend(_THOROUGH)
            tick()


def search_best(
    ladders: list[Ladder], penalty: float, assured: int, tick: Callable[[], object]
) -> None:
    """Find the best criterion. Degrees above `assured` are tried only while they keep winning."""
    for ladder in ladders:
        for _ in range(max(sum(degree <= assured for degree in ladder.degrees), 1)):
            ladder.extend(_QUICK)
            tick()
    while True:
        rungs = [(candidate, ladder) for ladder in ladders for candidate in ladder.tried]
        rungs.sort(key=lambda pair: pair[0].criterion(penalty))
        best, leader = rungs[0]
        unfinished = len(leader.tried) < len(leader.degrees)
        if unfinished and leader.tried[-1].degree < best.degree + _PATIENCE:
            leader.extend(_QUICK)
            tick()
            continue
        above, below = _margins([candidate for candidate, _ in rungs])
        for candidate, ladder in rungs:
            margin = above if candidate.degree > best.degree else below
            behind = (candidate.criterion(penalty) - best.criterion(penalty)) / 2
            if not candidate.thorough and not behind > margin:
                ladder.deepen(ladder.degrees.index(candidate.degree))
                break
        else:
            return


def _margins(ranked: list[Candidate]) -> tuple[float, float]:
    """Guess how much log-likelihood a quick search may miss above the best degree, and below it.

    Above it, the maxima differ by noise. Below it, they differ in how badly they fit, which shows
    more with more rows. Either margin grows to the largest miss that has been seen to bear on it.
    """
    best = ranked[0]
    above = max(_NOISE, *(c.missed for c in ranked if c.degree >= best.degree))
    misfit = _NOISE + _MISFIT * math.sqrt(best.family.warped.total)
    return above, max(misfit, *(candidate.missed for candidate in ranked))


@np.errstate(all="ignore")
def _search(family: Family, degree: int, seeds: np.ndarray, effort: _Effort) -> Candidate:
    """Maximise the profile likelihood at one degree, starting also from `seeds`."""
    size = max(family.fine.total, len(family.fine))
    tol, margin = effort.tol / size, effort.margin / size
    fine, thorough = Profile(family, degree, family.fine), effort is _THOROUGH
    if family.n_searched:
        summits = _explore(family, degree, seeds, effort, tol, margin + _COARSE_ERROR)
        summits = summits.take(slice(6 if thorough else 1))
        found = fine.evaluate(summits.theta, summits.factors[:, None], 1e-5, 30)
    else:
        found = fine.evaluate(np.empty((1, 0)), None, 1e-7, 200)
    if family.n_searched and thorough:
        # The best seed is tried again here, so that no error of the coarse summary can lose it.
        kept = fine.evaluate(seeds[:1], None, 1e-7, 100, found.loss.min(initial=np.inf))
        found = Points(*map(np.concatenate, zip(found, kept, strict=True)))
        found = fine.climb(found.ranked(margin + _COARSE_ERROR), 1e-2 * tol, margin / 10, 25)
    found = found.ranked()
    log_likelihood = family.fine.constant - family.fine.total * found.loss.min(initial=np.inf)
    complete = thorough or not family.n_searched
    return Candidate(family, degree, found.theta, float(log_likelihood), complete)


def _explore(
    family: Family, degree: int, seeds: np.ndarray, effort: _Effort, tol: float, margin: float
) -> Points:
    """Scan the coarse profile, and climb from its most promising points."""
    detailed = effort is _THOROUGH and degree >= _DETAILED_DEGREE
    profile = Profile(family, degree, family.medium if detailed else family.coarse)
    scanned, climbing, n_iterations = _breadth(degree - family.lowest, profile.cone.has_equality)
    n_scanned = math.ceil(effort.n_scanned * scanned * _SCANNED_BY_DIMENSION[family.n_searched])
    unit = _even_points(max(n_scanned, 4), family.n_searched)
    theta = np.concatenate([seeds, family.scatter(unit, degree)])
    scan = profile.evaluate(theta, None, _SCAN_GAP, n_iterations).ranked()
    starts = scan.take(_apart(scan.theta, math.ceil(effort.n_climbers * climbing)))
    return profile.climb(starts, tol, margin, effort.max_steps).ranked(margin)


def _breadth(n_free: int, has_equality: bool) -> tuple[float, float, int]:
    """Return the shares of an effort's points and climbers to use, and the scan's iterations."""
    richness = (n_free + 2) / 12  # Maxima multiply with the degree.
    if not has_equality:
        return richness, min(richness, 1.5), 7
    # Flanks that must meet slow a cold solve, most of all at the best points, so fewer are solved
    # further. At high degrees steps are dear, and the summits from below are the better starts.
    return 0.5 / max(richness, 1.0), min(max(richness, 0.5), 1 / richness), 20


def _apart(theta: np.ndarray, count: int) -> list[int]:
    """Choose up to `count` points in their order, skipping the neighbours of those chosen."""
    chosen: list[int] = []
    available = np.ones(len(theta), dtype=bool)
    while len(chosen) < count and available.any():
        chosen.append(int(available.argmax()))
        available &= np.square(theta - theta[chosen[-1]]).sum(axis=1) > _NEIGHBOUR**2
    return chosen


@functools.lru_cache(maxsize=256)
def _even_points(count: int, size: int) -> np.ndarray:
    """Return points that fill the unit cube evenly: a lattice with irrational slopes."""
    # The powers of the reciprocals of the golden ratio and of the plastic number.
    slopes = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}[size]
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
