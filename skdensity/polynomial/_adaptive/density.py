"""The density f(x) = p(F₀(x)) f₀(x), for an adaptive base f₀ and a polynomial p ≥ 0 on [0, 1].

The probability of an interval is the base's, times the mean of p over the interval's image under
F₀. That mean is a polynomial too, so a small probability keeps the base's relative accuracy.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..._distributions.tails import by_tail, in_chunks, invert_tail, table_bracket
from .._densities.average import ColumnDescription, IntervalDensity
from .._model.bases import BASES
from .._model.basis import gauss_rule, polynomial_basis
from .mixture import AdaptiveBase

_UNIFORM = BASES["uniform"]
# Where p touches 0, rounding can leave it negative. It counts as at least this.
_LEAST_FACTOR = 1e-14
# A tail within this of 1 is found from the other tail, which has the digits.
_SMALL_PROBABILITY = 1e-4
_LARGEST = 1e300
# The Gauss nodes in each cell of the grid. A cell spans at most half a deviation of any component.
_CELL_NODES = 10


class AdaptiveDensity(IntervalDensity):
    """The fitted density of one column. Its methods take vectors of floats."""

    def __init__(self, base: AdaptiveBase, coefficients: np.ndarray) -> None:
        """`coefficients` are those of p in the orthonormal Legendre polynomials, the first 1."""
        self.base, self.coefficients = base, coefficients
        self.start, self.end = base.start, base.end
        self.degree = len(coefficients) - 1
        # p, and its means over [0, u] and [1 - u, 1], in the series that is quickest to sum.
        nodes = chebyshev.chebpts1(self.degree + 1)
        u, vandermonde = (nodes + 1) / 2, chebyshev.chebvander(nodes, self.degree)
        values = [self._mean_factor(*ends) for ends in ((u, u), (0 * u, u), (1 - u, 1 + 0 * u))]
        self._series = np.linalg.solve(vandermonde, np.transpose(values)).T

    def to_state(self) -> dict[str, Any]:
        """Return the plain data that a pickle holds."""
        return {"adaptive_base": self.base.to_state(), "coefficients": self.coefficients}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> AdaptiveDensity:
        """Rebuild the density from the result of `to_state`."""
        return cls(AdaptiveBase.from_state(state["adaptive_base"]), state["coefficients"])

    def describe(self) -> ColumnDescription:
        """Return what the estimator shows: the base's median and spread, and p in u = F₀(x)."""
        loc, scale = self._middle_and_unit
        polynomial = _UNIFORM.polynomial(self.coefficients, 0.0, 1.0)
        return ColumnDescription("adaptive", self.degree, loc, scale, self.mode(), polynomial)

    def _mean_factor(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the mean of p over intervals of u."""
        nodes, weights = gauss_rule(_UNIFORM, self.degree // 2 + 1)
        u = (lower[:, None] + (upper - lower)[:, None] * nodes).ravel()
        values = self.coefficients @ polynomial_basis(_UNIFORM, self.degree).values(u)
        return values.reshape(-1, len(nodes)) @ weights

    def _log_series(self, which: int, u: np.ndarray) -> np.ndarray:
        values = chebyshev.chebval(2 * u - 1, self._series[which])
        return np.log(np.maximum(values, _LEAST_FACTOR))

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return log f."""

        def of_chunk(x: np.ndarray) -> np.ndarray:
            inside = x.clip(self.start, self.end)
            log_base, u = self.base.log_density_and_cdf(inside)
            outside = (x != inside) | np.isinf(x)
            return np.where(outside, -np.inf, log_base + self._log_series(0, u))

        return in_chunks(of_chunk, self.base.width, x)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each interval's probability."""

        def of_chunk(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            lower, upper = lower.clip(self.start, self.end), upper.clip(self.start, self.end)
            factor = self._mean_factor(self.base.tail(lower, False), self.base.tail(upper, False))
            logs = self.base.log_mass(lower, upper) + np.log(np.maximum(factor, _LEAST_FACTOR))
            return np.minimum(logs, 0.0)

        return in_chunks(of_chunk, self.base.width + self.degree, lower, upper)

    def _log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        log_base = self.base.log_tail(x, right)
        return log_base + self._log_series(1 + right, np.exp(log_base))

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the probability to the left of each point, or to the right."""

        def of_chunk(x: np.ndarray) -> np.ndarray:
            x = x.clip(self.start, self.end)
            result = self._log_tail(x, right)
            if (high := result > -_SMALL_PROBABILITY).any():
                result[high] = np.log1p(-np.exp(self._log_tail(x[high], not right)))
            return result

        return in_chunks(of_chunk, self.base.width, x)

    def quantile(self, q: np.ndarray, right: bool = False) -> np.ndarray:
        """Return the points with probability `q` to their left, or to their right."""
        return in_chunks(lambda q: by_tail(self._invert, q, right), 2, q)

    def _invert(self, target: np.ndarray, right: bool) -> np.ndarray:
        if not len(target):
            return target
        bracket = table_bracket(self._grid, self._grid_tails[right], target, right)
        tail = functools.partial(self.log_tail, right=right)
        # The grid closes in on a finite end geometrically, so plain Newton steps do there too.
        x = invert_tail(
            tail, self.log_density, target, *bracket, math.inf if right else -math.inf, right
        )
        return x.clip(self.start, self.end)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the probability to the left of each point."""
        return np.exp(self.log_tail(x, False))

    def sample(self, size: int, generator: np.random.Generator) -> np.ndarray:
        """Draw points by inversion."""
        return self.quantile(np.maximum(generator.random(size), 2.0**-54))

    @functools.cached_property
    @np.errstate(all="ignore")
    def _bulk(self) -> np.ndarray:
        """Ascending points that resolve every component, and hold each bend of a warp."""
        z, points = np.arange(-8, 8.1, 0.5), [np.array([self.start, self.end])]
        for mixture in self.base.mixtures:
            y = mixture.locs[:, None] + mixture.scales[:, None] * mixture.kernel.deviation * z
            points += [mixture.warp.inverse(y.ravel()), np.array(mixture.warp.knots)]
        grid = np.unique(np.concatenate(points).clip(self.start, self.end))
        return grid[np.abs(grid) < _LARGEST]

    @functools.cached_property
    @np.errstate(all="ignore")
    def _grid(self) -> np.ndarray:
        """`_bulk`, with points at geometric distances from its middle and from each end."""
        middle, unit = self._middle_and_unit
        near, far = unit * 2.0 ** np.arange(-60, 40), unit * 4.0 ** np.arange(20, 510)
        ends = {self.start, self.end, *(k for m in self.base.mixtures for k in m.warp.knots)}
        points = [self._bulk, middle + np.r_[near[55:], far], middle - np.r_[near[55:], far]]
        for end in filter(math.isfinite, ends):
            steps = np.r_[near[:62], unit * 4.0 ** -np.arange(31, 500)] if end == 0 else near[:62]
            points += [end + steps, end - steps]
        grid = np.unique(np.concatenate(points).clip(self.start, self.end))
        return grid[np.abs(grid) < _LARGEST]

    @functools.cached_property
    def _grid_tails(self) -> tuple[np.ndarray, np.ndarray]:
        return self.log_tail(self._grid, False), self.log_tail(self._grid, True)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _middle_and_unit(self) -> tuple[float, float]:
        """The base's median and interquartile range, roughly."""
        # F₀ rises, so a few points show which of the others lie around the quartiles.
        x, quartiles, step = self._bulk, [0.25, 0.5, 0.75], math.isqrt(len(self._bulk))
        cells = np.searchsorted(np.maximum.accumulate(self.base.tail(x[::step], False)), quartiles)
        x = x[np.unique((step * cells[:, None] - np.arange(step + 1)).clip(0, len(x) - 1))]
        low, middle, high = np.interp(quartiles, np.maximum.accumulate(self.base.tail(x, False)), x)
        return float(middle), float(high - low)

    @property
    def centre(self) -> float:
        """A point near the median, about which moments are taken."""
        return self._middle_and_unit[0]

    def mode(self) -> float:
        """Return the point of highest density."""
        x = self._bulk
        for _ in range(5):
            best = int(self.log_density(x).argmax())
            peak, low, high = x[best], x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)]
            x = np.unique(np.r_[np.linspace(low, peak, 33), np.linspace(peak, high, 33)])
        return float(peak)

    @functools.cached_property
    @np.errstate(all="ignore")
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Gauss nodes on each cell of the grid, and the logs of their weights and of f there."""
        grid = np.union1d(self._grid, self.quantile(np.linspace(0, 1, 2 * self.degree + 3)[1:-1]))
        nodes, weights = gauss_rule(_UNIFORM, _CELL_NODES)
        x = (grid[:-1, None] + np.diff(grid)[:, None] * nodes).ravel()
        log_density, log_weights = self.log_density(x), np.log(np.outer(np.diff(grid), weights))
        kept = np.isfinite(log_density)
        return x[kept], log_weights.ravel()[kept], log_density[kept]

    @np.errstate(all="ignore")
    def moment(self, order: int, about: float, unit: float = 1.0) -> float:
        """Return the mean of ((x - centre - about) / unit)^order: inf or NaN if it diverges."""
        if not (math.isfinite(about) and math.isfinite(unit)):
            return math.inf if order == 2 and not math.isnan(about) else math.nan
        divergent = [
            end**order
            for right, end in ((False, self.start), (True, self.end))
            if math.isinf(end) and any(m.tail_index(right) <= order for m in self.base.mixtures)
        ]
        if divergent:
            return sum(divergent)
        x, log_weights, log_density = self._quadrature
        offsets = (x - self.centre - about) / unit
        logs = log_weights + log_density + order * np.log(np.abs(offsets).clip(1e-300, _LARGEST))
        return float(np.sign(offsets) ** order @ np.exp(logs))

    def entropy(self) -> float:
        """Return the mean of -log f."""
        _, log_weights, log_density = self._quadrature
        return -float(np.exp(log_weights + log_density) @ log_density)
