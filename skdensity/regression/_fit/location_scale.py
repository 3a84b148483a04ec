"""The location and the scale on one axis, from held-out predictions.

They maximise a logistic likelihood of the targets' cells, which lets no single row count for much.
Each coefficient has a normal prior whose variance the data set, so a useless term drops out.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, log_expit

from .._folds import Splits
from .._model.conditional import LocationScale, Terms, signs_of_spread
from .target import Intervals

_MAX_STEPS = 30
# So many rows' worth of noise in each prediction spread a blend's weight among those that agree.
_BLEND_PRIOR_ROWS = 1.0
# The fewest rows for each straight piece of a spline in the blend, and the most pieces.
_ROWS_PER_PIECE, _MOST_PIECES = 60, 5
# The rows that each further sign of the spread needs.
_ROWS_PER_SIGN = 25


def fit_blend(
    predictions: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    robust: bool = True,
    anchored: bool = False,
) -> np.ndarray:
    """Return an intercept and nonnegative weights, by Huber's loss if `robust`, else by squares.

    If `anchored`, the blend is an average: the intercept is 0, and the weights sum to 1.
    """
    both, own = np.c_[predictions, targets], weights
    if anchored:
        both = both - targets[:, None]
    for _ in range(6 if robust else 1):
        means = own @ both / own.sum() * (not anchored)
        triangle = np.asarray(np.linalg.qr((both - means) * np.sqrt(own[:, None] / own.sum()), "r"))
        noise = abs(triangle[-1, -1]) * np.sqrt(_BLEND_PRIOR_ROWS / weights.sum()) + 1e-10
        system = np.vstack([triangle, noise * np.eye(len(means) - 1, len(means))])
        if anchored:
            system = np.vstack([system, np.full(len(means), np.abs(system).max())])
        blend = nnls(system[:, :-1], system[:, -1], maxiter=1000)[0]
        blend /= blend.sum() if anchored else 1.0
        intercept = means[-1] - means[:-1] @ blend
        errors = np.abs(targets - intercept - predictions @ blend)
        own = weights / np.hypot(errors, np.median(errors) + 1e-12)
    return np.r_[intercept, blend]


def make_terms(values: np.ndarray, weights: np.ndarray, n_curved: int, open_ended: int) -> Terms:
    """Return a term for each column that varies, and hinges in the first `n_curved`.

    The first `open_ended` go on beyond their range, and the other terms stay within it.
    """
    n_pieces, found = int(np.clip(weights.sum() // _ROWS_PER_PIECE, 1, _MOST_PIECES)), []
    for j, x in enumerate(values.T):
        low, high = np.quantile(x, [0, 1] if j < n_curved else [0.005, 0.995])
        if high - low > 1e-9:
            found.append((j, -np.inf, np.inf) if j < open_ended else (j, low, high))
            knots = np.unique(
                np.quantile(x, np.arange(1, n_pieces if j < n_curved else 1) / n_pieces)
            )
            inner = [knot for knot in knots if min(knot - low, high - knot) > 1e-3 * (high - low)]
            found += [(j, low, knot) if knot < np.median(x) else (j, knot, high) for knot in inner]
    columns, low, high = np.reshape(found, (-1, 3)).T
    clipped = values[:, columns.astype(np.intp)].clip(low, high)
    means = weights @ clipped / weights.sum()
    units = np.sqrt(weights @ (clipped - means) ** 2 / weights.sum())
    return Terms(columns.astype(np.intp), low, high, means, units + 1e-300)


def relevant_penalties(
    coefficients: np.ndarray, curvature: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """Return MacKay's update of the priors' precisions. A precision of 0 stays so."""
    units = np.sqrt(np.diag(curvature) + penalties)
    variances = (
        np.diag(np.linalg.inv((curvature + np.diag(penalties)) / np.outer(units, units))) / units**2
    )
    determined = np.maximum(1 - penalties * variances, 1e-6)
    updated = (determined / (coefficients**2 + 1e-300)).clip(1e-2, 1e6 * np.diag(curvature) + 1)
    return np.where(penalties > 0, updated, 0.0)


def fit_location_scale(
    predictions: np.ndarray,
    spreads: np.ndarray,
    targets: np.ndarray,
    cells: Intervals,
    weights: np.ndarray,
    anchored: bool,
) -> LocationScale:
    """Fit held-out rows, whose `targets` lie in their `cells`.

    If `anchored`, the location is an average of the predictions, with no correction.
    """
    blend = fit_blend(predictions, targets, weights, anchored=anchored)
    signs = signs_of_spread(predictions, blend, spreads)
    location_terms = make_terms(signs[:, :1], weights, int(not anchored), 1)
    scale_terms = make_terms(signs[:, : int(weights.sum() // _ROWS_PER_SIGN)], weights, 1, 0)
    A, B = location_terms.of(signs), scale_terms.of(signs)
    start = np.zeros(A.shape[1])
    start[:2] = np.r_[weights @ signs[:, 0] / weights.sum(), location_terms.units][:2]
    if anchored:
        fixed, A = A @ start, A[:, :0]
        cells, targets = (
            Intervals(cells.lower - fixed, cells.upper - fixed, cells.width),
            targets - fixed,
        )
    p = A.shape[1]
    theta = np.r_[start[:p], np.zeros(B.shape[1])]
    errors = np.abs(targets - A @ theta[:p]) + cells.width / 4
    theta[p] = np.log(np.average(errors, weights=weights) / 1.4)
    theta = _maximise(theta, A, B, cells, weights)
    log_scales = B @ theta[p:]
    # No scale is wider than the worst error, which terms at their extremes could make it.
    worst = np.log((np.abs(targets - A @ theta[:p]) + cells.width).max() / 2)
    limits = float(min(log_scales.min(), worst)), float(min(log_scales.max(), worst))
    location = start if anchored else theta[:p]
    return LocationScale(blend, location_terms, location, scale_terms, theta[p:], limits)


def _maximise(
    theta: np.ndarray, A: np.ndarray, B: np.ndarray, cells: Intervals, weights: np.ndarray
) -> np.ndarray:
    """Return the coefficients of the location's terms `A` and of the log scale's terms `B`."""
    p = A.shape[1]
    penalties = np.where(np.isin(np.arange(len(theta)), [0, p]), 0.0, 1.0)
    found = _logistic(theta, A, B, cells, weights)
    for step in range(_MAX_STEPS):
        loss, gradient, curvature = found
        if step > 1:
            penalties = relevant_penalties(theta, curvature, penalties)
        gradient, system = gradient + penalties * theta, curvature + np.diag(penalties)
        units = np.sqrt(np.diag(system))
        move = np.linalg.solve(system / np.outer(units, units), gradient / units) / units
        gain, before = gradient @ move, loss + penalties @ theta**2 / 2
        move /= max(1.0, np.abs(B @ move[p:]).max() / 3)
        for _ in range(12):
            found = _logistic(trial := theta - move, A, B, cells, weights)
            if found[0] + penalties @ trial**2 / 2 <= before:
                break
            move /= 2
        else:
            break
        theta = trial
        if step > 5 and gain < 0.01:
            break
    return theta


def cross_fitted(
    predictions: np.ndarray,
    spreads: np.ndarray,
    targets: np.ndarray,
    cells: Intervals,
    folds: Splits,
    anchored: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's location and scale, from a fit to the other folds."""
    found = np.empty((2, len(targets)))
    for fit, weights in enumerate(folds.training):
        used, held = weights > 0, folds.held_out(fit)
        own = Intervals(*(each[used] for each in cells))
        model = fit_location_scale(
            predictions[used], spreads[used], targets[used], own, weights[used], anchored
        )
        found[:, held] = model.predict(predictions[held], spreads[held])
    return found[0], found[1]


