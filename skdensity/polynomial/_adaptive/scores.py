"""The score by which fitted mixtures are compared.

It is the penalised log-likelihood, less costs for the mixture's parameters, components, modes and
reach. The likelihood hardly sees a tail beyond the rows, which yet decides the moments. So the
*reach* measures that tail: it is the log of how many times farther out the mixture puts its last
`_REMOTE_ROWS` expected rows than a power law through the outer rows would.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .families import MixtureFamily
from .layout import ColumnLayout
from .mixture import WarpedMixture
from .mixture_newton import WarpedRows, component_densities, penalty

# What must be gained in log-likelihood by a parameter of one component or its warp, by a further
# mode, by having several components, and by each further one, per unit of log rows. Lower costs
# follow real detail sooner, and chance too.
_PARAMETER_COST, _MODE_COST, _MIXTURE_COST, _COMPONENT_COST = 1.3, 0.7, 2.0, 0.3
# With fewer, the reach looks farther out, where the outer rows say less.
_REMOTE_ROWS = 1e-4
# The cost of a unit of reach, and the most in all. More shortens a tail that really is a power.
_REACH_COST, _MOST_REACH_COST = 0.4, 3.0


class BaseCandidate(NamedTuple):
    """A fitted mixture. `parameters` has a row (loc, log scale, log weight) for each component."""

    family: MixtureFamily
    parameters: np.ndarray
    log_likelihood: float
    n_parameters: float
    n_modes: int
    reach: float
    excess_moment: float  # The log of its fourth moment over the last row's power, if positive.
    score: float

    def mixture(self) -> WarpedMixture:
        """Return the mixture, not yet scaled to the support."""
        locs, log_scales, log_weights = self.parameters.T
        warp, kernel = self.family[:2]
        return WarpedMixture(warp, kernel, locs.copy(), np.exp(log_scales), np.exp(log_weights))


class MixtureScorer:
    """The scores of one column's mixtures."""

    def __init__(self, layout: ColumnLayout, n_rows: float, criterion_cost: float) -> None:
        """What `criterion_cost` exceeds Akaike's 1 by is added to the cost of every parameter."""
        self.n_rows, self.unbounded = n_rows, np.isinf(layout.support)
        self.extra_cost = max(criterion_cost - 1, 0.0)
        self.own_reaches = -math.log(_REMOTE_ROWS) * layout.tail_exponents()

    def candidates(
        self,
        families: list[MixtureFamily],
        rows: WarpedRows,
        parameters: np.ndarray,
        objectives: np.ndarray,
    ) -> list[BaseCandidate]:
        """Score the results of `maximise`, and leave out those that failed."""
        n_modes, (reaches, moments) = (
            _count_modes(rows, parameters),
            self._tails(families, rows, parameters),
        )
        n_single = 2 + np.array([family.n_parameters for family in families])
        n_added = parameters.shape[1] - 1
        n_parameters = n_single + 3 * n_added
        scores = objectives - _PARAMETER_COST * n_single - self.extra_cost * n_parameters
        scores -= _MODE_COST * n_modes + np.minimum(_REACH_COST * reaches, _MOST_REACH_COST)
        if n_added:
            scores -= _MIXTURE_COST + _COMPONENT_COST * math.log(self.n_rows) * n_added
        log_likelihoods = objectives + penalty(rows, parameters)
        fields = families, parameters, log_likelihoods, n_parameters, n_modes, reaches, moments
        found = map(BaseCandidate._make, zip(*fields, scores, strict=True))
        return [candidate for candidate in found if math.isfinite(candidate.score)]

    def _tails(
        self, families: list[MixtureFamily], rows: WarpedRows, parameters: np.ndarray
    ) -> np.ndarray:
        """Return each mixture's reach and excess moment. Only an unbounded log axis has any."""
        locs, log_scales, log_weights = parameters.transpose(2, 0, 1)
        log_tails = np.minimum(math.log(_REMOTE_ROWS / self.n_rows) - log_weights, -1.0)
        scales = np.exp(log_scales)
        # The first axis runs over the two sides.
        outward = np.array([rows.points[:, :1] - locs, locs - rows.points[:, -1:]])
        far = rows.by_kernel(lambda k, p: [k.far_point(p, False), k.far_point(p, True)], log_tails)
        reaches = outward + far * scales - self.own_reaches[:, None, None]
        powers = rows.by_kernel(
            lambda k, t: [k.log_generating(-t), k.log_generating(t)], 4 * scales
        )
        moments = 4 * outward + powers + log_weights
        counted = self.unbounded & [family.warp.logarithmic_tails for family in families]
        return np.where(counted.T[..., None], [reaches, moments], 0.0).max(axis=(1, 3), initial=0.0)


def _count_modes(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Count each mixture's peaks over the points, on the data's axis."""
    steps = np.diff(np.log(component_densities(rows, parameters).sum(axis=1)) + rows.log_slopes)
    rises = np.ones((len(steps), steps.shape[1] + 2), dtype=bool)
    rises[:, 1:-1], rises[:, -1] = steps > 1e-9, False
    return (rises[:, :-1] & ~rises[:, 1:]).sum(axis=1)
