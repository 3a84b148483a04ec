"""An increasing transformation t(y) of the target, on which it has a location and a scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._columns.score_map import ScoreMap


class Axis(NamedTuple):
    """A spline that goes on straight beyond its knots, so that no tail is blown up."""

    spline: ScoreMap

    def forward(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return t(y) and log t'(y)."""
        x, t, log_slopes, _ = self.spline
        with np.errstate(over="ignore"):
            if self.is_straight:
                return t[0] + (y - x[0]) * np.exp(log_slopes[0]), np.full(len(y), log_slopes[0])
            inner = y.clip(x[0], x[-1])
            found, log_slope = self.spline.forward(inner)
            return found + (y - inner) * np.exp(log_slope), log_slope

    def inverse(self, t: np.ndarray) -> np.ndarray:
        """Return the y that has each t."""
        x, knots, log_slopes, _ = self.spline
        first, last = np.exp(-log_slopes[[0, -1]])
        if self.is_straight:
            return np.asarray(x[0] + (t - knots[0]) * first)
        inner = t.clip(knots[0], knots[-1])
        return np.asarray(
            self.spline.inverse(inner) + (t - inner) * np.where(t < inner, first, last)
        )

    @property
    def is_straight(self) -> bool:
        """Whether t is a linear function of y."""
        return len(self.spline.x) == 2

    @property
    def has_gap(self) -> bool:
        """Whether y(t) leaps somewhere, as it does between two modes of the target."""
        slopes = self.spline.log_slopes
        around = np.minimum(
            np.maximum.accumulate(slopes), np.maximum.accumulate(slopes[::-1])[::-1]
        )
        return bool((around - slopes)[np.abs(self.spline.z) < 2.5].max(initial=0.0) > 2)
