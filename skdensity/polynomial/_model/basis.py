"""The polynomials of one degree, in the basis g_k(z) = h_k(argument_scale z).

The h_k are orthonormal for the kernel K, so the functions g_k K are orthogonal on the line. The
coefficients of a density in them are as large as the density is, at any degree. (In the h_k
themselves they grow as 3^degree, and a density is a difference of huge numbers.)
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

from .bases.base import BaseDensity
from .observations import Observations


def orthonormal_values(base: BaseDensity, z: np.ndarray, size: int) -> np.ndarray:
    """Return h_0(z) to h_(size-1)(z), along a new axis before the last."""
    slopes, intercepts, norms = (
        part.reshape(-1, *[1] * z.ndim) for part in _scaled_recurrence(base, size)
    )
    values = slopes * z
    values += intercepts
    values[:1] = 1.0
    by_degree = list(values)
    for before, last, following in zip(by_degree, by_degree[1:], by_degree[2:], strict=False):
        following *= last
        following -= before
    values *= norms
    return values if z.ndim == 1 else values.swapaxes(0, 1)


@functools.cache
def _scaled_recurrence(base: BaseDensity, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a, b and n such that h_k = n_k v_k, with v_k = (a_k z + b_k) v_(k-1) - v_(k-2).

    In this form a degree takes two array operations, and on small arrays their number is the cost.
    """
    diagonal, beside = base.recurrence(size)
    norms, slopes, intercepts = np.ones(size), np.zeros(size), np.zeros(size)
    for k in range(2, size):
        norms[k] = norms[k - 2] * beside[k - 2] / beside[k - 1]
    slopes[1:] = norms[:-1] / (norms[1:] * beside[:-1])
    intercepts[1:] = -diagonal[:-1] * slopes[1:]
    return slopes, intercepts, norms


@functools.cache
def gauss_rule(base: BaseDensity, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights that integrate against K exactly, up to degree 2 size - 1."""
    nodes, weights = base.gauss_rule(size)
    return nodes, weights / weights.sum()


class PolynomialBasis:
    """The basis of one degree, and linear maps on coefficients. `polynomial_basis` caches it."""

    def __init__(self, base: BaseDensity, degree: int) -> None:
        self.base, self.degree, self.size = base, degree, degree + 1
        nodes, weights = gauss_rule(base, self.size)
        # The values of a polynomial at `nodes`, times `from_values`, are its coefficients.
        self.nodes = nodes / base.argument_scale
        self.from_values = (orthonormal_values(base, nodes, self.size) * weights).T
        # The integral of p K is mass @ coefficients.
        self.mass = self.values(nodes) @ weights

    def values(self, z: np.ndarray) -> np.ndarray:
        """Return the g_k(z), along a new axis before the last."""
        return orthonormal_values(self.base, self.base.argument_scale * z, self.size)

    @functools.cached_property
    def heights_at_nodes(self) -> np.ndarray:
        """The map from the coefficients of p to the values of p K at `nodes`."""
        return self.values(self.nodes) * np.exp(self.base.log_kernel(self.nodes))

    @functools.cached_property
    def times_z(self) -> np.ndarray:
        """The map from p to z p, which has one more coefficient."""
        diagonal, beside = self.base.recurrence(self.size + 1)
        jacobi = np.diag(diagonal) + np.diag(beside[:-1], 1) + np.diag(beside[:-1], -1)
        return jacobi[:, :-1] / self.base.argument_scale

    @functools.cached_property
    def negative_derivative(self) -> np.ndarray:
        """The map from p to r, with one more coefficient, such that (p K)' = -r K."""
        diagonal, beside = self.base.recurrence(self.size)
        argument_scale, identity = self.base.argument_scale, np.eye(self.size + 1, self.size)
        slopes = np.zeros((self.size + 1, self.size))
        for k in range(self.degree):  # The derivative of the three-term recurrence.
            slope = argument_scale * (identity[:, k] + self.times_z @ slopes[:-1, k])
            slope -= diagonal[k] * slopes[:, k] + beside[k - 1] * slopes[:, k - 1]
            slopes[:, k + 1] = slope / beside[k]
        constant, linear = self.base.decay
        return constant * identity + linear * self.times_z - slopes

    @functools.cached_property
    def _antiderivatives(self) -> np.ndarray:
        """Row k holds the q, of one degree more, for which (q K)' = -(g_k - mass_k) K."""
        centred = np.eye(self.size + 2, self.size)
        centred[0] -= self.mass
        return np.linalg.lstsq(
            polynomial_basis(self.base, self.degree + 1).negative_derivative, centred, rcond=None
        )[0].T

    def integrals(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the integrals of the g_k K over intervals, divided by exp(s), and s."""
        base, above = self.base, polynomial_basis(self.base, self.degree + 1)
        lower, upper = lower.clip(*base.bounds), upper.clip(*base.bounds)
        nearest = np.clip(0.0, lower, upper)
        log_scale, integration_limit = (
            base.log_kernel(nearest),
            base.integration_limit(np.abs(nearest), self.degree),
        )
        first, last = (
            above.values(end) * np.exp(base.log_kernel(end) - log_scale)[..., None, :]
            for end in (np.maximum(lower, -integration_limit), np.minimum(upper, integration_limit))
        )
        with np.errstate(divide="ignore"):
            kernel_mass = np.exp(base.log_mass(lower, upper) - log_scale)
        rows = self._antiderivatives @ (first - last)
        return rows + self.mass[:, None] * kernel_mass[..., None, :], log_scale

    def design(
        self, data: Observations, loc: np.ndarray | float = 0.0, scale: np.ndarray | float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return A and s such that row i has likelihood (coefficients @ A)_i exp(s_i).

        For columns `loc` and `scale` the results are batches, with one entry for each base.
        """
        z = (data.values - loc) / scale
        rows, log_scale = self.values(z), self.base.log_kernel(z) - np.log(scale)
        if not len(data.bounds):
            return rows, log_scale
        integrals, more = self.integrals(*((ends - loc) / scale for ends in data.bounds.T))
        return np.concatenate([rows, integrals], axis=-1), np.concatenate(
            [log_scale, more], axis=-1
        )

    def roots(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the finite roots of a polynomial, by the QZ method on its comrade pencil."""
        coefficients = coefficients / np.abs(coefficients).max()
        degree = int(np.flatnonzero(np.abs(coefficients) > 4e-16)[-1])
        if degree == 0:
            return np.empty(0, dtype=np.complex128)
        # Dividing by the leading coefficient instead would magnify rounding when it is tiny.
        times_z = polynomial_basis(self.base, degree - 1).times_z
        left, right = times_z[:-1].T.copy(), np.eye(degree)
        left[-1] = left[-1] * coefficients[degree] - times_z[-1, -1] * coefficients[:degree]
        right[-1, -1] = coefficients[degree]
        roots = scipy.linalg.eigvals(left, right)
        return roots[np.isfinite(roots)]


@functools.cache
def polynomial_basis(base: BaseDensity, degree: int) -> PolynomialBasis:
    """Return the polynomials of `degree` for `base`."""
    return PolynomialBasis(base, degree)
