"""The search over degrees, and over the sequences of nested models that the constraints allow.

The maxima over θ at one degree are starts for the next. The models are nested, so a higher degree
never ends with a lower likelihood. When a criterion chooses the degree, every degree gets a quick
search over θ, and those that may beat the best get the thorough one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._model.nested_models import NestedModels
from .._model.observations import Observations
from .base_search import (
    EXHAUSTIVE,
    QUICK,
    THOROUGH,
    BaseSearchEffort,
    CandidateModel,
    log_likelihood_on,
    search_base,
)

# A degree is searched thoroughly if its quick search is within a margin of the best. The margin, in
# log-likelihood, is the first number, plus the second times √rows at lower degrees. Wider margins
# take longer, and choose a wrong degree less often.
_NOISE_MARGIN, _MISFIT_MARGIN = 3.0, 0.025
# Degrees are added until the highest is this far past every one whose criterion is within the
# second number of the best. More finds a late improvement, at the cost of the slowest fits.
_PATIENCE, _NEARLY_BEST = 6, 2.0
# A thorough search that takes the lead by a gain of this much log-likelihood had centred its scan
# on the wrong maximum, and is repeated around the new one. With less, more repeats find nothing.
_LARGE_GAIN = 1.0


class UntiedRows(NamedTuple):
    """The rows that choose among the degrees above `tied_limit`, in the search's units."""

    rows: Observations
    tied_limit: int


class DegreeSearch:
    """The search through one sequence of nested models: its degrees, and those tried so far."""

    def __init__(self, nested: NestedModels, degrees: list[int]) -> None:
        self.nested, self.degrees = nested, degrees
        self.tried: list[CandidateModel] = []
        self.untied: UntiedRows | None = None
        self.final_effort = EXHAUSTIVE if nested.searches_mode else THOROUGH

    def search_next(self, effort: BaseSearchEffort, needed: float = -math.inf) -> None:
        """Search the next degree. See `search_base` for `needed`."""
        warm_starts = self.tried[-1].maxima if self.tried else np.empty((0, self.nested.n_searched))
        self.tried.append(
            search_base(self.nested, self.degrees[len(self.tried)], warm_starts, effort, needed)
        )
        self._propagate_maxima()

    def search_again(self, position: int, needed: float) -> None:
        """Search one degree again, thoroughly, with the maxima of its neighbours as starts."""
        neighbours = [
            self.tried[position],
            *self.tried[max(position - 1, 0) : position],
            *self.tried[position + 1 :][:1],
        ]
        warm_starts = np.concatenate(  # The best maximum of each comes first.
            [other.maxima[part] for part in (slice(1), slice(1, None)) for other in neighbours]
        )
        before = self.tried[position]
        # The final effort is kept for a degree that comes close to `needed` without it.
        close = needed - _NOISE_MARGIN
        effort = THOROUGH if before.log_likelihood < close else self.final_effort
        self.tried[position] = found = search_base(
            self.nested, self.degrees[position], warm_starts, effort, needed
        )
        gain = found.log_likelihood - before.log_likelihood if len(before.maxima) else 0.0
        found.missed = before.missed + gain
        if effort is not self.final_effort:
            found.thorough = found.log_likelihood < close
        elif effort is THOROUGH:
            found.thorough = gain < _LARGE_GAIN or found.log_likelihood < needed
        self._propagate_maxima()

    def may_reach(self, position: int, needed: float, margin: float) -> bool:
        """Tell whether a thorough search of one degree may reach the log-likelihood `needed`.

        The next degree's maximum bounds this one's. If it has terms to spare, this degree has a
        narrow maximum nearly as high, which a quick search from below can miss by any amount.
        """
        candidate, *above = self.tried[position : position + 2]
        return not candidate.log_likelihood + margin < needed or any(
            other.thorough and other.log_likelihood > needed for other in above
        )

    def is_rising(self, rivals: list[CandidateModel], penalty: float) -> bool:
        """Tell whether one of the last degrees is nearly the best of the models up to its size.

        Rivals of higher degrees do not count, or the first base to go on would stop all others.
        """
        top = self.tried[-1].degree
        if top == self.degrees[-1]:
            return False
        least = min(rival.criterion(penalty) for rival in rivals if rival.degree <= top)
        recent = (candidate for candidate in self.tried if candidate.degree > top - _PATIENCE)
        return any(candidate.criterion(penalty) <= least + _NEARLY_BEST for candidate in recent)

    def limit_by(
        self, untied: UntiedRows, penalty: float, on_progress: Callable[[], object]
    ) -> None:
        """Drop the degrees that only the tied rows gain by: those would go to a spike on them."""
        n_allowed = max(sum(degree <= untied.tied_limit for degree in self.degrees), 1)
        least = math.inf
        for position, degree in enumerate(self.degrees):
            if degree > self.degrees[n_allowed - 1] + 2 * _PATIENCE:
                break
            self.search_next(QUICK)
            on_progress()
            candidate = self.tried[-1]
            log_likelihood = log_likelihood_on(candidate, untied.rows)
            if (criterion := penalty * candidate.n_parameters - 2 * log_likelihood) < least:
                least, n_allowed = criterion, max(n_allowed, position + 1)
        del self.degrees[n_allowed:], self.tried[n_allowed:]

    def reject(self, candidate: CandidateModel) -> None:
        """Rule out a candidate, and the higher degrees that only repeat it."""
        repeats = [other for other in self.tried if other.maxima is candidate.maxima]
        for other in repeats:
            if other.degree >= candidate.degree:
                other.maxima, other.log_likelihood = other.maxima[:0], -math.inf
                other.thorough = other.settled = True

    def highest_candidate(self) -> CandidateModel:
        """Return the candidate of the highest degree, unless that only repeats the lowest.

        The lowest model ignores the mode in its θ, so that θ may be infeasible at a higher degree.
        """
        lowest, highest = self.tried[0], self.tried[-1]
        if highest.settled:  # If it was rejected, the next best of its model is a lower degree.
            highest = next((c for c in reversed(self.tried) if len(c.maxima)), highest)
        inherited = highest.log_likelihood <= lowest.log_likelihood
        ignores_mode = self.nested.searches_mode and not self.nested.lowest_is_constant
        return lowest if inherited and ignores_mode else highest

    def _propagate_maxima(self) -> None:
        """Pass each maximum up to higher degrees that found less, since their models hold it."""
        for below, above in zip(self.tried, self.tried[1:], strict=False):
            if below.log_likelihood > above.log_likelihood and not above.settled:
                above.maxima, above.log_likelihood = below.maxima, below.log_likelihood


