"""Damped Newton steps on a thin factor of the Gram matrix, and on the base.

The optimal Gram matrix ``V V'`` has a low rank, so ``V`` has few entries. The price
is convexity: ``V`` can stall at a rank that is too low. The matrix ``G`` of the
certificate then has an eigenvalue above 1, whose eigenvector is the column to add.
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .basis import Array, HermiteBasis
from .likelihood import JointDerivatives, JointModel, JointSample, derivatives, objective

# Changes of the objective below this share of it are rounding.
_ROUNDING = 1e-14


class JointNewtonResult(NamedTuple):
    """Where a run of Newton steps ended."""

    model: JointModel
    value: float
    n_iter: int


def descend(
    model: JointModel,
    sample: JointSample,
    free: Array,
    *,
    tol: float,
    max_iter: int,
    on_progress: Callable[[], object] = lambda: None,
) -> JointNewtonResult:
    """Minimise the objective over the polynomial and the `free` entries of the base.

    With a fixed base it stops once the certificate is below `tol`. With a free base,
    which has no certificate, it stops once a step gains less than `tol`.
    """
    value = objective(model, sample)
    damping = 0.1
    most_columns = _generic_rank(model.basis) if free.any() else np.inf
    for n_iter in range(max_iter):
        on_progress()
        local = derivatives(model, sample, free)
        eigenvalues, eigenvectors = np.linalg.eigh(local.moments)
        excess = eigenvalues[-1] - 1.0
        if excess <= tol and not free.any():
            return JointNewtonResult(model, value, n_iter)
        previous = value
        # The excess shows that a column is missing only once the gradient is small beside it.
        can_grow = model.factor.shape[1] < most_columns
        if can_grow and excess > max(5 * np.linalg.norm(local.gradient), tol):
            model, value = _add_column(model, value, sample, eigenvectors[:, -1], excess)
            if value < previous - tol:
                continue
            local = derivatives(model, sample, free)
        model, value, damping = _newton_step(model, value, sample, free, local, damping)
        if not np.isfinite(damping) or (free.any() and previous - value < tol):
            return JointNewtonResult(model, value, n_iter + 1)
    return JointNewtonResult(model, value, max_iter)


def _generic_rank(basis: HermiteBasis) -> int:
    """Return a rank with a few more entries than the polynomial has coefficients.

    That is enough for a search. More columns would only make its steps slower.
    """
    return comb(2 * basis.degree + basis.n_variables, basis.n_variables) // basis.size + 2


def _newton_step(
    model: JointModel,
    value: float,
    sample: JointSample,
    free: Array,
    local: JointDerivatives,
    damping: float,
) -> tuple[JointModel, float, float]:
    """Take one Levenberg-Marquardt step. Infinite damping means that none helps."""
    identity = np.eye(len(local.gradient))
    noise = _ROUNDING * (1.0 + abs(value))
    while damping < 1e12:
        cholesky, failed = lapack.dpotrf(local.hessian + damping * identity, lower=True)
        if not failed:
            step = -lapack.dpotrs(cholesky, local.gradient, lower=True)[0]
            predicted = 0.5 * (damping * step - local.gradient) @ step
            trial = _moved(model, step, free)
            trial_value = objective(trial, sample)
            gain = value - trial_value + noise
            if gain > 0.01 * predicted:
                damping_factor = 0.25 if gain > 0.6 * predicted else 1.0
                return (
                    _without_null_columns(trial),
                    trial_value,
                    max(damping * damping_factor, 1e-12),
                )
        damping *= 3.0
    return model, value, np.inf


def _moved(model: JointModel, step: Array, free: Array) -> JointModel:
    split = model.factor.size
    affine = model.affine.copy()
    affine[free] += step[split:]
    factor = model.factor + step[:split].reshape(model.factor.shape)
    return model._replace(affine=affine).with_factor(factor)


def _without_null_columns(model: JointModel) -> JointModel:
    """Drop the columns that are numerically zero, which makes later steps cheaper."""
    left, singular, _ = np.linalg.svd(model.factor, full_matrices=False)
    return model.with_factor((left * singular)[:, singular > 1e-7])


def _add_column(
    model: JointModel, value: float, sample: JointSample, column: Array, excess: float
) -> tuple[JointModel, float]:
    """Mix in the density of one squared polynomial, if some share of it helps."""
    share = min(excess, 0.25)
    for _ in range(12):
        factor = np.column_stack([np.sqrt(1 - share) * model.factor, np.sqrt(share) * column])
        trial = model.with_factor(factor)
        trial_value = objective(trial, sample)
        if trial_value < value + _ROUNDING * (1.0 + abs(value)):
            return trial, trial_value
        share /= 4
    return model, value
