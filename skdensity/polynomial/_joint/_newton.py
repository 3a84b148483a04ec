"""Damped Newton steps on a thin factor of the Gram matrix, and on the base.

The optimal Gram matrix ``V V'`` has a low rank, so ``V`` has few entries. The price
is convexity: ``V`` can stall at a rank that is too low. The matrix ``G`` of the
certificate then has an eigenvalue above 1, whose eigenvector is the column to add.
"""

from __future__ import annotations

from math import comb
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ._basis import Array, Basis
from ._likelihood import (
    Derivatives,
    Model,
    Sample,
    derivatives,
    objective,
)

# Changes of the objective below this share of it are rounding.
_ROUNDING = 1e-14


class Descent(NamedTuple):
    """Where a run of Newton steps ended."""

    model: Model
    value: float
    n_iter: int


def descend(model: Model, sample: Sample, free: Array, *, tol: float, max_iter: int) -> Descent:
    """Minimise the objective over the polynomial and the `free` entries of the base.

    With a fixed base it stops once the certificate is below `tol`. With a free base,
    which has no certificate, it stops once a step gains less than `tol`.
    """
    value = objective(model, sample)
    damping = 0.1
    most_columns = _generic_rank(model.basis) if free.any() else np.inf
    for n_iter in range(max_iter):
        local = derivatives(model, sample, free)
        eigenvalues, eigenvectors = np.linalg.eigh(local.moments)
        excess = eigenvalues[-1] - 1.0
        if excess <= tol and not free.any():
            return Descent(model, value, n_iter)
        previous = value
        # The excess tells of a missing column only once the present ones have settled.
        room = model.factor.shape[1] < most_columns
        if room and excess > max(5 * np.linalg.norm(local.gradient), tol):
            model, value = _add_column(model, value, sample, eigenvectors[:, -1], excess)
            if value < previous - tol:
                continue
            local = derivatives(model, sample, free)
        model, value, damping = _newton_step(model, value, sample, free, local, damping)
        if not np.isfinite(damping) or (free.any() and previous - value < tol):
            return Descent(model, value, n_iter + 1)
    return Descent(model, value, max_iter)


def _generic_rank(basis: Basis) -> int:
    """Return a rank with a few more entries than the polynomial has coefficients.

    That is enough for a search. More columns would only make its steps dearer.
    """
    return comb(2 * basis.degree + basis.n_variables, basis.n_variables) // basis.size + 2


def _newton_step(
    model: Model, value: float, sample: Sample, free: Array, local: Derivatives, damping: float
) -> tuple[Model, float, float]:
    """Take one Levenberg-Marquardt step. Infinite damping means that none helps."""
    identity = np.eye(len(local.gradient))
    noise = _ROUNDING * (1.0 + abs(value))
    while damping < 1e12:
        cholesky, failed = lapack.dpotrf(local.hessian + damping * identity, lower=True)
        if not failed:
            step = -lapack.dpotrs(cholesky, local.gradient, lower=True)[0]
            promised = 0.5 * (damping * step - local.gradient) @ step
            trial = _moved(model, step, free)
            trial_value = objective(trial, sample)
            gain = value - trial_value + noise
            if gain > 0.01 * promised:
                easing = 0.25 if gain > 0.6 * promised else 1.0
                return _thinned(trial), trial_value, max(damping * easing, 1e-12)
        damping *= 3.0
    return model, value, np.inf


def _moved(model: Model, step: Array, free: Array) -> Model:
    split = model.factor.size
    affine = model.affine.copy()
    affine[free] += step[split:]
    factor = model.factor + step[:split].reshape(model.factor.shape)
    return model._replace(affine=affine).with_factor(factor)


def _thinned(model: Model) -> Model:
    """Drop the columns that have died out, which makes later steps cheaper."""
    left, singular, _ = np.linalg.svd(model.factor, full_matrices=False)
    return model.with_factor((left * singular)[:, singular > 1e-7])


def _add_column(
    model: Model, value: float, sample: Sample, column: Array, excess: float
) -> tuple[Model, float]:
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
