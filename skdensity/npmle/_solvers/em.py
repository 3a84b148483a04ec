"""EM for the weights: each is multiplied by the mean likelihood ratio S at its atom."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._certificate.gradient_function import DiscreteMixture, evaluate_mixture
from .._data.likelihood_matrix import LikelihoodMatrix
from .._data.sample import ArrangedSample


def em_steps(sample: ArrangedSample, mixture: DiscreteMixture, n_steps: int) -> DiscreteMixture:
    """Take `n_steps` steps, and drop the atoms whose weight vanishes."""
    for _ in range(n_steps):
        weights = mixture.weights * mixture.mean_ratio
        kept = weights > 1e-60
        mixture = evaluate_mixture(
            sample, mixture.atoms[kept], weights[kept], with_derivatives=False
        )
    return mixture


def solve_em(
    matrix: LikelihoodMatrix,
    weights: np.ndarray,
    tol: float,
    max_iter: int,
    on_iteration: Callable[[], object],
) -> tuple[np.ndarray, int]:
    """Step from `weights` until the gap is within `tol`. Return weights and iterations."""
    for n_iter in range(1, max_iter + 1):
        mean_ratio = matrix.mean_ratio_for(weights)
        on_iteration()
        if mean_ratio.max() <= 1 + tol:
            return weights, n_iter
        weights = np.maximum(weights * mean_ratio, 1e-100)
    return weights, max_iter