def _logistic(
    theta: np.ndarray, A: np.ndarray, B: np.ndarray, cells: Intervals, weights: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the negative log-likelihood, its gradient, and a positive part of its Hessian.

    A cell from a to b has the probability ``expit(-a) expit(b) (1 - exp(a - b))``. One more row is
    spread over the neighbouring cells, so that a rule that has not yet failed is not certain.
    """
    location, rate = A @ theta[: A.shape[1]], np.exp(-(B @ theta[A.shape[1] :]).clip(-30, 30))
    has_a, has_b, width = np.isfinite(cells.lower), np.isfinite(cells.upper), cells.width * rate
    a = np.where(has_a, (cells.lower - location) * rate, 0.0)
    b = np.where(has_b, (cells.upper - location) * rate, 0.0)
    below, above, inside = has_a * expit(a), has_b * expit(-b), -np.expm1(-width)
    closed, doubt = has_a & has_b, width / (2 * weights.sum())
    losses = doubt - has_a * log_expit(-a) - has_b * log_expit(b) - closed * np.log(inside)
    stretch, narrow = a * below - b * above, closed * width * (1 - inside) / inside
    gradient = np.r_[
        (weights * rate * (above - below)) @ A, (weights * (narrow - stretch - doubt)) @ B
    ]
    f_a, f_b = below * (1 - below), above * (1 - above)
    # Far from its cell a row's loss is straight, and a secant stands in for its curvature.
    flat = (f_a + f_b + 0.2 * np.abs(above - below) / (1 + np.abs(a) + np.abs(b)) + 1e-9) * rate**2
    cross = (A.T * (weights * rate * (f_a * a + f_b * b))) @ B
    wide = f_a * a * a + f_b * b * b + np.maximum(stretch, 0.0) + doubt + 1e-6
    wide += narrow * (width / inside - 1)
    curvature = np.block(
        [[(A.T * (weights * flat)) @ A, cross], [cross.T, (B.T * (weights * wide)) @ B]]
    )
    return float(weights @ losses), gradient, curvature
