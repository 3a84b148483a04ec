"""The search with a roughness penalty, which takes the place of the search over degrees.

Each smoothing gets one degree, high enough for more terms to change little, and θ maximises the
penalised likelihood. Smoothings and bases are compared by the criterion, with the likelihood itself
and an effective number of parameters. That is about how much lower the log-likelihood would be if
each row were left out of its own fit: -Σ log(1 - h_i), with the leverage h_i = g_iᵀ H⁻¹ g_i. Here
g_i is the row's gradient in the factor, and H the Hessian of the total penalised loss. Without a
penalty, and with many rows, it counts the polynomial's coefficients.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._model.nested_models import NestedModels
from .._model.roughness import SMOOTHINGS, useful_degree
from .base_search import QUICK, THOROUGH, BaseSearchEffort, CandidateModel, search_base
from .degree_search import DegreeSearch
from .low_rank_newton import FactorDerivatives
from .profile_likelihood import ProfileLikelihood
from .settings import PolynomialSettings

# Smoothings are tried until this many in a row have not improved the criterion. More finds a late
# improvement, at the cost of the slowest fits.
_PATIENCE = 3
# Below this penalty on its highest term, a fit hardly differs from the one without a penalty.
_LEAST_PENALTY = 0.03


@dataclass(eq=False)
class SmoothedCandidate(CandidateModel):
    """A penalised model. Its `log_likelihood` is without the penalty."""

    penalty: float = 0.0
    n_effective: float = 0.0

    @property
    def n_parameters(self) -> float:
        return self.n_effective

    @property
    def objective(self) -> float:
        """The penalised log-likelihood."""
        return self.log_likelihood - self.penalty


def search_smoothings(
    searches: list[DegreeSearch],
    settings: PolynomialSettings,
    parameter_cost: float,
    on_progress: Callable[[], object],
) -> list[CandidateModel]:
    """Return the feasible candidates: for each base and smoothing, the best that was found."""
    best: dict[tuple[str, float], SmoothedCandidate] = {}
    for search in searches:
        for found in _search_one(search, settings, parameter_cost):
            key = found.nested.base.name, found.nested.smoothing
            rival = best.setdefault(key, found)
            if found.objective > rival.objective + 1e-7:
                best[key] = found
        on_progress()
    return [candidate for candidate in best.values() if len(candidate.maxima)]


def _search_one(
    search: DegreeSearch, settings: PolynomialSettings, parameter_cost: float
) -> list[SmoothedCandidate]:
    """Lower the smoothing step by step, and search the best one again, thoroughly."""
    no_starts = np.empty((0, search.nested.n_searched))
    starts = search_base(search.nested, search.degrees[0], no_starts, QUICK).maxima
    found: list[SmoothedCandidate] = []
    for smoothing in SMOOTHINGS.tolist() if settings.smoothing is None else [settings.smoothing]:
        degree = _degree(search, settings, smoothing)
        found.append(_fit(search.nested.smoothed(smoothing), degree, starts, QUICK))
        starts = found[-1].maxima if len(found[-1].maxima) else starts
        at = int(np.argmin([candidate.criterion(parameter_cost) for candidate in found]))
        if len(found) > at + _PATIENCE or smoothing * (degree / 2) ** 3 < _LEAST_PENALTY:
            break
    if not found[at].thorough:  # Without starts, the scan covers the whole region.
        again = _fit(found[at].nested, found[at].degree, no_starts, THOROUGH)
        found[at] = max(again, found[at], key=lambda candidate: candidate.objective)
    return found


def _degree(search: DegreeSearch, settings: PolynomialSettings, smoothing: float) -> int:
    """Return the degree that goes with a smoothing."""
    if settings.degree is not None:
        return search.degrees[-1]
    # At the other parity, an interval's cone leaves one more term unpenalised.
    monotone = search.nested.constraints.shape in ("decreasing", "increasing")
    limit = search.nested.lowest_degree + monotone + useful_degree(smoothing)
    limit = min(limit, math.inf if search.untied is None else search.untied.tied_limit)
    allowed = [degree for degree in search.degrees if degree <= limit] or search.degrees[:1]
    return max(allowed[-2:], key=lambda degree: (degree % 2 == monotone, degree))


@np.errstate(all="ignore")
def _fit(
    nested: NestedModels, degree: int, starts: np.ndarray, effort: BaseSearchEffort
) -> SmoothedCandidate:
    """Maximise the penalised likelihood over θ, and measure the penalty and the parameters."""
    found = search_base(nested, degree, starts, effort)
    profile = ProfileLikelihood(nested, degree, nested.fine)
    best = found.maxima[:1]
    point = profile.evaluate(best, None, 1e-8, 200) if len(best) else None
    if point is None or not np.isfinite(point.loss[0]):
        return SmoothedCandidate(nested, degree, best[:0], -math.inf, True)
    at = FactorDerivatives(profile.cone, profile.batch(best), point.factors)
    # The cost is 1: the mass, and the last variable.
    penalty = -nested.fine.total * math.log1p(-at.variables[0, 0, -1])
    n_effective = _effective_coefficients(at, profile.data.all_counts)
    n_effective += nested.coordinates.n_estimated
    n_effective += nested.searches_mode and profile.cone.has_equality
    return SmoothedCandidate(
        nested,
        degree,
        found.maxima,
        found.log_likelihood + penalty,
        found.thorough,
        penalty=penalty,
        n_effective=n_effective,
    )


def _effective_coefficients(at: FactorDerivatives, counts: np.ndarray) -> float:
    """Return -Σ log(1 - h_i) over the rows, less the 1 that the scale of the factor adds."""
    slopes = at.jacobian @ at.batch.rows * np.sqrt(np.abs(at.batch.weights)) / at.likelihoods
    if at.batch.equality is not None:
        slopes = np.pad(slopes, [(0, 0), (0, 1), (0, 0)])
    repeats = np.maximum(np.abs(counts), 1.0)
    leverages = (slopes * at.solve(slopes))[0].sum(axis=0) / repeats
    if (counts < 0).any():  # A row's gradient is then a difference, so only the sum is known.
        return max(float(np.sign(counts) * repeats @ leverages) - 1, 0.0)
    return max(float(-repeats @ np.log1p(-np.minimum(leverages, 0.99))) - 1, 0.0)
