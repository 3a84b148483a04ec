"""Local ascent of the mean likelihood ratio S, from many starts at once.

The starts go up log S by trust-region Newton steps, and are merged as they meet. Most
of them lead to an atom, whose own ascent finds that peak, so they end once that is plain.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..._likelihoods import row_sums
from .._data.grouping import label_cells, nearest_neighbours, squared_lengths
from .._data.sample import ArrangedSample
from .gradient_function import RatioDerivatives, mean_ratio_derivatives, ratio_blocks
from .local_axes import LocalAxes

_MAX_STEPS = 60  # More steps finish the slowest ascents, at a pass over the rows each.
# Above this, Hessians cost so much that steps of mean shift, though slower to converge, come first.
MANY_DIMENSIONS = 12
# A start leads to an atom if the top of its quadratic model is this much nearer to the atom than
# the start is, and within this many widths of it. A larger share ends ascents sooner, and could
# hide a second peak beside the atom from the starts around it.
_CONTRACTION = 0.3
_FEW_STARTS = 500  # Fewer are all followed to the end, which costs less than the test.


def ascend_to_peaks(
    sample: ArrangedSample,
    log_marginal: np.ndarray,
    atoms: np.ndarray,
    starts: np.ndarray,
    tol: float,
    thorough: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the local maxima of S that `atoms` and `starts` lead to, and S there."""
    height_accuracy, spacing = (0.003, 0.1) if thorough else (0.05, 0.25)
    starts = sample.clip_to_box(starts)
    if sample.rows.mean_shift and starts.size and starts.shape[1] > MANY_DIMENSIONS:
        starts = _mean_shift(sample, log_marginal, starts, spacing)
    points = np.concatenate([atoms, starts])
    derivatives = mean_ratio_derivatives(sample, log_marginal, points)
    radius, from_atom = np.ones(len(points)), np.arange(len(points)) < len(atoms)
    active, kept = np.ones((2, len(points)), dtype=bool)
    for _ in range(_MAX_STEPS):
        order = np.flatnonzero(kept)[np.argsort(-derivatives.value[kept], kind="stable")]
        first, cells = label_cells(points[order].T, derivatives.width[order].T, spacing)
        distinct, from_atom = order[first], np.bincount(cells, from_atom[order]) > 0
        points, radius, active = points[distinct], radius[distinct], active[distinct]
        derivatives = derivatives.take(distinct)
        index = np.flatnonzero(active)
        moves, expected, tops = _trust_region_steps(
            sample, points[index], derivatives.take(index), radius[index]
        )
        # Far from 1, the exact height of a peak decides nothing, unless it may be the gap itself.
        heights = np.log(derivatives.value[index])
        margin = height_accuracy * np.abs(heights)
        if thorough:
            margin[heights + 2 * margin >= np.log(derivatives.value.max())] = 0.0
        improving = expected > np.maximum(1e-3 * tol, margin)
        kept = np.ones(len(points), dtype=bool)
        if len(index) > _FEW_STARTS:
            metric = derivatives.information[index]
            led = _lead_to(points[from_atom], points[index], tops, metric)
            kept[index] = from_atom[index] | ~led
            improving &= kept[index]
        active[index[~improving]] = False
        if not improving.any():
            break
        index = index[improving]
        trials = sample.clip_to_box(points[index] + moves[improving])
        reached = mean_ratio_derivatives(sample, log_marginal, trials)
        better = reached.value > derivatives.value[index]
        points[index[better]] = trials[better]
        for part, new in zip(derivatives, reached, strict=True):
            part[index[better]] = new[better]
        radius[index] = np.where(better, np.minimum(2 * radius[index], 4.0), radius[index] / 4)
    return _highest_among_neighbours(points[kept], derivatives.take(kept), spacing)


def _lead_to(
    peaks: np.ndarray, points: np.ndarray, tops: np.ndarray, metric: np.ndarray
) -> np.ndarray:
    """Return which `points` aim at one of `peaks` with the `tops` of their quadratic models."""
    unit = np.exp(np.log(np.diagonal(metric, axis1=1, axis2=2)).mean(axis=0) / -2)
    tree = cKDTree((peaks - peaks[0]) / unit)
    nearest = tree.query((tops - peaks[0]) / unit, distance_upper_bound=_CONTRACTION)[1]
    targets = peaks[np.minimum(nearest, len(peaks) - 1)]
    before, after = (squared_lengths(ends - targets, metric) for ends in (points, tops))
    return after < _CONTRACTION**2 * np.minimum(before, 1.0)


def _mean_shift(
    sample: ArrangedSample, log_marginal: np.ndarray, points: np.ndarray, spacing: float
) -> np.ndarray:
    """Take steps of mean shift, which need no Hessians, and merge the points that meet."""
    for _ in range(10):
        weighted_centers, precision = np.zeros((2, *points.shape))
        for block, near, ratios in ratio_blocks(sample, log_marginal, points, drop=np.inf):
            weighted_centers[near] += ratios @ (block.rows.center * block.rows.precision).T
            precision[near] += row_sums(ratios, block.rows.precision)
        points = sample.clip_to_box(weighted_centers / precision)
        points = points[label_cells(points.T, sample.rows.width.min(axis=1)[:, None], spacing)[0]]
    return points


def _trust_region_steps(
    sample: ArrangedSample, points: np.ndarray, derivatives: RatioDerivatives, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return steps up log S, no longer than `radius` widths, and the rises they should bring.

    The third result is the top of each quadratic model, or the point itself if it has none.
    """
    slope = derivatives.slope / derivatives.value[:, None]
    hessian = (
        derivatives.hessian / derivatives.value[:, None, None] - slope[:, :, None] * slope[:, None]
    )
    local_axes = LocalAxes(
        sample.box,
        points,
        RatioDerivatives(derivatives.value, slope, hessian, derivatives.information),
    )
    # A point exactly on a saddle has no slope, so it is given a tiny one.
    slopes = local_axes.axis_slopes + np.where(
        local_axes.curvatures > 0, np.copysign(1e-9, local_axes.axis_slopes), 0.0
    )
    damping = np.linalg.norm(slopes, axis=1) / radius + 1e-300
    steps = slopes / (np.maximum(-local_axes.curvatures, 0.0) + damping[:, None])
    expected = (steps * (local_axes.axis_slopes + local_axes.curvatures * steps / 2)).sum(axis=1)
    concave = local_axes.curvatures[:, -1:] < 0
    to_top = slopes / np.where(concave, np.maximum(-local_axes.curvatures, 1e-6), np.inf)
    moves = np.einsum("kda,ska->skd", local_axes.basis, np.array([steps, to_top]))
    return moves[0], expected, points + moves[1]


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
