"""Passes over the rows: the likelihood of a mixture, and its gradient function.

With row weights w that sum to 1, the mixture Σ_j π_j δ(u_j) gives row i the likelihood
f_i = Σ_j π_j L_i(u_j). The solvers work with the *support function*

    S(u) = Σ_i w_i L_i(u) / f_i,

which is 1 plus the gradient function per row. By Jensen's inequality no mixture has a mean
log-likelihood higher by more than max S - 1, so the optimum is where S ≤ 1 everywhere.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.runtime import row_chunks
from .._likelihoods import IMPOSSIBLE, Likelihood, against_rows
from ._sample import Block, Kernels, Sample

# Exponents are clipped to this: subnormal numbers are very slow, and squares must stay finite.
_LIMIT = 200.0
_POINTS_AT_ONCE = 1024
_NEGLIGIBLE = 32.0  # A term e^32 times smaller than its sum is left out.
_USUAL_DROP = 18.0  # No row's log kernel under a good mixture is below minus this, as a rule.


class Shape(NamedTuple):
    """S and its derivatives at k points.

    `information` is the mean precision of the rows that make up S there: the local metric.
    """

    value: np.ndarray
    slope: np.ndarray
    hessian: np.ndarray
    information: np.ndarray

    def take(self, index: np.ndarray) -> Shape:
        return Shape(*(part[index] for part in self))

    @property
    def width(self) -> np.ndarray:
        return np.diagonal(self.information, axis1=1, axis2=2) ** -0.5


@dataclass(frozen=True)
class Mixture:
    """Atoms and weights, with log f (relative to each row's peak) and S at the atoms."""

    atoms: np.ndarray
    weights: np.ndarray
    log_fit: np.ndarray
    support: np.ndarray
    known_shape: Shape | None

    @property
    def shape(self) -> Shape:
        assert self.known_shape is not None, "The mixture was evaluated without its shape."
        return self.known_shape


class Peaks(NamedTuple):
    """Local maxima of S with their values, and `gap`, the most by which S exceeds 1."""

    points: np.ndarray
    values: np.ndarray
    gap: float


class _ShapeSums:
    """Gathers the shape of S at some points, from one block of ratios w_i L_i / f_i at a time."""

    def __init__(self, sample: Sample, points: np.ndarray) -> None:
        k, d = points.shape
        self._sample, self._points = sample, points
        if sample.expansion is None:
            self._sums = [np.zeros(k), np.zeros((k, d)), *np.zeros((3, k, d, d))]
        else:
            self._sums = [np.zeros((k, sample.expansion.n_products))]

    def add(self, block: Block, near: np.ndarray | slice, ratios: np.ndarray) -> None:
        if self._sample.expansion is not None:
            self._sums[0][near] += ratios @ block.products.T
            return
        score = block.rows.score(against_rows(self._points[near]))
        weighted = score * ratios
        squares = weighted.transpose(1, 0, 2) @ score.transpose(1, 2, 0)
        second = block.rows.second_order(self._points[near], ratios)
        terms = ratios.sum(axis=1), weighted.sum(axis=2).T, squares, *second
        for total, term in zip(self._sums, terms, strict=True):
            total[near] += term

    def result(self) -> Shape:
        expansion = self._sample.expansion
        sums = self._sums if expansion is None else expansion.moments(self._points, self._sums[0])
        value, slope, squares, curvature, information = sums
        value = np.maximum(value, np.exp(-2 * _LIMIT))
        floor = np.diag(1e-3 * self._sample.widest**-2.0)
        return Shape(value, slope, squares + curvature, information / value[:, None, None] + floor)


def evaluate(sample: Sample, atoms: np.ndarray, weights: np.ndarray, shaped: bool) -> Mixture:
    """Return the mixture with these atoms and weights, normalised, in one pass."""
    weights = weights / weights.sum()
    kernels = Kernels(sample, atoms)
    sums = _ShapeSums(sample, atoms) if shaped else None
    log_fit, support = np.empty(len(sample)), np.zeros(len(atoms))
    for block in sample.blocks(len(atoms)):
        near = block.near(atoms, _NEGLIGIBLE + _USUAL_DROP)
        kernel = _clipped_exp(kernels.logs(block, near))
        fit, shift = weights[near] @ kernel, 0.0
        if not np.exp(-_USUAL_DROP) < fit.min() <= fit.max() < np.exp(_USUAL_DROP):
            near, logs = slice(None), kernels.logs(block)
            shift = np.maximum(logs.max(axis=0), -1e300)
            kernel = _clipped_exp(logs - shift)
            fit = weights @ kernel
        log_fit[block.span] = np.log(fit) + shift
        if sums is None:
            support[near] += kernel @ (block.weights / fit)
        else:
            kernel *= block.weights / fit
            sums.add(block, near, kernel)
    shape = None if sums is None else sums.result()
    return Mixture(atoms, weights, log_fit, support if shape is None else shape.value, shape)


def ratio_blocks(
    sample: Sample, log_fit: np.ndarray, points: np.ndarray, drop: float = _NEGLIGIBLE
) -> Iterator[tuple[Block, np.ndarray | slice, np.ndarray]]:
    """Yield each block, the points near it, and w_i L_i / f_i there, of shape (points, rows)."""
    kernels = Kernels(sample, points)
    for block in sample.blocks(len(points)):
        offsets = np.log(block.weights) - log_fit[block.span]
        near = block.near(points, drop + offsets.max() + np.log(len(offsets)))
        logs = kernels.logs(block, near)
        logs += offsets
        yield block, near, _clipped_exp(logs)


def support_function(sample: Sample, log_fit: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return S at `points`."""
    values = np.zeros(len(points))
    for part in row_chunks(len(points), cells=_POINTS_AT_ONCE):
        for _, near, ratios in ratio_blocks(sample, log_fit, points[part]):
            values[part][near] += ratios.sum(axis=1)
    return values


def support_shape(sample: Sample, log_fit: np.ndarray, points: np.ndarray) -> Shape:
    """Return S and its derivatives at `points`."""
    shapes = []
    for part in row_chunks(len(points), cells=_POINTS_AT_ONCE):
        sums = _ShapeSums(sample, points[part])
        for block, near, ratios in ratio_blocks(sample, log_fit, points[part]):
            sums.add(block, near, ratios)
        shapes.append(sums.result())
    return Shape(*map(np.concatenate, zip(*shapes, strict=True)))


def gradient_function(
    rows: Likelihood, weights: np.ndarray, log_fit: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return Σ w_i (L_i / f_i - 1) at `points`, by the plain formulas, for any weights."""
    values = np.zeros(len(points))
    log_fit = np.maximum(log_fit, IMPOSSIBLE)
    for part in row_chunks(len(points), cells=_POINTS_AT_ONCE):
        for span in row_chunks(len(rows), points[part].size):
            logs = rows.take(span).log_kernel(against_rows(points[part])) - log_fit[span]
            values[part] += (np.exp(logs.clip(-_LIMIT, 600.0)) - 1) @ weights[span]
    return values


def _clipped_exp(logs: np.ndarray) -> np.ndarray:
    """Exponentiate in place."""
    return np.exp(logs.clip(-_LIMIT, _LIMIT, out=logs), out=logs)
