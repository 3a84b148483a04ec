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
from scipy import optimize, special

from ..._distributions.tails import in_chunks, invert_tail, log_sum, table_bracket
from .._model.bases import BASES
from .._model.bases.base import BaseDensity, BasePlacement
from .._model.basis import gauss_rule, polynomial_basis
from .._model.nested_models import NEGLIGIBLE_MASS
from .._model.observations import Observations

# Smaller probabilities come from quadrature, which is slower than the closed form but keeps its
# relative accuracy. At this size the closed form has lost four digits.
_SMALL_PROBABILITY = 1e-4
_FARTHEST = 1e150  # In standard units. Its square is still a number.
# More nodes are exact for higher moments, and cost time. These are exact to degree 239 in z.
_MOMENT_NODES = 120


class PolynomialDensity:
    """The density p(z) K(z) dz/dx."""

    def __init__(
        self,
        base: BaseDensity,
        placement: BasePlacement,
        coefficients: np.ndarray,
        roots: np.ndarray,
    ) -> None:
        self.base, self.roots = base, roots
        self.loc, self.scale, self.start, self.end = placement
        self.coefficients, self.basis = (
            coefficients,
            polynomial_basis(self.base, len(coefficients) - 1),
        )
        # One root stands for each conjugate pair.
        self._upper_roots = roots[roots.imag >= 0]
        self._powers = np.where(self._upper_roots.imag > 0, 1.0, 0.5)
        self._log_factor = 0.0
        nodes, weights = gauss_rule(self.base, self.basis.size // 2 + 1)
        self._log_factor = -float(log_sum(self._log_polynomial(nodes), weights))

    @classmethod
    def from_coefficients(
        cls,
        base: BaseDensity,
        placement: BasePlacement,
        coefficients: np.ndarray,
        vanishing_order: int = 0,
    ) -> PolynomialDensity:
        """Normalise a nonnegative polynomial with a zero of the given order at each finite end."""
        full = polynomial_basis(base, len(coefficients) - 1)
        coefficients = coefficients / (full.mass @ coefficients)
        # The zeros at the ends are divided out, so that they stay exactly where they belong.
        ends = np.array([end for end in base.bounds if math.isfinite(end)] * vanishing_order)
        rest, remainder = polynomial_basis(base, full.degree - len(ends)), coefficients
        if len(ends):
            product = rest.values(full.nodes) * (full.nodes - ends[:, None]).prod(axis=0)
            remainder = np.linalg.lstsq((product @ full.from_values).T, coefficients, rcond=None)[0]
        return cls(base, placement, coefficients, np.concatenate([ends, rest.roots(remainder)]))

    def to_state(self) -> dict[str, Any]:
        """Return the plain data that a pickle holds."""
        return {
            "base": self.base.name,
            "placement": (self.loc, self.scale, self.start, self.end),
            "coefficients": self.coefficients,
            "roots": self.roots,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> PolynomialDensity:
        """Rebuild the density from the result of `to_state`."""
        loc, scale, start, end = state["placement"]
        placement = BasePlacement(loc, scale, start, end)
        return cls(BASES[state["base"]], placement, state["coefficients"], state["roots"])

    def polynomial(self) -> Any:
        """Return p as a `numpy.polynomial` series in the data's units."""
        return self.base.polynomial(self.coefficients, self.loc, self.scale)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return log f at the points of a vector."""
        return in_chunks(self._log_density, self.basis.size, x)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of the probability of each interval."""

        def of_chunk(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
            inside = (ends.clip(self.start, self.end) for ends in (lower, upper))
            return self._log_mass(*map(self._standardise, inside))

        return in_chunks(of_chunk, self.basis.size, lower, upper)

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the probability to the left of each point, or to the right."""

        def of_chunk(x: np.ndarray) -> np.ndarray:
            z = self._standardise(x)
            result = self._log_tail(z, right)
            # Next to 1 it is the other tail that is accurate, and keeps the result monotone.
            high = result > -_SMALL_PROBABILITY
            result[high] = np.log1p(-np.exp(self._log_tail(z[high], not right)))
            result[x <= self.start], result[x >= self.end] = (0, -np.inf) if right else (-np.inf, 0)
            return result

        return in_chunks(of_chunk, self.basis.size, x)

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Return the distribution function to an absolute accuracy, faster than `log_tail`."""

        def of_chunk(x: np.ndarray) -> np.ndarray:
            return self._closed_form(np.full(len(x), self.base.bounds[0]), self._standardise(x))

        return np.nan_to_num(in_chunks(of_chunk, self.basis.size, x)).clip(0, 1)

    def invert_tail(self, target: np.ndarray, right: bool) -> np.ndarray:
        """Return the points at which `log_tail` equals `target`, which is at most log ½."""
        bracket = table_bracket(self._tail_table[0], self._tail_table[1 + right], target, right)
        tail, end = functools.partial(self._log_tail, right=right), self.base.bounds[right]
        z = invert_tail(tail, self._log_standard_density, target, *bracket, end, right)
        x = self._unstandardise(z).clip(self.start, self.end)
        return np.where(z == self.base.bounds[1], self.end, x)

    @np.errstate(all="ignore")
    def moment(self, order: int, about: float, unit: float = 1.0) -> float:
        """Return the mean of ((x - centre - about) / unit)^order."""
        if self.base.has_polynomial_slope:
            tilt = self.base.tilt(np.array(self.scale))
            nodes, weights = gauss_rule(self.base, _MOMENT_NODES)
            # With a log warp, x^order shifts the kernel by order * tilt, so the nodes shift too.
            z = nodes if tilt is None else nodes + order * tilt
            log_mass = np.log(weights) + self._log_standard_density(z) - self.base.log_kernel(nodes)
        else:
            z, log_mass = self._cell_rule()
        offsets = (self.base.offset(self.scale * z, self.loc, self.end - self.start) - about) / unit
        terms = np.exp(log_mass + special.xlogy(order, np.abs(offsets)))
        return float(np.sign(offsets) ** order @ terms)

    @np.errstate(all="ignore")
    def expect(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the mean of a function of x."""
        z, log_mass = self._cell_rule()
        mass, x = np.exp(log_mass), self._unstandardise(z)
        inside = np.nextafter([self.start, self.end], [self.end, self.start])
        return float(mass[mass > 1e-20] @ function(x[mass > 1e-20].clip(*inside)))

    def _cell_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes of a Gauss rule on each cell of `_tail_table`, and their log masses."""
        grid = self._tail_table[0]
        nodes, weights = gauss_rule(BASES["uniform"], 16)
        z = (grid[:-1, None] + np.diff(grid)[:, None] * nodes).ravel()
        return z, self._log_standard_density(z) + np.log(np.outer(np.diff(grid), weights).ravel())

    @property
    def centre(self) -> float:
        """The point where z = 0, about which moments are taken."""
        return float(self._unstandardise(np.zeros(1))[0])

    @np.errstate(all="ignore")
    def mode(self) -> float:
        """Return the point of highest density."""
        if not self.base.has_polynomial_slope:
            return self._numerical_mode()
        slope = self.basis.negative_derivative @ self.coefficients
        if (tilt := self.base.tilt(np.array(self.scale))) is not None:
            slope[:-1] += tilt * self.coefficients
        stationary = (
            polynomial_basis(self.base, self.basis.size).roots(slope).real if slope.any() else [0.5]
        )
        x = self._unstandardise(np.append(stationary, self.base.bounds)).clip(self.start, self.end)
        return float(x[self._log_density(x).argmax()])

    def log_standard_likelihoods(self, data: Observations) -> np.ndarray:
        """Return the log-likelihoods of values, and then of intervals, in standard units."""
        lower, upper = data.bounds.T.clip(*np.clip(self.base.bounds, -_FARTHEST, _FARTHEST))
        exact = self._log_standard_density(data.values)
        return np.append(exact, self._log_mass(lower, upper)) if len(lower) else exact

    def relative_heights(self) -> np.ndarray:
        """Return f over its largest value, on a grid across all but a trace of its mass."""
        limit = self.base.integration_limit(np.zeros(1), self.basis.degree)[0]
        z = np.linspace(max(-limit, self.base.bounds[0]), limit, 1025)
        logs = self._log_height(z[self._log_standard_density(z) > math.log(NEGLIGIBLE_MASS)])
        return np.exp(logs - logs.max(initial=-np.inf))

    def _log_height(self, z: np.ndarray) -> np.ndarray:
        """Return log f, up to a constant, at points in standard units."""
        log_slope = self.base.log_slope(self.loc + self.scale * z, self.end - self.start)
        return self._log_standard_density(z) + log_slope

    def _numerical_mode(self) -> float:
        def depth(z: Any) -> np.ndarray:
            return -self._log_height(np.asarray(z))

        # The warp's slope moves a peak of the density of z by up to `scale`.
        limit = float(self.base.integration_limit(np.zeros(1), self.basis.degree)[0]) + self.scale
        grid, step = np.linspace(-limit, limit, 4001, retstep=True)
        best = grid[depth(grid).argmin()]
        found = optimize.minimize_scalar(
            depth, bounds=(best - step, best + step), options={"xatol": 1e-10}
        )
        return float(self._unstandardise(np.array(found.x)))

    def _standardise(self, x: np.ndarray) -> np.ndarray:
        z = (self.base.warp(x, self.start, self.end) - self.loc) / self.scale
        return z.clip(*np.clip(self.base.bounds, -_FARTHEST, _FARTHEST))

    def _unstandardise(self, z: np.ndarray) -> np.ndarray:
        return self.base.unwarp(self.loc + self.scale * z, self.start, self.end)

    def _log_polynomial(self, z: np.ndarray) -> np.ndarray:
        squares = np.square(z.ravel().clip(-_FARTHEST, _FARTHEST) - self._upper_roots.real[:, None])
        squares += self._upper_roots.imag[:, None] ** 2
        with np.errstate(divide="ignore"):
            return (self._powers @ np.log(squares, out=squares)).reshape(z.shape) + self._log_factor

    def _log_standard_density(self, z: np.ndarray) -> np.ndarray:
        return self._log_polynomial(z) + self.base.log_kernel(z)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        t = self.base.warp(x, self.start, self.end)
        result = self._log_standard_density((t - self.loc) / self.scale)
        result += self.base.log_slope(t, self.end - self.start) - math.log(self.scale)
        return np.where((x >= self.start) & (x <= self.end) & np.isfinite(t), result, -np.inf)

    def _closed_form(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        rows, log_scale = self.basis.integrals(lower, upper)
        return np.minimum((self.coefficients @ rows) * np.exp(log_scale), 1.0)

    def _log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of the probability of intervals in standard units."""
        mass = self._closed_form(lower, upper)
        result, small = np.log(mass), ~(mass > _SMALL_PROBABILITY)
        if small.any():
            n_nodes = 48 + 2 * self.basis.degree
            integrate = functools.partial(self._quadrature, n_nodes=n_nodes)
            result[small] = in_chunks(integrate, 4 * n_nodes, lower[small], upper[small])
        return result

    def _quadrature(self, lower: np.ndarray, upper: np.ndarray, n_nodes: int) -> np.ndarray:
        integration_limit = self.base.integration_limit(
            np.abs(np.clip(0.0, lower, upper)), self.basis.degree
        )
        lower, upper = np.maximum(lower, -integration_limit), np.minimum(upper, integration_limit)
        nodes, weights = gauss_rule(BASES["uniform"], n_nodes)
        values = self._log_standard_density(lower[:, None] + (upper - lower)[:, None] * nodes)
        return np.where(upper > lower, log_sum(values, weights) + np.log(upper - lower), -np.inf)

    def _log_tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        end = np.full(len(z), self.base.bounds[right])
        return self._log_mass(z, end) if right else self._log_mass(end, z)

    @functools.cached_property
    def _tail_table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points out to where probabilities underflow, and the logs of both tails at each."""
        far = [self.base.integration_limit(np.zeros(1), self.basis.degree)]
        for _ in range(17):  # Each step takes the kernel down by e^-45 or more.
            far.append(self.base.integration_limit(far[-1], self.basis.degree))
        outer = np.concatenate(far)
        bulk = np.linspace(max(-outer[0], self.base.bounds[0]), outer[0], 257)
        z = np.unique(np.concatenate([-outer, bulk, outer]).clip(*self.base.bounds))
        return z, self._log_tail(z, right=False), self._log_tail(z, right=True)
