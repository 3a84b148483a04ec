"""The EM loop, for mixtures of any kind of component.

The rows supply the step. It evaluates the log-likelihood of a mixture, and proposes the next one
from the memberships: the posterior probabilities of the components. A proposal that lowers the
likelihood is pulled halfway back to the best mixture so far, so a step may be bolder than EM's own.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

# Memberships stay above exp(-300), so that no component is ever left without weight.
_LEAST_LOG_SHARE = -300.0


class EMStep(NamedTuple):
    """The log density of each row under a mixture, and the mixture to try next.

    EM maximises the weighted sum of `log_marginal`, less `penalty`.
    """

    log_marginal: np.ndarray
    proposal: Any
    penalty: float = 0.0


class Rows(Protocol):
    """Data that a mixture can be fitted to. A mixture is a named tuple of arrays."""

    def step(self, mixture: Any, weights: np.ndarray) -> EMStep:
        """Take one E-step and one M-step from `mixture`."""


class EMResult(NamedTuple):
    """The best mixture of a run, the log density of each row, and their weighted total."""

    mixture: Any
    log_marginal: np.ndarray
    log_likelihood: float
    n_iter: int
    converged: bool


def memberships_of(
    log_marginals: np.ndarray, proportions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the memberships (..., k, n) and the log density (..., n), from each component's."""
    with np.errstate(divide="ignore"):
        shares = log_marginals + np.log(proportions)[..., None]
    peak = shares.max(axis=-2, keepdims=True)
    shares -= peak
    np.exp(np.maximum(shares, _LEAST_LOG_SHARE, out=shares), out=shares)
    total = shares.sum(axis=-2, keepdims=True)
    shares /= total
    return shares, (peak + np.log(total))[..., 0, :]


def log_total(logs: np.ndarray) -> np.ndarray:
    """Return the log of the sum of exponentials along the first axis, faster than SciPy does."""
    peak = np.maximum(logs.max(axis=0), -1e300)
    return np.asarray(peak + np.log(np.exp(np.maximum(logs - peak, _LEAST_LOG_SHARE)).sum(axis=0)))


def run_em(
    rows: Rows, weights: np.ndarray, start: Any, *, max_iter: int = 200, tol: float = 2e-6
) -> EMResult:
    """Improve the mixture `start` until a step changes the objective by under `tol` per row.

    `weights` are positive, one for each row. The result is never worse than `start`.
    """
    least_gain = tol * weights.sum()
    mixture, best, highest = start, None, -np.inf
    for n_iter in range(1, max_iter + 1):
        step = rows.step(mixture, weights)
        log_likelihood = float(weights @ step.log_marginal)
        gain = log_likelihood - step.penalty - highest
        if best is None or gain >= 0:
            best = EMResult(mixture, step.log_marginal, log_likelihood, max_iter, False)
            mixture, highest = step.proposal, log_likelihood - step.penalty
        else:
            halfway = ((a + b) / 2 for a, b in zip(best.mixture, mixture, strict=True))
            mixture = type(mixture)(*halfway)
        if abs(gain) < least_gain:
            return best._replace(n_iter=n_iter, converged=True)
    assert best is not None
    return best
