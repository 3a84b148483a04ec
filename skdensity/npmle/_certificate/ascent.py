"""Local ascent of the mean likelihood ratio S, from many starts at once.

The starts go up log S by trust-region Newton steps, and are merged as they meet. Most of them lead
to an atom, whose own ascent finds that peak. So where there are many, a rough ascent comes first,
and drops each start once it is plain that it leads to an atom.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._likelihoods import row_sums
from .._data.grouping import label_cells, nearest_neighbours, nearest_points, squared_lengths
from .._data.sample import ArrangedSample
from .gradient_function import RatioDerivatives, mean_ratio_derivatives, ratio_blocks
from .trust_region import Steps, conjugate_gradient_steps, exact_steps

_MAX_STEPS = 60  # More steps finish the slowest ascents, at a pass over the rows each.
# Above this, Hessians cost so much that steps of mean shift, though slower to converge, come first.
MANY_DIMENSIONS = 12
# A start leads to an atom if the top of its quadratic model is this much nearer to the atom than
# the start is, and within this many widths of it. A larger share ends ascents sooner, and could
# hide a second peak beside the atom from the starts around it.
_CONTRACTION = 0.3
_FEW_STARTS = 500  # Fewer are all followed to the end, which costs less than a rough ascent.
_ROUGH_RISE = 1e-5  # The least rise of log S that single precision can be trusted to show.


def ascend_to_peaks(
    sample: ArrangedSample,
    log_marginal: np.ndarray,
    atoms: np.ndarray,
    at_atoms: RatioDerivatives,
    starts: np.ndarray,
    tol: float,
    thorough: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the local maxima of S that `atoms` and `starts` lead to, and S there."""
    starts = sample.clip_to_box(starts)
    ascent = _Ascent(sample, log_marginal, thorough, 1e-3 * tol)
    if sample.rows.mean_shift and starts.size and starts.shape[1] > MANY_DIMENSIONS:
        starts = _mean_shift(sample.in_single_precision(), log_marginal, starts, ascent.spacing)
    if len(starts) > _FEW_STARTS:
        rough = _Ascent(sample.in_single_precision(), log_marginal, thorough, _ROUGH_RISE)
        tops = conjugate_gradient_steps(sample.box, atoms, at_atoms, np.ones(len(atoms))).tops
        starts, _ = rough.run(starts, rough.derivatives(starts), conjugate_gradient_steps, tops)
    points, derivatives = atoms, at_atoms
    if len(starts):
        points = np.concatenate([atoms, starts])
        derivatives = RatioDerivatives.join([at_atoms, ascent.derivatives(starts)])
    return _highest_among_neighbours(*ascent.run(points, derivatives, exact_steps), ascent.spacing)


class _Ascent:
    """Steps of many points up log S, each until it expects to rise by less than `least_rise`."""

    def __init__(
        self, sample: ArrangedSample, log_marginal: np.ndarray, thorough: bool, least_rise: float
    ) -> None:
        self._sample, self._log_marginal = sample, log_marginal
        self._thorough, self._least_rise = thorough, least_rise
        self._height_accuracy, self.spacing = (0.003, 0.1) if thorough else (0.05, 0.25)

    def derivatives(self, points: np.ndarray) -> RatioDerivatives:
        return mean_ratio_derivatives(self._sample, self._log_marginal, points)

    def run(
        self,
        points: np.ndarray,
        derivatives: RatioDerivatives,
        find_steps: Callable[[np.ndarray, np.ndarray, RatioDerivatives, np.ndarray], Steps],
        known_peaks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, RatioDerivatives]:
        """Return where the points end, leaving out those that lead to one of `known_peaks`."""
        radius = np.ones(len(points))
        active, kept = np.ones((2, len(points)), dtype=bool)
        for _ in range(_MAX_STEPS):
            order = np.flatnonzero(kept)[np.argsort(-derivatives.value[kept], kind="stable")]
            first, _ = label_cells(points[order].T, derivatives.width[order].T, self.spacing)
            distinct = order[first]
            points, radius, active = points[distinct], radius[distinct], active[distinct]
            derivatives, index = derivatives.take(distinct), np.flatnonzero(active)
            own = derivatives.take(index)
            steps = find_steps(self._sample.box, points[index], own, radius[index])
            kept = np.ones(len(points), dtype=bool)
            if known_peaks is not None and len(index):
                kept[index] = ~_lead_to(known_peaks, points[index], steps.tops, own)
            worthwhile = self._worthwhile_rise(own.value, derivatives.value.max())
            active[index] = improving = kept[index] & (steps.rises > worthwhile)
            if not improving.any():
                break
            index = index[improving]
            trials = self._sample.clip_to_box(points[index] + steps.moves[improving])
            reached = self.derivatives(trials)
            better = reached.value > derivatives.value[index]
            points[index[better]] = trials[better]
            for part, new in zip(derivatives, reached, strict=True):
                part[index[better]] = new[better]
            radius[index] = np.where(better, np.minimum(2 * radius[index], 4.0), radius[index] / 4)
        return points[kept], derivatives.take(np.flatnonzero(kept))

    def _worthwhile_rise(self, values: np.ndarray, highest: float) -> np.ndarray:
        """Far from 1, the exact height of a peak decides nothing, unless it may be the gap."""
        heights = np.log(values)
        margin = self._height_accuracy * np.abs(heights)
        if self._thorough:
            margin[heights + 2 * margin >= np.log(highest)] = 0.0
        return np.maximum(self._least_rise, margin)


def _lead_to(
    peaks: np.ndarray, points: np.ndarray, tops: np.ndarray, derivatives: RatioDerivatives
) -> np.ndarray:
    """Return which `points` aim at one of `peaks` with the `tops` of their quadratic models."""
    targets = peaks[nearest_points(peaks, tops, derivatives.width, _CONTRACTION)]
    before, after = (
        squared_lengths(ends - targets, derivatives.information) for ends in (points, tops)
    )
    return after < _CONTRACTION**2 * np.minimum(before, 1.0)


def _mean_shift(
    sample: ArrangedSample, log_marginal: np.ndarray, points: np.ndarray, spacing: float
) -> np.ndarray:
    """Take steps of mean shift, which need no Hessians, and merge the points that meet."""
    for _ in range(10):
        weighted_centres, precision = np.zeros((2, *points.shape))
        for block, near, ratios in ratio_blocks(sample, log_marginal, points, drop=np.inf):
            weighted_centres[near] += ratios @ (block.rows.centre * block.rows.precision).T
            precision[near] += row_sums(ratios, block.rows.precision)
        points = sample.clip_to_box(weighted_centres / precision)
        points = points[label_cells(points.T, sample.rows.width.min(axis=1)[:, None], spacing)[0]]
    return points


def _highest_among_neighbours(
    points: np.ndarray, derivatives: RatioDerivatives, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the points that have a higher one close by, across the border of a cell."""
    neighbours = nearest_neighbours(points, derivatives.width, 3)
    offsets = points[neighbours] - points[:, None]
    close = squared_lengths(offsets, derivatives.information) < spacing**2
    values = derivatives.value
    higher = (values[neighbours] > values[:, None]) | (
        (values[neighbours] == values[:, None]) & (neighbours < np.arange(len(points))[:, None])
    )
    kept = ~(close & higher).any(axis=1)
    return points[kept], values[kept]
