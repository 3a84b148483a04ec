"""Passes over the rows: the likelihood of a mixture, and its gradient function.

With row weights w that sum to 1, the mixture Σ_j π_j δ(u_j) gives row i the marginal likelihood
f_i = Σ_j π_j L_i(u_j). The solvers work with the *mean likelihood ratio*

    S(u) = Σ_i w_i L_i(u) / f_i,

which is 1 plus the gradient function per row. By Jensen's inequality no mixture has a mean
log-likelihood higher by more than max S - 1, the *gap*, so the optimum is where S ≤ 1 everywhere.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from ..._likelihoods import IMPOSSIBLE, Likelihood, against_rows
from .._data.sample import SMALLEST_BLOCK, ArrangedSample, LogKernels, RowBlock, within_reach

# Exponents are clipped to this: subnormal numbers are very slow, and squares must stay finite.
_LARGEST_EXPONENT, _LARGEST_SINGLE_EXPONENT = 200.0, 55.0
_POINTS_AT_ONCE = 400  # More points take fewer passes over the rows, and leave the cache.
_MOST_CHUNKS_JOINED = 20  # It bounds the memory of a block that reaches all of its chunk.
# A term e^32 times smaller than its sum is left out. Less would skip more atoms, and lose digits.
_NEGLIGIBLE_LOG = 32.0
# A block whose log f lies within this of 0 needs no rescaling; any other is computed again on all
# atoms. A wider range makes that rarer, but lets every block skip fewer atoms.
_USUAL_LOG_RANGE = 18.0
# With more coordinates of atoms, a Newton step or a search costs as much as many passes, and the
# solver takes cheaper steps first.
MANY_COORDINATES = 300


class RatioDerivatives(NamedTuple):
    """S and its derivatives at k points.

    `information` is the mean precision of the rows that make up S there: the local metric. A pass
    without the Hessian is several times cheaper in many dimensions, and leaves NaN in its place.
    """

    value: np.ndarray
    slope: np.ndarray
    hessian: np.ndarray
    information: np.ndarray

    @classmethod
    def join(cls, parts: Sequence[RatioDerivatives]) -> RatioDerivatives:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, index: np.ndarray) -> RatioDerivatives:
        return RatioDerivatives(*(part[index] for part in self))

    @property
    def width(self) -> np.ndarray:
        return np.diagonal(self.information, axis1=1, axis2=2) ** -0.5


@dataclass(frozen=True)
class DiscreteMixture:
    """Atoms and weights, with log f (relative to each row's peak) and S at the atoms."""

    atoms: np.ndarray
    weights: np.ndarray
    log_marginal: np.ndarray
    mean_ratio: np.ndarray
    known_derivatives: RatioDerivatives | None

    @property
    def has_many_atoms(self) -> bool:
        return self.atoms.size > MANY_COORDINATES

    @property
    def derivatives(self) -> RatioDerivatives:
        assert self.known_derivatives is not None, "The mixture was evaluated without derivatives."
        return self.known_derivatives


class RatioPeaks(NamedTuple):
    """Local maxima of S with their values, and `gap`, the most by which S exceeds 1."""

    points: np.ndarray
    values: np.ndarray
    gap: float


class _DerivativeSums:
    """Sums S and its derivatives at some points, one block of ratios w_i L_i / f_i at a time."""

    def __init__(self, sample: ArrangedSample, points: np.ndarray, with_hessian: bool) -> None:
        k, d = points.shape
        self._form, self._widest = sample.exponential_form, sample.widest
        self._points, self._with_hessian = points, with_hessian
        if self._form is None:
            self._sums = [np.zeros(k), np.zeros((k, d)), *np.zeros((3, k, d, d))]
        else:
            n_terms = self._form.n_products if with_hessian else self._form.n_features - 1
            self._sums = [np.zeros((k, n_terms))]

    def add(
        self, block: RowBlock, near: np.ndarray | slice, ratios: np.ndarray, factors: Any = 1.0
    ) -> None:
        """Add a block, whose ratios are `ratios` times one of `factors` for each row."""
        if self._form is not None:
            features = block.products if self._with_hessian else block.features[:-1]
            self._sums[0][near] += ratios @ np.multiply(features, factors, dtype=ratios.dtype).T
            return
        ratios = ratios * factors
        score = block.rows.score(against_rows(self._points[near]))
        weighted = score * ratios
        squares = (
            weighted.transpose(1, 0, 2) @ score.transpose(1, 2, 0) if self._with_hessian else np.nan
        )
        second = block.rows.second_order(self._points[near], ratios)
        terms = ratios.sum(axis=1), weighted.sum(axis=2).T, squares, *second
        for total, term in zip(self._sums, terms, strict=True):
            total[near] += term

    def result(self) -> RatioDerivatives:
        sums: Any = self._sums
        if self._form is not None:
            sums = self._form.moments(self._points, sums[0], self._with_hessian)
        value, slope, squares, curvature, information = sums
        value = np.maximum(value, np.exp(-2 * _LARGEST_EXPONENT))
        floor = np.diag(1e-3 * self._widest**-2.0)
        return RatioDerivatives(
            value, slope, squares + curvature, information / value[:, None, None] + floor
        )


def evaluate_mixture(
    sample: ArrangedSample,
    atoms: np.ndarray,
    weights: np.ndarray,
    with_derivatives: bool,
    with_hessian: bool = True,
) -> DiscreteMixture:
    """Return the mixture with these atoms and weights, normalised, in one pass."""
    weights = weights / weights.sum()
    kernels = LogKernels(sample, atoms)
    sums = _DerivativeSums(sample, atoms, with_hessian) if with_derivatives else None
    log_marginal, mean_ratio = np.empty(len(sample)), np.zeros(len(atoms))
    lowest, highest = np.exp(-_USUAL_LOG_RANGE), np.exp(_USUAL_LOG_RANGE)
    for block in sample.blocks(len(atoms)):
        near = kernels.near(block, _NEGLIGIBLE_LOG + _USUAL_LOG_RANGE)
        kernel = _clipped_exp(kernels.logs(block, near))
        marginal, shift = _weighted_sums(weights[near], kernel), 0.0
        if not lowest < marginal.min() <= marginal.max() < highest:
            near = slice(None)
            logs = kernels.logs(block, near)
            shift = np.maximum(logs.max(axis=0), -1e300, dtype=np.float64)
            kernel = _clipped_exp(logs - shift)
            marginal = _weighted_sums(weights, kernel)
        log_marginal[block.span] = np.log(marginal) + shift
        if sums is None:
            mean_ratio[near] += kernel @ (block.weights / marginal)
        else:
            sums.add(block, near, kernel, block.weights / marginal)
    derivatives = None if sums is None else sums.result()
    return DiscreteMixture(
        atoms,
        weights,
        log_marginal,
        mean_ratio if derivatives is None else derivatives.value,
        derivatives,
    )


def ratio_blocks(
    sample: ArrangedSample,
    log_marginal: np.ndarray,
    points: np.ndarray,
    drop: float = _NEGLIGIBLE_LOG,
) -> Iterator[tuple[RowBlock, np.ndarray | slice, np.ndarray]]:
    """Yield each block, the points near it, and w_i L_i / f_i there, of shape (points, rows)."""
    kernels = LogKernels(sample, points)
    for block in sample.blocks(len(points)):
        offsets = np.log(block.weights) - log_marginal[block.span]
        near = kernels.near(block, drop + offsets.max() + np.log(len(offsets)))
        yield block, near, _clipped_exp(kernels.logs(block, near, offsets))


def _point_chunks(sample: ArrangedSample, points: np.ndarray) -> Iterator[slice]:
    """Cut the points into chunks, of each of which a block reaches about `_POINTS_AT_ONCE`."""
    factor = 1
    if len(points) > _POINTS_AT_ONCE and sample.rows.decay:
        middle = RowBlock(sample, slice(len(sample) // 2, len(sample) // 2 + SMALLEST_BLOCK))
        near = within_reach(middle.extent, sample.rows.decay, points.T, _NEGLIGIBLE_LOG)
        factor = min(len(points) // (len(near) + 1) or 1, _MOST_CHUNKS_JOINED)
    return row_chunks(len(points), cells=factor * _POINTS_AT_ONCE)


def mean_ratio_at(
    sample: ArrangedSample, log_marginal: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return S at `points`."""
    values = np.zeros(len(points))
    for part in _point_chunks(sample, points):
        for _, near, ratios in ratio_blocks(sample, log_marginal, points[part]):
            values[part][near] += ratios.sum(axis=1)
    return values


def mean_ratio_derivatives(
    sample: ArrangedSample, log_marginal: np.ndarray, points: np.ndarray
) -> RatioDerivatives:
    """Return S and its derivatives at `points`."""
    parts = []
    for part in _point_chunks(sample, points):
        sums = _DerivativeSums(sample, points[part], with_hessian=True)
        for block, near, ratios in ratio_blocks(sample, log_marginal, points[part]):
            sums.add(block, near, ratios)
        parts.append(sums.result())
    return RatioDerivatives.join(parts)


def gradient_function(
    rows: Likelihood, weights: np.ndarray, log_marginal: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """Return Σ w_i (L_i / f_i - 1) at `points`, by the plain formulas, for any weights."""
    values = np.zeros(len(points))
    log_marginal = np.maximum(log_marginal, IMPOSSIBLE)
    for part in row_chunks(len(points), cells=_POINTS_AT_ONCE):
        for span in row_chunks(len(rows), points[part].size):
            logs = rows.take(span).log_kernel(against_rows(points[part])) - log_marginal[span]
            values[part] += (np.exp(logs.clip(-_LARGEST_EXPONENT, 600.0)) - 1) @ weights[span]
    return values


def _clipped_exp(logs: np.ndarray) -> np.ndarray:
    """Exponentiate in place."""
    limit = _LARGEST_SINGLE_EXPONENT if logs.dtype == np.float32 else _LARGEST_EXPONENT
    return np.exp(logs.clip(-limit, limit, out=logs), out=logs)


def _weighted_sums(weights: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Sum in the precision of `kernel`, which a plain product would first convert."""
    return (weights.astype(kernel.dtype, copy=False) @ kernel).astype(np.float64, copy=False)
