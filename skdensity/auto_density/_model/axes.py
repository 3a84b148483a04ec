"""The latent axes of a column: increasing maps on which normal mixtures are fitted.

The first is the column's normal score z. But scores bend a sum or a product of columns, and blur it
with the noise of each column's fit. A straight axis keeps it: between two ends a little beyond the
data, it is linear in x or in the logarithm of x less an origin. Outside its ends every axis follows
z, so that it keeps the column's bounds and point masses.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._columns.model import Cells, ColumnModel

# Beyond its ends an axis runs this many times as fast as z. At a lower rate a wide component would
# magnify a heavy tail, and give absurd draws. At a higher one a new extreme would fit no component.
_TAIL_RATE = 4.0
# A discrete column gets a straight axis only if it is like rounded measurements: its smooth part
# has this share, and its number of lattice points is in this range.
_LEAST_SMOOTH_MASS, _LEAST_POINTS, _MOST_POINTS = 0.3, 12, 1e5


class ScoreAxis(NamedTuple):
    """The normal score itself between the two `scores`, and `rate` times as fast beyond them."""

    scores: tuple[float, float] = (0.0, 0.0)
    rate: float = 1.0

    def cells(self, column: ColumnModel, cells: Cells) -> Cells:
        """Move `cells` from the normal score to this axis."""
        beyond = (cells.lower == cells.upper) & (cells.lower != cells.lower.clip(*self.scores))
        log_slope = cells.log_slope + beyond * np.log(self.rate)
        lower, upper = (_stretch(end, self.scores, self.rate) for end in (cells.lower, cells.upper))
        return cells._replace(lower=lower, upper=upper, log_slope=log_slope)

    def edge(self, column: ColumnModel, x: np.ndarray, side: str) -> np.ndarray:
        """Return the point with the values up to `x` below it, or if "left" those under `x`."""
        return _stretch(column.edge(x, side), self.scores, self.rate)

    def value_at(self, column: ColumnModel, y: np.ndarray) -> np.ndarray:
        """Return the values whose cells hold the points `y`."""
        return column.value_at(_stretch(y, self.scores, 1 / self.rate))

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"scores": self.scores, "rate": self.rate}


def _stretch(z: np.ndarray, ends: tuple[float, float], rate: float) -> np.ndarray:
    inner = z.clip(*ends)
    return np.asarray(inner + rate * (z - inner))


class StraightAxis(NamedTuple):
    """It runs from `latent[0]` to `latent[1]` between the values `ends`, whose scores are `scores`.

    With t the share of the way between the ends, it is linear in ``log(1 + bend t)``, or in t if
    `bend` is 0. The `rate` and the methods are as in `ScoreAxis`.
    """

    ends: np.ndarray
    scores: np.ndarray
    latent: np.ndarray
    bend: float
    rate: float = _TAIL_RATE

    def cells(self, column: ColumnModel, cells: Cells) -> Cells:
        x, half = cells.values, column.step / 2
        lower = self.position(np.where(np.isnan(x), self.ends[0], x - half), cells.lower)
        upper = self.position(np.where(np.isnan(x), self.ends[1], x + half), cells.upper)
        log_slope = np.where(lower == upper, cells.log_slope + np.log(self.rate), 0.0)
        inside = (lower == upper) & (x >= self.ends[0]) & (x <= self.ends[1])
        log_slope[inside] = np.log(np.ptp(self.latent)) - np.log(np.ptp(self.ends))
        if self.bend:
            at_start = np.log(self.bend / np.log1p(self.bend))
            log_slope[inside] += at_start - np.log1p(self.bend * self._share(x[inside]))
        return cells._replace(lower=lower, upper=upper, log_slope=log_slope)

    def edge(self, column: ColumnModel, x: np.ndarray, side: str) -> np.ndarray:
        return self.position(column.boundary(x, side), column.edge(x, side))

    def value_at(self, column: ColumnModel, y: np.ndarray) -> np.ndarray:
        t = np.interp(y, self.latent, [0.0, 1.0])
        t = np.expm1(t * np.log1p(self.bend)) / self.bend if self.bend else t
        x, beyond = self.ends[0] + t * np.ptp(self.ends), y - y.clip(*self.latent)
        outside = np.flatnonzero(beyond)
        scores = self.scores[(beyond[outside] > 0).astype(np.intp)] + beyond[outside] / self.rate
        x[outside] = column.value_at(scores)
        return column.nearest(x)

    def to_state(self) -> dict[str, Any]:
        return {
            "ends": self.ends,
            "scores": self.scores,
            "latent": self.latent,
            "bend": self.bend,
            "rate": self.rate,
        }

    def position(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return the points of the values `x`, whose normal scores are `z`."""
        t = self._share(x.clip(*self.ends))
        t = np.log1p(self.bend * t) / np.log1p(self.bend) if self.bend else t
        return self.latent[0] + np.ptp(self.latent) * t + self.rate * (z - z.clip(*self.scores))

    def _share(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((x - self.ends[0]) / np.ptp(self.ends))


Axis = ScoreAxis | StraightAxis


def axis_from_state(state: Mapping[str, Any]) -> Axis:
    """Undo `to_state`."""
    if "ends" not in state:
        return ScoreAxis(state["scores"], state["rate"])
    return StraightAxis(*(state[key] for key in ("ends", "scores", "latent", "bend", "rate")))


def score_axis(column: ColumnModel) -> ScoreAxis:
    """Return the normal score, with tails that a mixture cannot magnify."""
    low, high = np.clip(column.middle_score(column.bulk), [-np.inf, 3.0], [-3.0, np.inf])
    return ScoreAxis((float(low), float(high)), _TAIL_RATE)


def can_be_straight(column: ColumnModel) -> bool:
    """Tell whether the column is smooth enough for a normal distribution on its own values."""
    if column.step:
        in_range = _LEAST_POINTS <= np.ptp(column.bulk) / column.step <= _MOST_POINTS
        return bool(in_range and column.smooth_mass >= _LEAST_SMOOTH_MASS)
    inner = (column.atoms > column.bulk[0]) & (column.atoms < column.bulk[1])
    return column.smooth is not None and not inner.any()


def straight_axis(column: ColumnModel, x: np.ndarray, gap: float) -> Axis:
    """Return the axis that standardises the cells `x`, with its origin `gap` below their least.

    An infinite `gap` makes it linear.
    """
    ends = column.bulk + np.array([0.5, -0.5]) * column.step
    if (least_end := x.min() - gap / 2) > ends[0]:
        ends[0] = column.boundary(np.array([least_end]), "right")[0]
    scores = np.r_[column.edge(ends[:1], "right"), column.edge(ends[1:], "left")]
    if not (np.isfinite(scores).all() and scores[0] < scores[1]):
        return score_axis(column)
    bend = float(np.ptp(ends) / (ends[0] - x.min() + gap))
    axis = StraightAxis(ends, scores, np.array([0.0, 1.0]), bend)
    t = axis.position(x, np.full(len(x), scores[0]))
    if not t.std() > 1e-9:
        return score_axis(column)
    return axis._replace(latent=(axis.latent - t.mean()) / t.std())
