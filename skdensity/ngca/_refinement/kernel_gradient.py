"""Newton steps on the subspace with the log density's gradient fitted by least squares.

A few normal components blur sharp edges, and edges say most about where the subspace lies. So the
gradient ψ of the fitted log density is extended by Gaussian kernels. For features f made orthogonal
to 1 and the scores y, integration by parts gives the least-squares fit of the true gradient without
knowing it:

    g = a' f,    a = E[f f']⁻¹ E[∇f].

The noise u is independent of y, so E[g(y) u'] = 0 at the true subspace, and a Newton step on that
equation moves the filters by -(a' E[∇f])⁻¹ E[g u']. The kernels are used only where they raise the
information, 2 E[div g] - E|g|², on rows left out of the fit.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from .._linear_algebra import orthonormalise
from .signal_density import SignalDensity

# The bandwidths tried, in units of the scores. A narrow kernel resolves a sharper edge, and needs
# more rows. Each bandwidth costs one fit.
_BANDWIDTHS = (0.25, 0.5)
# More kernels cover more of the scores, and a fit's time grows with their square.
_MAX_KERNELS = 240
# More rows make the fitted gradient less noisy, and it holds arrays of kernels × rows.
_MAX_ROWS = 20_000
# In more dimensions than this, the kernels would cover too few of the rows to repay their time.
_MAX_DIMENSION = 3
# More Newton steps get closer to the root, and each refits the gradient.
_N_STEPS = 8


class _GaussianKernels(NamedTuple):
    centres: np.ndarray
    bandwidth: float

    @classmethod
    def covering(cls, points: np.ndarray, bandwidth: float) -> _GaussianKernels:
        """Place a kernel in each of the fullest cells of a grid."""
        spacing = 1.3 * bandwidth
        cells, counts = np.unique(np.round(points.T / spacing), axis=0, return_counts=True)
        return cls(spacing * cells[np.argsort(-counts, kind="stable")[:_MAX_KERNELS]], bandwidth)

    def values(self, points: np.ndarray) -> np.ndarray:
        exponent = np.dot(self.centres / self.bandwidth**2, points)
        exponent -= (self.centres**2).sum(axis=1, keepdims=True) / (2 * self.bandwidth**2)
        exponent -= (points**2).sum(axis=0) / (2 * self.bandwidth**2)
        return np.exp(np.clip(exponent, -40, 0, out=exponent), out=exponent)


class _GradientFit:
    """The least-squares fit of the log density's gradient, at one subspace."""

    def __init__(
        self, signal: SignalDensity, kernels: _GaussianKernels, sample: np.ndarray
    ) -> None:
        self._signal, self._kernels = signal, kernels
        self._points = points = signal.points(sample)
        size, n_rows = points.shape
        self._feature_values = features = self._features(points)
        self._density_slopes = [
            (signal.log_likelihood_and_gradient(points + 1e-6 * axis[:, None])[1] - features[:size])
            / 1e-6
            for axis in np.eye(size)
        ]
        design = np.vstack([points, np.ones(n_rows)])
        self._linear = np.linalg.solve(design @ design.T, design @ features.T).T
        self._residuals = features - self._linear @ design
        kernel_slopes = (
            kernels.centres * features[size:].sum(axis=1)[:, None] - features[size:] @ points.T
        )
        slopes = np.vstack(
            [np.sum(self._density_slopes, 2).T, kernel_slopes / kernels.bandwidth**2]
        )
        slopes -= n_rows * self._linear[:, :size]
        # The ridge is worth one row at a kernel's centre. The density's own gradient is not
        # penalised.
        ridge = np.concatenate([np.full(size, 1e-6), np.ones(len(kernels.centres))])
        self._gram = self._residuals @ self._residuals.T + np.diag(ridge)
        self._coefficients = np.linalg.solve(self._gram, slopes)
        self._information = self._coefficients.T @ slopes / n_rows

    def _features(self, points: np.ndarray) -> np.ndarray:
        return np.vstack(
            [self._signal.log_likelihood_and_gradient(points)[1], self._kernels.values(points)]
        )

    def held_out_information(self) -> np.ndarray:
        """Return each row's 2 div g - |g|², for the g fitted without that row."""
        size, (centres, bandwidth) = len(self._points), self._kernels
        inverse = np.linalg.inv(self._gram)
        influence = inverse @ self._residuals
        leverage = (influence * self._residuals).sum(axis=0)
        total = np.zeros(len(leverage))
        for axis, coefficients in enumerate(self._coefficients.T):
            offsets = (centres[:, [axis]] - self._points[axis]) / bandwidth**2
            slopes = np.vstack([self._density_slopes[axis], offsets * self._feature_values[size:]])
            slopes -= self._linear[:, [axis]]
            cross = (influence * slopes).sum(axis=0)
            value = (coefficients @ self._residuals - cross) / np.maximum(1 - leverage, 1e-6)
            slope = coefficients @ slopes - (inverse @ slopes * slopes).sum(axis=0) + cross * value
            total += 2 * slope - value**2
        return total

    def newton_step(self, rows: np.ndarray | None, sample: np.ndarray) -> np.ndarray:
        """Return the change of the filters that solves the equation on `rows`, or on the sample."""
        if rows is None:
            cross_moment = self._coefficients.T @ self._residuals @ sample / len(sample)
        else:
            cross_moment = np.zeros_like(self._signal.filters)
            for chunk in row_chunks(len(rows), len(self._gram)):
                features = self._features(self._signal.points(rows[chunk]))
                cross_moment += self._coefficients.T @ features @ rows[chunk] / len(rows)
        basis = orthonormalise(self._signal.filters)
        return -np.linalg.lstsq(
            self._information, cross_moment - cross_moment @ basis.T @ basis, rcond=1e-10
        )[0]


def refine_with_kernels(
    signal: SignalDensity, sample: np.ndarray, white: np.ndarray
) -> SignalDensity | None:
    """Return the density at the subspace that kernels lead to, or `None` if they do not help."""
    sample = sample[:: math.ceil(len(sample) / _MAX_ROWS)]
    kernels = _choose_kernels(signal, sample)
    if kernels is None:
        return None
    for rows in [None] * _N_STEPS + [white] * (2 if len(white) > len(sample) else 0):
        step = _GradientFit(signal, kernels, sample).newton_step(rows, sample)
        # The fit is local, so a step may move the points by about one bandwidth at most.
        step *= min(1.0, kernels.bandwidth / (np.linalg.norm(step) + 1e-300))
        signal = signal._replace(filters=signal.filters + step)
    return signal


def _choose_kernels(signal: SignalDensity, sample: np.ndarray) -> _GaussianKernels | None:
    size, rank = signal.filters.shape
    if size > _MAX_DIMENSION or size == rank or len(sample) < 10 * rank:
        return None
    points = signal.points(sample)
    plain = _GradientFit(
        signal, _GaussianKernels(np.zeros((0, size)), 1.0), sample
    ).held_out_information()
    best, best_gain = None, 0.0
    for bandwidth in _BANDWIDTHS:
        kernels = _GaussianKernels.covering(points, bandwidth)
        gains = _GradientFit(signal, kernels, sample).held_out_information() - plain
        gain = gains.mean() - gains.std() / math.sqrt(len(gains))
        if gain > best_gain:
            best, best_gain = kernels, gain
    return best
