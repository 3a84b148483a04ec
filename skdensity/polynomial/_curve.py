"""A polynomial times a base density: its values, probabilities, quantiles and moments.

The polynomial is held twice. Its coefficients give probabilities in closed form, to an absolute
accuracy. Its roots give log p(z) = log C + Σ log|z - r_j|, which is never the log of a negative
number and is accurate relative to p, however small that is. Small probabilities are integrals of
this second form, by a Gauss-Legendre rule in which nothing cancels.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ._bases import BASES, Base, Placement
from ._space import gauss_rule, space
from ._tails import in_chunks, invert_tail, log_sum

_SMALL_PROBABILITY = 1e-4
_FARTHEST = 1e150  # In standard units. Its square is still a number.
_MOMENT_NODES = 120


class Curve:
    """The density p(z) K(z) dz/dx. `Curve(**curve.state)` is a copy, and `state` is plain data."""

    def __init__(
        self,
        base: str,
        placement: tuple[float, float, float, float],
        coefficients: np.ndarray,
        roots: np.ndarray,
    ) -> None:
        self.state = {
            "base": base,
            "placement": tuple(placement),
            "coefficients": coefficients,
            "roots": roots,
        }
        self.base: Base = BASES[base]
        self.loc, self.scale, self.start, self.end = placement
        self.coefficients, self.space = coefficients, space(self.base, len(coefficients) - 1)
        self._roots = roots[roots.imag >= 0]
        self._powers = np.where(self._roots.imag > 0, 1.0, 0.5)
        self._log_factor = 0.0
        nodes, weights = gauss_rule(self.base, self.space.size // 2 + 1)
        self._log_factor = -float(log_sum(self._log_polynomial(nodes), weights))

    @classmethod
    def from_coefficients(
        cls, base: Base, placement: Placement, coefficients: np.ndarray, order: int = 0
    ) -> Curve:
        """Normalise a nonnegative polynomial, which has a zero of `order` at each finite end."""
        full = space(base, len(coefficients) - 1)
        coefficients = coefficients / (full.mass @ coefficients)
        # The zeros at the ends are divided out, so that they stay exactly where they belong.
        ends = np.array([end for end in base.bounds if math.isfinite(end)] * order)
        rest, remainder = space(base, full.degree - len(ends)), coefficients
        if len(ends):
            product = rest.values(full.nodes) * (full.nodes - ends[:, None]).prod(axis=0)
            remainder = np.linalg.lstsq((product @ full.from_values).T, coefficients, rcond=None)[0]
        return cls(
            base.name, placement, coefficients, np.concatenate([ends, rest.roots(remainder)])
        )

    def polynomial(self) -> Any:
        """Return p as a `numpy.polynomial` series in the data's units."""
        return self.base.polynomial(self.coefficients, self.loc, self.scale)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return log f at the points of a vector."""
        return in_chunks(self._log_density, self.space.size, x)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of the probability of each interval."""

        def of_chunk(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            return self._log_mass(self._standard(lower), self._standard(upper))

        return in_chunks(of_chunk, self.space.size, lower, upper)

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the probability to the left of each point, or to the right."""

        def of_chunk(x: np.ndarray) -> np.ndarray:
            z = self._standard(x)
            result = self._log_tail(z, right)
            # Next to 1 it is the other tail that is accurate, and keeps the result monotone.
            high = result > -_SMALL_PROBABILITY
            result[high] = np.log1p(-np.exp(self._log_tail(z[high], not right)))
            return result

        return in_chunks(of_chunk, self.space.size, x)

    def invert_tail(self, target: np.ndarray, right: bool) -> np.ndarray:
        """Return the points at which `log_tail` equals `target`, which is at most log ½."""
        order = slice(None, None, -1 if right else 1)
        grid, tails = self._table[0][order], self._table[1 + right][order]
        cell = np.searchsorted(np.maximum.accumulate(tails), target).clip(1, len(grid) - 1)
        outer, inner = grid[cell - 1], grid[cell]
        share = np.nan_to_num((tails[cell] - target) / (tails[cell] - tails[cell - 1])).clip(0, 1)
        z = invert_tail(
            functools.partial(self._log_tail, right=right),
            self._log_standard_density,
            target,
            inner + share * (outer - inner),
            (outer, inner),
            self.base.bounds[right],
            right,
        )
        x = self._unstandard(z).clip(self.start, self.end)
        return np.where(z == self.base.bounds[1], self.end, x)

    @np.errstate(all="ignore")
    def moment(self, order: int, about: float, unit: float = 1.0) -> float:
        """Return the mean of ((x - middle - about) / unit)^order."""
        drift = self.base.drift(np.array(self.scale))
        nodes, weights = gauss_rule(self.base, _MOMENT_NODES)
        # A power of the warp's inverse moves the integrand, and the nodes go with it.
        z = nodes if drift is None else nodes + order * drift
        log_ratio = self._log_standard_density(z) - self.base.log_kernel(nodes)
        offsets = (self.base.offset(self.scale * z, self.loc) - about) / unit
        terms = np.exp(np.log(weights) + log_ratio + special.xlogy(order, np.abs(offsets)))
        return float(np.sign(offsets) ** order @ terms)

    @np.errstate(all="ignore")
    def expect(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the mean of a function of x, by a Gauss rule between the points of the table."""
        grid = self._table[0]
        nodes, weights = gauss_rule(BASES["uniform"], 16)
        z = (grid[:-1, None] + np.diff(grid)[:, None] * nodes).ravel()
        mass = np.exp(self._log_standard_density(z)) * np.outer(np.diff(grid), weights).ravel()
        return float(mass[mass > 1e-20] @ function(self._unstandard(z[mass > 1e-20])))

    @property
    def middle(self) -> float:
        """The point where z = 0."""
        return float(self._unstandard(np.zeros(1))[0])

    @np.errstate(all="ignore")
    def mode(self) -> float:
        """Return the point of highest density."""
        slope = self.space.descent @ self.coefficients
        if (drift := self.base.drift(np.array(self.scale))) is not None:
            slope[:-1] += drift * self.coefficients
        level = space(self.base, self.space.size).roots(slope).real if slope.any() else [0.5]
        x = self._unstandard(np.append(level, self.base.bounds)).clip(self.start, self.end)
        return float(x[self._log_density(x).argmax()])

    def _standard(self, x: np.ndarray) -> np.ndarray:
        z = (self.base.warp(x, self.start) - self.loc) / self.scale
        return z.clip(*np.clip(self.base.bounds, -_FARTHEST, _FARTHEST))

    def _unstandard(self, z: np.ndarray) -> np.ndarray:
        return self.base.unwarp(self.loc + self.scale * z, self.start)

    def _log_polynomial(self, z: np.ndarray) -> np.ndarray:
        squares = np.square(z.ravel().clip(-_FARTHEST, _FARTHEST) - self._roots.real[:, None])
        squares += self._roots.imag[:, None] ** 2
        with np.errstate(divide="ignore"):
            return (self._powers @ np.log(squares, out=squares)).reshape(z.shape) + self._log_factor

    def _log_standard_density(self, z: np.ndarray) -> np.ndarray:
        return self._log_polynomial(z) + self.base.log_kernel(z)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        t = self.base.warp(x, self.start)
        result = self._log_standard_density((t - self.loc) / self.scale)
        result += self.base.log_slope(t) - math.log(self.scale)
        return np.where((x >= self.start) & (x <= self.end) & np.isfinite(t), result, -np.inf)

    def _closed_form(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        rows, log_scale = self.space.integrals(lower, upper)
        return np.minimum((self.coefficients @ rows) * np.exp(log_scale), 1.0)

    def _log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of the probability of intervals in standard units."""
        mass = self._closed_form(lower, upper)
        result, small = np.log(mass), ~(mass > _SMALL_PROBABILITY)
        if small.any():
            n_nodes = 48 + 2 * self.space.degree
            integrate = functools.partial(self._quadrature, n_nodes=n_nodes)
            result[small] = in_chunks(integrate, 4 * n_nodes, lower[small], upper[small])
        return result

    def _quadrature(self, lower: np.ndarray, upper: np.ndarray, n_nodes: int) -> np.ndarray:
        reach = self.base.reach(np.abs(np.clip(0.0, lower, upper)), self.space.degree)
        lower, upper = np.maximum(lower, -reach), np.minimum(upper, reach)
        nodes, weights = gauss_rule(BASES["uniform"], n_nodes)
        values = self._log_standard_density(lower[:, None] + (upper - lower)[:, None] * nodes)
        return np.where(upper > lower, log_sum(values, weights) + np.log(upper - lower), -np.inf)

    def _log_tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        end = np.full(len(z), self.base.bounds[right])
        return self._log_mass(z, end) if right else self._log_mass(end, z)

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points out to where probabilities underflow, and the logs of both tails at each."""
        far = [self.base.reach(np.zeros(1), self.space.degree)]
        for _ in range(17):  # Each reach takes the kernel down by e^-45 or more.
            far.append(self.base.reach(far[-1], self.space.degree))
        outer = np.concatenate(far)
        bulk = np.linspace(max(-outer[0], self.base.bounds[0]), outer[0], 257)
        z = np.unique(np.concatenate([-outer, bulk, outer]).clip(*self.base.bounds))
        return z, self._log_tail(z, right=False), self._log_tail(z, right=True)
