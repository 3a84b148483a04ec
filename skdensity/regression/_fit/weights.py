"""The weights of fixed candidates that maximise a held-out likelihood: the NPMLE's program."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._likelihoods import Precomputed
from ...npmle._mixing_solver import PriorSolver, fit_weights

# A candidate stays if it adds this much log-likelihood: in all, and per row.
_LEAST_GAIN, _LEAST_GAIN_PER_ROW = 1.0, 1e-3


def stack_weights(logs: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return a share for each column of log-likelihoods, and the solve that gave them.

    Each candidate costs time in every prediction, so those that add next to nothing are dropped.
    """
    likelihoods = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -600.0))
    least_gain = max(_LEAST_GAIN, _LEAST_GAIN_PER_ROW * weights.sum())

    def solve(kept: np.ndarray) -> tuple[np.ndarray, Any]:
        rows, shares = Precomputed.from_matrix(likelihoods[:, kept]), np.zeros(logs.shape[1])
        fit = fit_weights(rows, weights, PriorSolver.named())
        shares[kept] = fit.weights
        return shares, fit

    shares, fit = solve(np.arange(logs.shape[1]))
    while len(kept := np.flatnonzero(shares)) > 1:
        fewer = max((solve(kept[kept != k]) for k in kept), key=lambda each: each[1].log_likelihood)
        if fit.log_likelihood - fewer[1].log_likelihood > least_gain:
            break
        shares, fit = fewer
    return shares, fit
