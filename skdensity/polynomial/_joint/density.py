"""A fitted joint density, and what follows from it in closed form.

With ``L`` the lower Cholesky factor of the base's covariance and
``z = inv(L) (x - mean)``, the density is ``|V' h(z)|**2 phi(z) / det(L)``. The basis
``h`` is orthonormal under ``phi``, so its integral is the sum of squares of ``V``.

Integrating a variable out is a partial trace of the Gram matrix ``V V'``. Every
marginal, and every conditional of one column given those before it, is therefore a
univariate sum of squares times a normal density. Since ``h_c phi`` has the
antiderivative ``-h_(c-1) phi / sqrt(c)``, its distribution function is exact too.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtr, ndtri

from ..._core.roots import bracketed_newton
from ..._core.runtime import row_chunks
from .basis import LARGEST_Z, Array, hermite, hermite_basis, hermite_products

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Further out, the normal density underflows whatever polynomial multiplies it.
_TAIL = 42.0
_TINY = np.finfo(np.float64).tiny


class JointDensity:
    """A sum of squares of total degree `degree` times a multivariate normal density.

    Parameters
    ----------
    degree : int
        The total degree, even.
    mean : ndarray of shape (d,)
        The mean of the base.
    cholesky : ndarray of shape (d, d)
        The lower Cholesky factor of the base's covariance.
    factor : ndarray of shape (basis size, rank)
        The coefficients of the squared polynomials. Their squares sum to 1.
    """

    def __init__(self, degree: int, mean: Array, cholesky: Array, factor: Array) -> None:
        self.degree = degree
        self.mean = mean
        self.cholesky = cholesky
        self.factor = factor
        self._basis = hermite_basis(len(mean), degree // 2)

    def to_state(self) -> dict[str, Any]:
        """Return the plain data that a pickle holds."""
        return {
            "degree": self.degree,
            "mean": self.mean,
            "cholesky": self.cholesky,
            "factor": self.factor,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> JointDensity:
        """Rebuild the density from the result of `to_state`."""
        return cls(state["degree"], state["mean"], state["cholesky"], state["factor"])

    @property
    def covariance(self) -> Array:
        """The covariance of the base."""
        return self.cholesky @ self.cholesky.T

    def logpdf(self, X: Array) -> Array:
        """Return the log density of each row."""
        result = np.empty(len(X))
        for rows in row_chunks(len(X), self._basis.size):
            z = self._standardise(X[rows])
            polynomial = np.square(self.factor.T @ self._basis(z)).sum(axis=0)
            with np.errstate(divide="ignore", over="ignore"):
                result[rows] = np.log(polynomial) - 0.5 * np.square(z).sum(axis=0)
        constant = len(self.mean) * LOG_ROOT_TWO_PI + np.log(np.diag(self.cholesky)).sum()
        return result - float(constant)

    def rosenblatt(self, X: Array) -> Array:
        """Return each column's distribution function given the columns before it."""
        result = np.empty(X.shape)
        for rows in self._chunks(len(X)):
            z = self._standardise(X[rows])
            conditionals = _Conditionals(self._basis.as_tensor(self.factor))
            for j, column in enumerate(z):
                result[rows, j] = _cdf_and_pdf(conditionals.series(), column)[0]
                conditionals.observe(column)
        return result

    def inverse_rosenblatt(self, U: Array) -> Array:
        """Invert `rosenblatt`.

        Nothing can be conditioned on an infinite value, so 0 and 1 stand for the
        nearest probabilities that a float can hold.
        """
        result = np.empty(U.shape)
        for rows in self._chunks(len(U)):
            conditionals = _Conditionals(self._basis.as_tensor(self.factor))
            for j, column in enumerate(U[rows].T):
                result[rows, j] = z = _quantile(conditionals.series(), column)
                conditionals.observe(z)
            result[rows] = self.mean + result[rows] @ self.cholesky.T
        return result

    def sample(self, n_samples: int, generator: np.random.Generator) -> Array:
        """Draw rows exactly, by inversion."""
        return self.inverse_rosenblatt(generator.random((n_samples, len(self.mean))))

    def marginal_gram(self, feature: int) -> Array:
        """Return the Gram matrix of one column's marginal, in the basis ``h``."""
        # Rotate so that the standardised column is the first variable.
        direction = self.cholesky[feature] / np.abs(self.cholesky[feature]).max()
        rotation, triangle = np.linalg.qr(direction[:, None], mode="complete")
        rotated = self._basis.rotate(self.factor, rotation * np.sign(triangle[0, 0]))
        factor = self._basis.as_tensor(rotated).reshape(self._basis.degree + 1, -1)
        return factor @ factor.T

    def _standardise(self, X: Array) -> Array:
        with np.errstate(over="ignore"):
            z = solve_triangular(self.cholesky, (X - self.mean).T, lower=True, check_finite=False)
        # Only an overflow can give NaN, and such a row is infinitely far out.
        return np.where(np.isnan(z), np.inf, z)

    def _chunks(self, n_rows: int) -> list[slice]:
        order = self._basis.degree + 1
        width = order ** (len(self.mean) - 1) * max(self.factor.shape[1], order)
        return list(row_chunks(n_rows, width))


