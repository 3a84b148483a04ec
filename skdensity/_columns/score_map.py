"""An increasing map z(x) from a column's range onto the real line, with a closed-form inverse.

If z is standard normal, x has the density ``phi(z(x)) z'(x)``, which integrates to 1 whatever the
map. Between knots the map is the rational quadratic spline of Gregory and Delbourgo. Beyond them it
is logarithmic: in the distance from the last knot, or in the distance left to a finite bound.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, ndtri_exp

from .._distributions.truncated_normal import log_phi
from ..polynomial._column_fit import AdaptiveDensity

# A table is refined until every other knot gives its logarithm to the first accuracy in the tails,
# and to the second in the middle. All knots then do several times better. Less costs more passes.
_TAIL_TOLERANCE, _TOLERANCE = 0.5, 0.03
_MAX_REFINEMENTS = 12
# The normal scores up to which a density is followed closely, and at all.
_REFINED_SCORE, _LAST_SCORE = 6.0, 9.0
_LARGEST = np.finfo(np.float64).max


class ScoreMap(NamedTuple):
    """The knots `x`, the scores `z` and the logarithms of the slopes there, and the two bounds."""

    x: np.ndarray
    z: np.ndarray
    log_slopes: np.ndarray
    bounds: tuple[float, float]

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return z(x) and log z'(x). From a bound on, z is infinite."""
        inner = x.clip(self.x[0], self.x[-1])
        i, width, height, a, b = self._pieces(self.x, inner)
        t = (inner - self.x[i]) / width
        both = t * (1 - t)
        denominator = 1 + (a + b - 2) * both
        z = self.z[i] + height * (t * t + a * both) / denominator
        steepness = (b * t * t + 2 * both + a * (1 - t) ** 2) / denominator**2
        log_slope = np.log(height * steepness) - np.log(width)
        for end, sign in ((0, -1), (-1, 1)):
            beyond = np.flatnonzero(x < inner if sign < 0 else x > inner)
            with np.errstate(divide="ignore", over="ignore"):
                if np.isfinite(bound := self.bounds[end]):
                    log_left = np.log(np.maximum(sign * (bound - x[beyond]), 0.0))
                    rise = np.log(abs(bound - self.x[end])) - log_left
                    log_slope[beyond] = -log_left
                else:
                    log_distance = np.log(np.abs(x[beyond] / 2 - self.x[end] / 2)) + np.log(2)
                    rise = np.logaddexp(0.0, self.log_slopes[end] + log_distance)
                    log_slope[beyond] = self.log_slopes[end] - rise
            z[beyond] = self.z[end] + sign * rise
        return z, log_slope

    def inverse(self, z: np.ndarray) -> np.ndarray:
        """Return the x whose score is `z`."""
        inner = z.clip(self.z[0], self.z[-1])
        i, width, height, a, b = self._pieces(self.z, inner)
        share = (inner - self.z[i]) / height
        linear = a - share * (a + b - 2)
        root = np.sqrt(np.maximum(linear**2 + 4 * (1 - linear) * share, 0.0))
        x = self.x[i] + width * np.minimum(2 * share / np.maximum(linear + root, 1e-300), 1.0)
        for end, sign in ((0, -1), (-1, 1)):
            beyond = np.flatnonzero(z < inner if sign < 0 else z > inner)
            rise = np.abs(z[beyond] - self.z[end])
            with np.errstate(over="ignore"):
                if np.isfinite(bound := self.bounds[end]):
                    x[beyond] = bound + (self.x[end] - bound) * np.exp(-rise)
                else:
                    x[beyond] = self.x[end] + sign * np.expm1(rise) * np.exp(-self.log_slopes[end])
        return np.asarray(x.clip(-_LARGEST, _LARGEST))

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"x": self.x, "z": self.z, "log_slopes": self.log_slopes, "bounds": self.bounds}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ScoreMap:
        """Undo `to_state`."""
        return cls(state["x"], state["z"], state["log_slopes"], state["bounds"])

    def _pieces(self, knots: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each point's piece, its width and height, and its end slopes over its mean one."""
        i = np.searchsorted(knots[1:-1], points, side="right")
        widths, heights = np.diff(self.x), np.diff(self.z)
        log_mean = np.log(heights) - np.log(widths)
        a, b = np.exp(np.clip([self.log_slopes[:-1], self.log_slopes[1:]] - log_mean, -30, 30))
        return i, widths[i], heights[i], a[i], b[i]


def tabulate(density: AdaptiveDensity, values: np.ndarray, bounds: tuple[float, float]) -> ScoreMap:
    """Return the normal scores of a `density` that was fitted to the ascending `values`.

    The cost of its distribution function is then paid once, not for every row.
    """
    inner = values[np.linspace(0, len(values) - 1, 81).astype(int)]
    spread = inner[60] - inner[20]
    seeds = [inner, inner[:-1] / 2 + inner[1:] / 2]
    seeds += [a + (b - a) * np.arange(1, 8) / 8 for a, b in (inner[:2], inner[-2:])]
    for end, bound, sign in ((inner[0], bounds[0], -1), (inner[-1], bounds[1], 1)):
        with np.errstate(over="ignore"):
            seeds.append(
                end + sign * spread * np.r_[1.5 ** np.arange(-14, 8), 3.0 ** np.arange(3, 30)]
            )
        if np.isfinite(bound):
            seeds.append(bound + ((end - bound) or -sign * spread) * 4.0 ** -np.arange(1, 20))
    x = np.unique(np.concatenate(seeds))
    knots = _evaluate(density, x[(x > bounds[0]) & (x < bounds[1])])
    first, last = np.flatnonzero(np.abs(knots[1]) < _LAST_SCORE)[[0, -1]]
    knots = _increasing(knots[:, max(first - 1, 0) : last + 2])
    for _ in range(_MAX_REFINEMENTS):
        # Every other knot is left out, and checks the piece between its neighbours.
        (x, z, log_slopes), checks = knots[:, ::2], knots[:, 1:-1:2]
        if len(x) < 2:
            break
        scores, slopes = ScoreMap(x, z, log_slopes, bounds).forward(checks[0])
        errors = np.abs(slopes - checks[2]) + 3 * np.abs(scores - checks[1]) / np.diff(z)
        depth = np.maximum(np.maximum(z[:-1], -z[1:]), 0.0)
        tolerance = np.minimum(_TOLERANCE * np.exp(np.minimum(depth, 6) ** 2 / 10), _TAIL_TOLERANCE)
        poor = (errors > tolerance) & (depth < _REFINED_SCORE)
        halves = np.r_[x[:-1][poor], x[1:][poor]] / 2 + np.tile(checks[0, poor], 2) / 2
        if not len(halves := np.setdiff1d(halves, knots[0])):
            break
        knots = np.hstack([knots, _evaluate(density, halves)])
        knots = _increasing(knots[:, np.argsort(knots[0], kind="stable")])
    return ScoreMap(knots[0], knots[1], knots[2], bounds)


def rough_map(values: np.ndarray, unit: float, bounds: tuple[float, float]) -> ScoreMap:
    """Return a broad distribution over a few ascending `values`, to which no more can be fitted.

    It gives each about the same probability, and reaches about `unit` beyond them.
    """
    low = max(values[0] - unit / 2, bounds[0] / 2 + values[0] / 2)
    high = min(values[-1] + unit / 2, bounds[1] / 2 + values[-1] / 2)
    x = np.r_[low, values[:-1] / 2 + values[1:] / 2, high]
    x = np.unique(x[(x > bounds[0]) & (x < bounds[1])])
    if len(x) < 2:
        x = low + (high - low) * np.array([0.25, 0.75])
    z = ndtri((np.arange(len(x)) + 0.5) / len(x))
    log_means = np.log(np.diff(z)) - np.log(np.diff(x))
    log_slopes = np.minimum(np.r_[log_means[0], log_means], np.r_[log_means, log_means[-1]])
    return ScoreMap(x, z, log_slopes, bounds)


def _evaluate(density: AdaptiveDensity, x: np.ndarray) -> np.ndarray:
    """Return the rows x, z and log z', at those points where they are finite."""
    z = ndtri_exp(np.minimum(density.log_tail(x, right=False), 0.0))
    z[z > 4] = -ndtri_exp(density.log_tail(x[z > 4], right=True))
    x, z = x[np.isfinite(z)], z[np.isfinite(z)]
    knots = np.array([x, z, density.log_density(x) - log_phi(z)])
    return knots[:, np.isfinite(knots[2])]


def _increasing(knots: np.ndarray) -> np.ndarray:
    """Drop the knots whose score rounding has left no higher than an earlier one."""
    rises = (knots[1, 1:] > np.maximum.accumulate(knots[1])[:-1] + 1e-10) & (np.diff(knots[0]) > 0)
    return knots[:, np.r_[True, rises]]
