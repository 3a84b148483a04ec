"""The adaptive base from its candidates: their average, with weights exp(score / temperature)."""

from __future__ import annotations

import numpy as np

from .._model.observations import Observations
from .kernels import NORMAL
from .layout import ColumnLayout
from .mixture import AdaptiveBase, WarpedMixture, merged
from .scores import BaseCandidate
from .warps import ArcsinhWarp

# Higher spreads the weights over more mixtures: steadier, but slower to evaluate and more biased.
_TEMPERATURE = 3.0
# The average keeps at most this many mixtures, each with at least this share of the best's weight.
_MOST_MIXTURES, _LEAST_WEIGHT = 16, 0.03
# It leaves out a mixture whose reach or excess moment tops the best's by more, for that mixture
# would decide the moments.
_MORE_REACH, _MORE_MOMENT = 1.0, 2.0
# A wide component with this many rows' weight bounds the loss on a new row far from all others. It
# costs as much in total log-likelihood.
_RESERVE_ROWS = 0.2


def average_weights(tried: list[BaseCandidate]) -> np.ndarray:
    """Return the weight of each candidate, given the best first. Most are 0."""
    weights = np.exp((np.array([c.score for c in tried]) - tried[0].score) / _TEMPERATURE)
    weights *= [candidate.reach <= tried[0].reach + _MORE_REACH for candidate in tried]
    weights *= [c.excess_moment <= tried[0].excess_moment + _MORE_MOMENT for c in tried]
    if tried[0].n_modes == 1:  # Even a small weight would leave its bump on the average.
        weights *= [candidate.n_modes == 1 for candidate in tried]
    weights[weights < _LEAST_WEIGHT] = 0.0
    weights[np.flatnonzero(weights)[_MOST_MIXTURES:]] = 0.0
    return weights / weights.sum()


def average_base(
    tried: list[BaseCandidate],
    weights: np.ndarray,
    layout: ColumnLayout,
    outliers: WarpedMixture | None,
    reserve: bool,
    data: Observations,
) -> AdaptiveBase:
    """Return the weighted sum of the candidates, the outliers, and with `reserve` a wide one."""
    parts = [(c.mixture(), weight) for c, weight in zip(tried, weights, strict=True) if weight]
    if outliers is not None:
        parts.append((outliers, outliers.weights.sum() / layout.counts.sum()))
    if reserve:
        low, median, high = layout.quantiles(0.05, 0.5, 0.95)
        warp, one = ArcsinhWarp(median, (high - low) / 2), np.ones(1)
        wide, n_rows = WarpedMixture(warp, NORMAL, 0 * one, 0.8 * one, one), layout.counts.sum()
        if data.is_truncated:  # In a far window, a small share of the population is most rows.
            own, others = (
                _weighted_sum(some, layout.support).log_mass(*data.windows.T)
                for some in ([(wide, 1.0)], parts)
            )
            n_rows = max(n_rows, data.window_counts @ np.exp(np.minimum(own - others, 600)))
        parts.append((wide, min(_RESERVE_ROWS / n_rows, 0.1)))
    return _weighted_sum(parts, layout.support)


def _weighted_sum(
    parts: list[tuple[WarpedMixture, float]], support: tuple[float, float]
) -> AdaptiveBase:
    total = sum(weight for _, weight in parts)
    mixtures = [mixture.with_mass(weight / total, *support) for mixture, weight in parts]
    return AdaptiveBase(merged(mixtures), *support)