class _Conditionals:
    """The density of each variable in turn, given the values observed before it."""

    def __init__(self, tensor: Array) -> None:
        self._degree = len(tensor) - 1
        # Axes: the rows, the current variable, and all that is integrated out.
        self._factor = tensor.reshape(1, len(tensor), -1)
        self._n_left = tensor.ndim - 1

    def series(self) -> Array:
        """Return the current variable's polynomial in the basis ``h``, by column."""
        gram = self._factor @ self._factor.transpose(0, 2, 1)
        # Where the values observed have density zero, any conditional will do.
        gram[:, 0, 0] += _TINY
        series = np.tensordot(hermite_products(self._degree), gram, axes=([1, 2], [1, 2]))
        return np.asarray(series / series[0])

    def observe(self, values: Array) -> None:
        """Fix the current variable in each row, and move to the next."""
        self._n_left -= 1
        if self._n_left:
            basis = hermite(np.clip(values, -LARGEST_Z, LARGEST_Z), self._degree).T
            factor = basis[:, None, :] @ self._factor
            self._factor = factor.reshape(len(values), self._degree + 1, -1)


def _cdf_and_pdf(series: Array, points: Array) -> tuple[Array, Array]:
    """Evaluate, at each point, the distribution in its column of `series`."""
    points = np.clip(points, -_TAIL, _TAIL)
    basis = hermite(points, len(series) - 1)
    base = np.exp(-0.5 * points**2 - LOG_ROOT_TWO_PI)
    antiderivative = series[1:] / np.sqrt(np.arange(1, len(series)))[:, None]
    cdf = ndtr(points) - base * (antiderivative * basis[:-1]).sum(axis=0)
    return np.clip(cdf, 0.0, 1.0), base * (series * basis).sum(axis=0)


def _quantile(series: Array, probabilities: Array) -> Array:
    """Invert, at each probability, the distribution in its column of `series`."""
    # Only a lower tail keeps its relative accuracy: mirror the upper half onto it.
    sign = np.where(probabilities > 0.5, -1.0, 1.0)
    upper = np.maximum(1.0 - probabilities, np.finfo(np.float64).epsneg)
    tail = np.where(sign > 0, np.maximum(probabilities, 1e-300), upper)
    mirrored = np.broadcast_to(series, (len(series), len(sign))).copy()
    mirrored[1::2] *= sign

    def newton_step(points: Array, rows: Array) -> tuple[Array, Array]:
        cdf, pdf = _cdf_and_pdf(mirrored[:, rows], points)
        with np.errstate(all="ignore"):
            excess = np.log(cdf / tail[rows])
            return excess, points - excess * cdf / pdf

    with np.errstate(invalid="ignore"):
        roots = bracketed_newton(
            newton_step, ndtri(tail), (-_TAIL, _TAIL), step_tol=1e-12, contraction=0.7
        )
    return sign * roots