def search_all(searches: Iterable[DegreeSearch], on_progress: Callable[[], object]) -> None:
    """Search every degree thoroughly, and call `on_progress` after each."""
    for search in searches:
        for degree in search.degrees[len(search.tried) :]:
            search.search_next(search.final_effort if degree == search.degrees[-1] else THOROUGH)
            on_progress()


def search_best(
    searches: list[DegreeSearch],
    penalty: float,
    always_tried: int,
    on_progress: Callable[[], object],
) -> None:
    """Find the best criterion. Degrees above `always_tried` are tried only near the best.

    A later call takes up the search again, as is needed once a candidate has been rejected.
    """
    for search in searches:
        if search.untied is not None and not search.tried:
            search.limit_by(search.untied, penalty, on_progress)
    # All bases go through the degrees together, so that it soon shows which are far behind.
    pending = [
        (degree, search)
        for search in searches
        for degree in search.degrees[len(search.tried) :]
        if degree <= max(always_tried, search.degrees[0])
    ]
    least = math.inf
    for degree, search in sorted(pending, key=lambda pair: pair[0]):
        to_win = (penalty * search.nested.n_parameters(degree) - least) / 2
        search.search_next(QUICK, to_win - _NOISE_MARGIN)
        least = min(least, search.tried[-1].criterion(penalty))
        on_progress()
    while True:
        ranked = [(candidate, search) for search in searches for candidate in search.tried]
        ranked.sort(key=lambda pair: pair[0].criterion(penalty))
        candidates = [candidate for candidate, _ in ranked]
        if rising := [search for search in searches if search.is_rising(candidates, penalty)]:
            min(rising, key=lambda search: search.tried[-1].degree).search_next(QUICK)
            on_progress()
            continue
        best, (above, below) = candidates[0], _margins(candidates)
        for candidate, search in ranked:
            position = search.degrees.index(candidate.degree)
            margin = above if candidate.degree > best.degree else below
            to_win = (penalty * candidate.n_parameters - best.criterion(penalty)) / 2
            if not candidate.thorough and search.may_reach(position, to_win, margin):
                search.search_again(position, to_win)
                on_progress()
                break
        else:
            return


def _margins(ranked: list[CandidateModel]) -> tuple[float, float]:
    """Estimate how much log-likelihood a quick search may miss above the best degree, and below.

    At higher degrees the local maxima all fit, and differ by noise. At lower degrees they differ in
    lack of fit, which grows with the rows. Each margin is raised to the largest gain that a
    thorough search has made over a quick one: at higher degrees for the first, at any for the
    second.
    """
    best = ranked[0]
    above = max(_NOISE_MARGIN, *(c.missed for c in ranked if c.degree >= best.degree))
    misfit = _NOISE_MARGIN + _MISFIT_MARGIN * math.sqrt(best.nested.warped.total)
    return above, max(misfit, *(candidate.missed for candidate in ranked))
