"""The range of a parameter, and the link that maps it onto the real line."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit


class ParameterSpace(NamedTuple):
    """A family's range, `floor` to `ceiling`, and the part of it, `lower` to `upper`, in use.

    The link is the identity on the whole line, a logarithm on a half-line, and the logit on an
    interval. It maps the ends of the range to infinities.
    """

    floor: float
    ceiling: float
    lower: float
    upper: float

    @property
    def is_cut(self) -> bool:
        """Whether the user's bounds leave out some of the family's range."""
        return self.lower > self.floor or self.upper < self.ceiling

    @property
    def is_line(self) -> bool:
        """Whether the link is the identity."""
        return self.floor == -np.inf and self.ceiling == np.inf

    def link(self, values: np.ndarray | float) -> np.ndarray:
        if self.is_line:
            return np.asarray(values)
        values = np.clip(values, self.floor, self.ceiling)
        with np.errstate(divide="ignore"):
            rise = np.log(values - self.floor) if self.floor > -np.inf else 0.0
            fall = np.log(self.ceiling - values) if self.ceiling < np.inf else 0.0
        return np.asarray(rise - fall)

    def inverse_link(self, points: np.ndarray) -> np.ndarray:
        if self.is_line:
            return points
        if self.floor == -np.inf:
            return self.ceiling - np.exp(np.minimum(-points, 700.0))
        if self.ceiling == np.inf:
            return self.floor + np.exp(np.minimum(points, 700.0))
        return self.floor + (self.ceiling - self.floor) * expit(points)

    def link_slope(self, values: np.ndarray) -> np.ndarray:
        """Return the derivative of the link, inside the range."""
        if self.is_line:
            return np.ones_like(values)
        gaps = np.maximum([values - self.floor, self.ceiling - values], 1e-300)
        return (1 / gaps).sum(axis=0)


LINE = ParameterSpace(-np.inf, np.inf, -np.inf, np.inf)
