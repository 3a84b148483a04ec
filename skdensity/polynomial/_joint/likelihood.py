"""The joint model's objective, with its first and second derivatives.

The rows ``y`` are in working coordinates, where the data are roughly white. The base
is an affine map ``z = b + A y`` with ``A`` lower triangular, and the polynomial is
``q = |V' h(z)|**2``. With weights ``w`` that sum to 1, the objective is

    |V|**2 - sum_i w_i (log q(z_i) - |z_i|**2 / 2) - log det A.

Its first term is the integral of the density, which every minimum makes 1.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from .basis import Array, HermiteBasis


class JointSample(NamedTuple):
    """Weighted rows in working coordinates."""

    design: Array
    """Shape ``(1 + d, n)``: a row of ones, then the coordinates."""
    weights: Array
    """Positive, with sum 1."""

    def chunks(self, width: int) -> Iterator[tuple[Array, Array]]:
        """Yield the design and the weights in pieces that fit the cache."""
        for rows in row_chunks(len(self.weights), width):
            yield self.design[:, rows], self.weights[rows]


class JointModel(NamedTuple):
    """A density in working coordinates."""

    basis: HermiteBasis
    affine: Array
    """``[b, A]``, of shape ``(d, 1 + d)``."""
    factor: Array
    """``V``, of shape ``(basis size, rank)``."""

    def with_factor(self, factor: Array) -> JointModel:
        """Return the model with another polynomial, scaled to integrate to 1."""
        return JointModel(self.basis, self.affine, factor / np.linalg.norm(factor))


class JointDerivatives(NamedTuple):
    """Derivatives in the entries of ``V``, and then in the free entries of ``[b, A]``."""

    gradient: Array
    hessian: Array
    moments: Array
    """The matrix ``G`` of the certificate, ``sum_i w_i h h' / q``."""


def objective(model: JointModel, sample: JointSample) -> float:
    """Return the objective, which is infinite outside its domain."""
    diagonal = np.diag(model.affine, 1)
    if diagonal.min() <= 0:
        return np.inf
    value = np.square(model.factor).sum() - np.log(diagonal).sum()
    for design, weights in sample.chunks(model.basis.size):
        z = model.affine @ design
        polynomial = column_dot(*[model.factor.T @ model.basis(z)] * 2)
        if not polynomial.min() > 0:
            return np.inf
        value -= weights @ (np.log(polynomial) - 0.5 * column_dot(z, z))
    return float(value)


def derivatives(model: JointModel, sample: JointSample, free: Array) -> JointDerivatives:
    """Differentiate the objective; `free` masks the entries of ``[b, A]`` that vary."""
    size, rank = model.factor.shape
    split = size * rank
    gradient = np.zeros(split + free.sum())
    hessian = np.zeros((len(gradient), len(gradient)))
    moments = np.zeros((size, size))
    for design, weights in sample.chunks(split):
        z = model.affine @ design
        basis = model.basis(z)
        unsquared = model.factor.T @ basis
        polynomial = column_dot(unsquared, unsquared)
        scaled = basis * np.sqrt(weights / polynomial)
        moments += scaled @ scaled.T
        scores = (scaled[:, None] * (2 * unsquared / np.sqrt(polynomial))).reshape(split, -1)
        hessian[:split, :split] += scores @ scores.T
        if free.any():
            first, mixed, second = _base_terms(model, design, weights, basis, unsquared, free)
            gradient[split:] -= first
            hessian[split:, :split] -= mixed
            hessian[split:, split:] -= second

    slack = 2 * (np.eye(size) - moments)
    gradient[:split] = (slack @ model.factor).ravel()
    for column in range(rank):
        hessian[column:split:rank, column:split:rank] += slack
    hessian[:split, split:] = hessian[split:, :split].T
    log_det_slope = (np.eye(len(free), len(free) + 1, 1) / np.diag(model.affine, 1)[:, None])[free]
    gradient[split:] -= log_det_slope
    hessian[split:, split:] += np.diag(log_det_slope**2)
    return JointDerivatives(gradient, hessian, moments)


def _base_terms(
    model: JointModel, design: Array, weights: Array, basis: Array, unsquared: Array, free: Array
) -> tuple[Array, Array, Array]:
    """Differentiate ``sum w (log q - |z|**2 / 2)``: by the base, by both, twice by it."""
    steps = model.basis.derivatives
    polynomial = column_dot(unsquared, unsquared)
    shares = unsquared / polynomial
    slopes = model.factor.T @ steps
    unsquared_slopes = slopes @ basis
    log_slopes = 2 * np.einsum("jrn,rn->jn", unsquared_slopes, shares)
    weighted = design * weights
    first = (log_slopes - model.affine @ design) @ weighted.T

    variable, term = np.nonzero(free)
    share_slopes = unsquared_slopes / polynomial - shares * log_slopes[:, None]
    through_basis = basis @ (weighted[:, None] * shares).transpose(0, 2, 1)
    through_shares = basis @ (weighted[term, None] * share_slopes[variable]).transpose(0, 2, 1)
    mixed = 2 * (steps[variable] @ through_basis[term] + through_shares)

    second = np.empty((*free.shape, *free.shape))
    for j, k in zip(*np.tril_indices(len(free)), strict=True):
        curvature = column_dot(slopes[j] @ steps[k] @ basis, shares)
        curvature += column_dot(unsquared_slopes[j], share_slopes[k])
        second[j, :, k] = second[k, :, j] = (weighted * (2 * curvature - (j == k))) @ design.T
    return first[free], mixed.reshape(len(term), -1), second[free][:, free]


def column_dot(left: Array, right: Array) -> Array:
    """Return the inner products of matching columns."""
    return np.asarray(np.einsum("in,in->n", left, right))
