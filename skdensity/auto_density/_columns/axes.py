"""Latent axes for a column besides its normal score z.

Normal scores bend a sum or a product of columns, and blur it with the noise of each column's fit.
A straight axis keeps it: between two values a little beyond the data it is linear in x, or in
log x. Outside them it follows z, so that it keeps the column's tails, bounds and point masses.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .column import Cells, ColumnModel

# Outside its straight part an axis follows z at this rate, which is about what gives a normal
# variable that has strayed there the column's own tail.
_TAIL_RATE = 2.0
# A discrete column gets a straight axis only if it is like rounded measurements: its smooth part
# has this share, and its number of lattice points is in this range.
_LEAST_SMOOTH_MASS, _LEAST_POINTS, _MOST_POINTS = 0.3, 12, 1e5


class ScoreAxis:
    """The normal score itself."""

    def cells(self, column: ColumnModel, cells: Cells) -> Cells:
        """Move `cells` from the normal score to this axis."""
        return cells

    def edge(self, column: ColumnModel, x: np.ndarray, side: str) -> np.ndarray:
        """Return the point with the values up to `x` below it, or if "left" those under `x`."""
        return column.edge(x, side)

    def value_at(self, column: ColumnModel, y: np.ndarray) -> np.ndarray:
        """Return the values whose cells hold the points `y`."""
        return column.value_at(y)

    def to_state(self) -> None:
        """Return what a pickle holds."""


class StraightAxis(NamedTuple):
    """It runs from `latent[0]` to `latent[1]` between the values `ends`, whose scores are `scores`.

    The methods are those of `ScoreAxis`.
    """

    ends: np.ndarray
    scores: np.ndarray
    latent: np.ndarray
    logarithmic: bool

    def cells(self, column: ColumnModel, cells: Cells) -> Cells:
        x, half = cells.values, column.step / 2
        lower = self._position(np.where(np.isnan(x), self.ends[0], x - half), cells.lower)
        upper = self._position(np.where(np.isnan(x), self.ends[1], x + half), cells.upper)
        log_slope = np.where(lower == upper, cells.log_slope + np.log(_TAIL_RATE), 0.0)
        inside = (lower == upper) & (x >= self.ends[0]) & (x <= self.ends[1])
        log_slope[inside] = np.log(np.ptp(self.latent)) - np.log(np.ptp(self._warp(self.ends)))
        if self.logarithmic:
            log_slope[inside] -= np.log(x[inside])
        return cells._replace(lower=lower, upper=upper, log_slope=log_slope)

    def edge(self, column: ColumnModel, x: np.ndarray, side: str) -> np.ndarray:
        return self._position(column.boundary(x, side), column.edge(x, side))

    def value_at(self, column: ColumnModel, y: np.ndarray) -> np.ndarray:
        x = np.interp(y, self.latent, [0.0, 1.0]) * np.ptp(self._warp(self.ends))
        x = self.ends[0] * np.exp(x) if self.logarithmic else self.ends[0] + x
        beyond = y - y.clip(*self.latent)
        outside = np.flatnonzero(beyond)
        scores = self.scores[(beyond[outside] > 0).astype(np.intp)] + beyond[outside] / _TAIL_RATE
        x[outside] = column.value_at(scores)
        return column.nearest(x)

    def to_state(self) -> dict[str, Any]:
        return {
            "ends": self.ends,
            "scores": self.scores,
            "latent": self.latent,
            "logarithmic": self.logarithmic,
        }

    def _warp(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.log(x / self.ends[0]) if self.logarithmic else x - self.ends[0])

    def _position(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        shares = self._warp(x.clip(*self.ends)) / self._warp(self.ends[1:])
        return (
            self.latent[0] + np.ptp(self.latent) * shares + _TAIL_RATE * (z - z.clip(*self.scores))
        )


Axis = ScoreAxis | StraightAxis


def axis_from_state(state: Mapping[str, Any] | None) -> Axis:
    """Undo `to_state`."""
    if state is None:
        return ScoreAxis()
    return StraightAxis(state["ends"], state["scores"], state["latent"], state["logarithmic"])


def straight_axis(
    column: ColumnModel, x: np.ndarray, weights: np.ndarray, logarithmic: bool
) -> Axis:
    """Return the straight axis that standardises `x`, or the normal score if none suits."""
    seen = ~np.isnan(x)
    x, weights = x[seen], weights[seen]
    ends = column.bulk + np.array([0.5, -0.5]) * column.step
    if column.step:
        suits = _LEAST_POINTS <= (ends[1] - ends[0]) / column.step <= _MOST_POINTS
        suits = suits and column.smooth_mass >= _LEAST_SMOOTH_MASS
    else:
        inner = (column.atoms > ends[0]) & (column.atoms < ends[1])
        suits = column.smooth is not None and not inner.any()
    if not suits or len(x) < 2:
        return ScoreAxis()
    if logarithmic := bool(logarithmic and x.min() > 0):
        ends[0] = max(ends[0], x.min() / 2) if not column.step else ends[0]
    scores = np.r_[column.edge(ends[:1], "right"), column.edge(ends[1:], "left")]
    if not (
        np.isfinite(scores).all() and scores[0] < scores[1] and (ends[0] > 0 or not logarithmic)
    ):
        return ScoreAxis()
    axis = StraightAxis(ends, scores, np.array([0.0, 1.0]), logarithmic)
    shares = axis._position(x, np.full(len(x), scores[0]))
    centre = np.average(shares, weights=weights)
    spread = np.sqrt(np.average((shares - centre) ** 2, weights=weights))
    return axis._replace(latent=(axis.latent - centre) / spread) if spread > 1e-9 else ScoreAxis()
