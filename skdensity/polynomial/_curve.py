"""A fitted density of one column: its values, probabilities, quantiles and moments.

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

from .._runtime import row_chunks
from ._bases import BASES, Base, Placement
from ._space import gauss_rule, space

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
        self._log_factor = -float(_log_sum(self._log_polynomial(nodes), weights))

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
        return _in_chunks(self._log_density, self.space.size, x)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of the probability of each interval."""

        def of_chunk(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            return self._log_mass(self._standard(lower), self._standard(upper))

        return _in_chunks(of_chunk, self.space.size, *np.broadcast_arrays(lower, upper))

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the probability to the left of each point, or to the right."""

        def of_chunk(x: np.ndarray) -> np.ndarray:
            z = self._standard(x)
            result = self._log_tail(z, right)
            # Next to 1 it is the other tail that is accurate, and keeps the result monotone.
            high = result > -_SMALL_PROBABILITY
            result[high] = np.log1p(-np.exp(self._log_tail(z[high], not right)))
            return result

        return _in_chunks(of_chunk, self.space.size, x)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the distribution function at the points of a vector."""
        return np.exp(self.log_tail(x, right=False))

    def quantile(self, q: np.ndarray, upper_tail: bool = False) -> np.ndarray:
        """Return the points with probability `q` below them, or above them."""

        def of_chunk(q: np.ndarray) -> np.ndarray:
            z, right = np.empty(len(q)), (q > 0.5) != upper_tail
            for side in (False, True):
                z[right == side] = self._invert(np.log(np.minimum(q, 1 - q)[right == side]), side)
            x = self._unstandard(z)
            return np.where(z == self.base.bounds[1], self.end, x.clip(self.start, self.end))

        return _in_chunks(of_chunk, self.space.size, q)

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
    def entropy(self) -> float:
        """Return the mean of -log f, by a Gauss rule between each two points of the table."""
        grid = self._table[0]
        nodes, weights = gauss_rule(BASES["uniform"], 16)
        z = grid[:-1, None] + np.diff(grid)[:, None] * nodes
        density = np.exp(self._log_standard_density(z))
        terms = special.entr(density) - density * self.base.log_slope(self.loc + self.scale * z)
        return float(np.diff(grid) @ terms @ weights) + math.log(self.scale)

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
        return ((self.base.warp(x, self.start) - self.loc) / self.scale).clip(*self.base.bounds)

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
            result[small] = _in_chunks(integrate, 4 * n_nodes, lower[small], upper[small])
        return result

    def _quadrature(self, lower: np.ndarray, upper: np.ndarray, n_nodes: int) -> np.ndarray:
        reach = self.base.reach(np.abs(np.clip(0.0, lower, upper)), self.space.degree)
        lower, upper = np.maximum(lower, -reach), np.minimum(upper, reach)
        nodes, weights = gauss_rule(BASES["uniform"], n_nodes)
        values = self._log_standard_density(lower[:, None] + (upper - lower)[:, None] * nodes)
        return np.where(upper > lower, _log_sum(values, weights) + np.log(upper - lower), -np.inf)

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
        bulk = np.linspace(*np.clip([-outer[0], outer[0]], *self.base.bounds), 257)
        z = np.unique(np.concatenate([-outer, bulk, outer]).clip(*self.base.bounds))
        return z, self._log_tail(z, right=False), self._log_tail(z, right=True)

    def _invert(self, target: np.ndarray, right: bool) -> np.ndarray:
        """Solve log tail(z) = target by Newton's method inside a bracket, which it else halves."""
        order, sign = (slice(None, None, -1), -1.0) if right else (slice(None), 1.0)
        grid, tails = self._table[0][order], self._table[1 + right][order]
        end = self.base.bounds[right]
        cell = np.searchsorted(np.maximum.accumulate(tails), target).clip(1, len(grid) - 1)
        outer, inner = grid[cell - 1], grid[cell]
        share = np.nan_to_num((tails[cell] - target) / (tails[cell] - tails[cell - 1]))
        z = np.where(np.isneginf(target), end, inner + share.clip(0, 1) * (outer - inner))
        active = np.flatnonzero(np.isfinite(target))
        for _ in range(100):
            if not len(active):
                break
            here = z[active]
            tail = self._log_tail(here, right)
            error = tail - target[active]
            inner[active[error > 0]], outer[active[error <= 0]] = here[error > 0], here[error <= 0]
            step = -sign * error * np.exp(tail - self._log_standard_density(here))
            # Towards a finite end a tail is a power of the distance, so step in its logarithm.
            distance = here - end
            moved = end + distance * np.exp(step / distance) if math.isfinite(end) else here + step
            inside = (moved - inner[active]) * np.sign(outer[active] - moved) >= 0
            moved = np.where(inside, moved, 0.5 * (inner[active] + outer[active]))
            close = np.abs(error) < 1e-9
            z[active] = np.where(close & ~inside, here, moved)
            active = active[~close & (moved != here)]
        return z


def _log_sum(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return log Σ weights exp(logs) over the last axis, for positive weights."""
    top = logs.max(axis=-1)
    return top + np.log(np.exp(logs - top[..., None]) @ weights)


@np.errstate(all="ignore")
def _in_chunks(function: Callable[..., np.ndarray], width: int, *vectors: np.ndarray) -> np.ndarray:
    """Apply a function of vectors that builds about `width` numbers for each entry."""
    result = np.empty(len(vectors[0]))
    for rows in row_chunks(len(result), width):
        result[rows] = function(*(vector[rows] for vector in vectors))
    return result
