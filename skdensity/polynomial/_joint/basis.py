"""Polynomials in several variables, orthonormal under the standard normal density.

With ``h_a = He_a / sqrt(a!)`` the orthonormal Hermite polynomials, the basis of
total degree ``k`` in ``d`` variables holds ``h_a1(z_1) ... h_ad(z_d)`` for every
``a1 + ... + ad <= k``. It is ordered by total degree, so that a basis starts with
every basis of lower degree.
"""

from __future__ import annotations

from functools import cache, cached_property
from itertools import product
from typing import TypeAlias

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from .._model.bases import BASES
from .._model.basis import orthonormal_values

Array: TypeAlias = np.ndarray

# Polynomials are evaluated no further out than this, so that they cannot overflow.
# Beyond it log p is lost in the rounding error of the base's -z**2 / 2.
LARGEST_Z = 1e9


def hermite(points: Array, degree: int) -> Array:
    """Return ``h_0, ..., h_degree`` at the points, along a new first axis."""
    values = orthonormal_values(BASES["normal"], points.ravel(), degree + 1)
    return values.reshape(degree + 1, *points.shape)


def normal_quadrature(n_nodes: int, n_variables: int) -> tuple[Array, Array]:
    """Return Gauss's nodes ``(d, n)`` and weights for the standard normal density."""
    nodes, weights = hermegauss(n_nodes)
    index = np.indices((n_nodes,) * n_variables).reshape(n_variables, -1)
    return nodes[index], (weights / weights.sum())[index].prod(axis=0)


@cache
def hermite_products(degree: int) -> Array:
    """Return ``P`` with ``h_a h_b = sum_c P[c, a, b] h_c`` for ``a, b <= degree``."""
    nodes, weights = normal_quadrature(2 * degree + 1, 1)
    values = hermite(nodes[0], 2 * degree)
    low = values[: degree + 1]
    products: Array = np.einsum("cn,an,bn,n->cab", values, low, low, weights)
    # The others are at least 1. A rounding error in place of a zero would be
    # multiplied by a high power in the tails.
    products[np.abs(products) < 0.5] = 0.0
    return products


class HermiteBasis:
    """The orthonormal basis of one total degree. Get it from `hermite_basis`."""

    def __init__(self, n_variables: int, degree: int) -> None:
        powers = product(range(degree + 1), repeat=n_variables)
        self.n_variables = n_variables
        self.degree = degree
        self.exponents = np.array(sorted((a for a in powers if sum(a) <= degree), key=sum))
        self.size = len(self.exponents)

    def __call__(self, points: Array) -> Array:
        """Evaluate the basis at points ``(d, n)``; the result is ``(size, n)``."""
        univariate = hermite(np.clip(points, -LARGEST_Z, LARGEST_Z), self.degree)
        values: Array = univariate[self.exponents[:, 0], 0]
        for j in range(1, self.n_variables):
            values *= univariate[self.exponents[:, j], j]
        return values

    @cached_property
    def derivatives(self) -> Array:
        """The matrices ``D[j]`` with ``dh / dz_j = D[j] h``."""
        drop = self.exponents[:, None] - self.exponents[None, :]
        units = np.eye(self.n_variables, dtype=int)
        return np.array(
            [
                (drop == unit).all(axis=2) * np.sqrt(powers)[:, None]
                for unit, powers in zip(units, self.exponents.T, strict=True)
            ]
        )

    def products(self) -> Array:
        """Return ``P`` with ``h_a h_b = sum_c P[c, a, b] h_c`` in the doubled basis."""
        doubled = hermite_basis(self.n_variables, 2 * self.degree)
        table = hermite_products(self.degree)
        products = np.ones((doubled.size, self.size, self.size))
        for high, low in zip(doubled.exponents.T, self.exponents.T, strict=True):
            products *= table[np.ix_(high, low, low)]
        return products

    def rotate(self, coefficients: Array, rotation: Array) -> Array:
        """Return the coefficients of ``z -> p(rotation @ z)``, one column for each p."""
        nodes, weights = normal_quadrature(self.degree + 1, self.n_variables)
        return (self(nodes) * weights) @ (self(rotation @ nodes).T @ coefficients)

    def as_tensor(self, coefficients: Array) -> Array:
        """Lay coefficients ``(size, r)`` out with one axis for each variable, then r."""
        shape = (self.degree + 1,) * self.n_variables
        tensor = np.zeros((*shape, coefficients.shape[1]))
        tensor[tuple(self.exponents.T)] = coefficients
        return tensor


@cache
def hermite_basis(n_variables: int, degree: int) -> HermiteBasis:
    """Return the basis of a total degree, shared between calls."""
    return HermiteBasis(n_variables, degree)
