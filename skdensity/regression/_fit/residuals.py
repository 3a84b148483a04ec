"""The distribution of the standardised residuals, and the factor that lets its shape vary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, logit, ndtri

from ..._columns.score_map import ScoreMap, tabulate
from ..._distributions.truncated_normal import log_phi
from ...polynomial._column_fit import AdaptiveSettings, Observations, fit_adaptive
from .._folds import Splits
from .._learners.boosting import BoostedTrees, BoostingSettings, boost
from .._model.shape import N_PIECES, cosines
from .target import OPEN, Intervals, within

# With fewer rows, the residuals get Student's t, since their own shape would be noise.
FEWEST_FOR_A_SHAPE = 50
_N_COSINES = 8


class ResidualFit(NamedTuple):
    """The residuals' normal scores, and how their convex program ended."""

    scores: ScoreMap
    gap: float = 0.0
    n_iter: int = 0
    converged: bool = True


def normal_residual() -> ResidualFit:
    """Return the standard normal distribution, with heavier tails beyond 3.5."""
    return ResidualFit(ScoreMap(np.array([-3.5, 3.5]), np.array([-3.5, 3.5]), np.zeros(2), OPEN))


def student_residual(n_rows: float, unit: float) -> ResidualFit:
    """Return what so many normal residuals of this root mean square predict of a new one."""
    student, z = stats.t(max(n_rows - 1, 3), scale=unit), np.linspace(-3.5, 3.5, 29)
    x = student.ppf(stats.norm.cdf(z))
    return ResidualFit(ScoreMap(x, z, student.logpdf(x) - log_phi(z), OPEN))


def draw_residuals(
    cells: Intervals, location: np.ndarray, scale: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a standardised residual within each cell, drawn from the logistic distribution."""
    a, b = (cells.lower - location) / scale, (cells.upper - location) / scale
    sign = np.where(a > -b, -1.0, 1.0)
    inner, outer = np.maximum(sign * a, sign * b), np.minimum(sign * a, sign * b)
    # Far out the tail is exponential, so the cell can be moved in to where it has digits.
    shift = np.minimum(inner + 30, 0.0)
    low, high = expit(outer - shift), expit(inner - shift)
    level = (low + rng.random(len(a)) * (high - low)).clip(1e-300, 1 - 1e-16)
    return np.asarray(sign * (logit(level) + shift).clip(outer, inner))


def fit_residuals(r: np.ndarray, weights: np.ndarray) -> ResidualFit:
    """Fit the adaptive polynomial density. Beyond the residuals its tails are log-normal."""
    data = Observations.collect(r, None, weights)
    if min(len(data), data.total) < FEWEST_FOR_A_SHAPE:
        return student_residual(min(data.total, 20), max(np.sqrt(weights @ r**2 / data.total), 1.0))
    fit = fit_adaptive(data, (None, None), AdaptiveSettings())
    scores = tabulate(fit.density, data.values, OPEN)
    low, high = scores.inverse(ndtri(0.5 / data.total) * np.array([1, -1]))
    scores = within(scores, min(low, data.values[0]), max(high, data.values[-1]))
    return ResidualFit(scores, fit.gap, fit.n_iter, fit.converged)


def residual_quantiles(r: np.ndarray, weights: np.ndarray) -> ResidualFit:
    """Join a few quantiles by a spline, which is far quicker than `fit_residuals`, and rougher."""
    order, total = np.argsort(r), weights.sum()
    if min(len(r), total) < FEWEST_FOR_A_SHAPE:
        return fit_residuals(r, weights)
    scores = ndtri((weights[order].cumsum() - weights[order] / 2) / total)
    last = min(-scores[0], scores[-1], -ndtri(2 / total))
    z = np.linspace(-last, last, 2 * round(total**0.25) + 1)
    x = np.interp(z, scores, r[order]) + 1e-9 * z
    secants = np.diff(z) / np.diff(x)
    log_slopes = np.log(np.r_[secants[0], secants] * np.r_[secants, secants[-1]]) / 2
    # The usual tails of a map are so heavy that they would show in the draws.
    ends = x[[0, -1]] + np.array([-1.5, 1.5]) / secants[[0, -1]]
    x, z = np.r_[ends[0], x, ends[1]], np.r_[-last - 1, z, last + 1]
    log_slopes = np.r_[log_slopes[0] - 0.8, log_slopes, log_slopes[-1] - 0.8]
    return ResidualFit(ScoreMap(x, z, log_slopes, OPEN))


def fit_shape(
    X: np.ndarray, u: np.ndarray, folds: Splits, rng: np.random.Generator
) -> tuple[BoostedTrees, np.ndarray]:
    """Return trees for the shape factor of the levels `u`, and their held-out coefficients."""
    basis = cosines(_N_COSINES).astype(np.float32)
    observed = np.array([np.interp(u, np.linspace(0, 1, N_PIECES + 1), term) for term in basis])
    rule = np.r_[0.5, np.ones(N_PIECES - 1), 0.5].astype(np.float32) / N_PIECES
    moments = np.vstack([rule, basis * rule])

    def loss(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        heights = basis.T @ theta.reshape(_N_COSINES, -1).astype(np.float32)
        sums = (moments @ np.exp(heights, out=heights)).reshape(-1, *theta.shape[1:])
        losses = np.log(sums[0]) - np.einsum("kfn,kn->fn", theta, observed)
        return losses, observed[:, None] - sums[1:] / sums[0]

    start = np.zeros((_N_COSINES, *folds.training.shape))
    depth = int(np.clip(round(np.log2(len(u)) / 2 - 3), 1, 4))
    return boost(X, loss, start, folds, BoostingSettings(depth, 0.15, 200, 8), rng)
