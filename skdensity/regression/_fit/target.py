"""The target's own distribution, its limits, and the axes on which it is modelled."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._columns.detection import detect_type
from ..._columns.fit import FittedColumn, fit_column
from ..._columns.score_map import ScoreMap
from ..._core.merging import merge_values
from ..._core.weights import are_counts
from .._features import logarithm_from
from .._model.axis import Axis
from .._model.target import Target

OPEN = (-np.inf, np.inf)
# A discrete target ends at a value, as a rating does, if its last two counts promise so many rows
# on the next value, and there are none.
_ROWS_MISSING = 8
# A discrete target gets a hurdle too if its lowest value is its commonest, with this share.
_HURDLE_SHARE = 0.1


class Intervals(NamedTuple):
    """On an axis: where each observed value's interval starts and ends, and how wide it is.

    At the limits of a discrete target one end is infinite, but the width is a neighbour's.
    """

    lower: np.ndarray
    upper: np.ndarray
    width: np.ndarray


class TargetFit(NamedTuple):
    """`atoms` are the values whose chance a gate can give. `resolution` is the least gap seen."""

    target: Target
    column_fit: FittedColumn
    axes: list[Axis]
    atoms: np.ndarray
    resolution: float

    def cells(self, y: np.ndarray, axis: Axis, limits: tuple[float, float]) -> Intervals:
        """Return the intervals that were rounded to the values `y`."""
        if not self.target.is_discrete:
            t, log_slope = axis.forward(y)
            width = np.exp(log_slope + np.log(self.resolution)).clip(1e-12, 1.0)
            return Intervals(t - width / 2, t + width / 2, width)
        first, last = y <= limits[0], y >= limits[1]
        lower, upper = (
            axis.forward(np.where(at_end, y, self.target.cut(y, side)))[0]
            for at_end, side in ((first, "left"), (last, "right"))
        )
        width = np.maximum((upper - lower) * (1 + (first | last)), 1e-12)
        return Intervals(np.where(first, -np.inf, lower), np.where(last, np.inf, upper), width)

    def left_out_share(self, y: np.ndarray, n_rows: float) -> np.ndarray:
        """Return the share of a value's own probability that is left without one of its rows.

        The axis of normal scores knows each value's frequency, which flatters it on these rows.
        """
        column, share = self.target.column, np.ones(len(y))
        if self.target.is_discrete:
            seen = np.isin(y, column.atoms)
            masses = column.masses[np.searchsorted(column.atoms, y[seen])]
            own = np.minimum((1 - column.smooth_mass) / n_rows, masses / (1 if column.step else 2))
            share[seen] = 1 - own / (masses + column.rounded_mass(y[seen]))
        return np.asarray(np.maximum(share, 1e-6))


def fit_target(
    y: np.ndarray, weights: np.ndarray, target_type: str, support: tuple[float, float] | None
) -> TargetFit:
    """Fit the target alone. Without a `support`, one that is never negative stays so."""
    values, counts = merge_values(y, weights)
    n_rows = counts if are_counts(weights) else merge_values(y, None)[1]
    # Zero is a point mass of an amount as soon as it repeats more than any other value.
    is_often_zero = values[0] == 0 and n_rows[0] > n_rows[1:].max(initial=1)
    if target_type == "auto" and is_often_zero and detect_type(values, n_rows) == "continuous":
        target_type = "mixed"
    fit = fit_column(
        y, weights, target_type, support or (0.0 if values[0] >= 0 else -np.inf, np.inf)
    )
    fit = fit._replace(model=fit.model._replace(support=support or OPEN))
    return as_target(fit, y, weights, may_end_early=support is None)


def as_target(
    fit: FittedColumn, y: np.ndarray, weights: np.ndarray, may_end_early: bool
) -> TargetFit:
    """Give a fitted column its limits and axes. If `may_end_early`, a rating ends with its data."""
    column, (values, counts) = fit.model, merge_values(y, weights)
    low, high = column.limits()
    if column.is_discrete:
        low, high = column.nearest(np.array([low, high]))
        if may_end_early and len(values) > 1:
            promised = counts[[0, -1]] * np.minimum(counts[[0, -1]] / counts[[1, -2]], 1.0)
            low, high = np.where(promised >= _ROWS_MISSING, values[[0, -1]], [low, high])
    target = Target(column, float(low), float(high))
    if column.is_constant:
        return TargetFit(target, fit, [], column.atoms, 0.0)
    atoms = column.atoms
    if column.is_discrete:
        is_heap = counts[0] == counts.max() >= _HURDLE_SHARE * counts.sum()
        atoms = values[: int(is_heap and values[0] == low and len(values) > 3)]
    rest = values if column.is_discrete else np.setdiff1d(values, atoms)
    axes = [_score_axis(target, rest if len(rest) else values)]
    if len(values) > 2:
        ordered = np.repeat(values, np.ceil(counts * min(1, 1e5 / counts.sum())).astype(int))
        axes.append(_tabulated(values[[0, -1]], np.array([0.0, 1.0]), np.zeros(2), ordered))
        if (bend := logarithm_from(ordered)) is not None:
            t = np.linspace(0, np.arcsinh(2 * values[-1] / bend), 64)
            axes.append(_tabulated(bend * np.sinh(t), t, -np.log(np.cosh(t)), ordered))
    gaps = np.diff(values) if len(values) > 1 else np.abs(values) * 1e-9 + 1e-300
    return TargetFit(target, fit, axes, atoms, float(gaps.min()))


def within(scores: ScoreMap, low: float, high: float) -> ScoreMap:
    """Return the map with no more than one knot beyond `low` and one beyond `high`."""
    first = int(np.clip(np.searchsorted(scores.x, low) - 1, 0, len(scores.x) - 2))
    kept = slice(first, max(int(np.searchsorted(scores.x, high, "right")) + 1, first + 2))
    return ScoreMap(scores.x[kept], scores.z[kept], scores.log_slopes[kept], OPEN)


def _tabulated(x: np.ndarray, t: np.ndarray, log_slopes: np.ndarray, y: np.ndarray) -> Axis:
    """Return the axis through these knots, with about mean 0 and variance 1 on the targets `y`.

    The slopes are right but for one factor.
    """
    found = np.interp(y, x, t)
    t = (t - found.mean()) / found.std()
    first = np.log(t[1] - t[0]) - np.log(x[1] - x[0]) - log_slopes[:2].mean()
    return Axis(ScoreMap(x, t, log_slopes + first, OPEN))


def _score_axis(target: Target, values: np.ndarray) -> Axis:
    """Return the normal score: of a discrete target, or of the continuous part of another."""
    column = target.column
    if not target.is_discrete:
        assert column.smooth is not None
        # A bound has no finite score, so the axis runs straight from a little beyond the data.
        inner = values[(values > column.smooth.bounds[0]) & (values < column.smooth.bounds[1])]
        low, high = column.smooth.inverse(ndtri(0.2 / len(values)) * np.array([1, -1]))
        scores = within(column.smooth, inner.min(initial=low), inner.max(initial=high))
        x, z, log_slopes = scores.x, scores.z, scores.log_slopes
    else:
        x = np.c_[target.cut(values, "left"), values, target.cut(values)].ravel()
        z = np.c_[
            column.edge(values, "left"), column.middle_score(values), column.edge(values)
        ].ravel()
        usable = np.isfinite(x) & np.isfinite(z) & (x >= target.low) & (x <= target.high)
        x, z = x[usable], z[usable]
        rises = np.r_[True, _rise(x) > 1e-3 * column.step] & np.r_[True, _rise(z) > 1e-12]
        x, z = x[rises], z[rises]
        secants = np.log(np.diff(z)) - np.log(np.diff(x))
        log_slopes = np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
    if len(x) == 2:
        log_slopes = np.full(2, np.log(z[1] - z[0]) - np.log(x[1] - x[0]))
    return Axis(ScoreMap(x, z, log_slopes, OPEN))


def _rise(values: np.ndarray) -> np.ndarray:
    """Return how far each value but the first lies above all before it."""
    return np.asarray(values[1:] - np.maximum.accumulate(values)[:-1])
