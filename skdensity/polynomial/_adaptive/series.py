"""What a penalised polynomial would gain over a flat one, to second order.

Near p = 1, write p = 1 + Σ c_k h_k with orthonormal Legendre polynomials, and let θ_k be the mean
of h_k over n rows. The penalised optimum is c_k = s_k θ_k, with s_k = 1 / (1 + smoothing k³ / 2).
It gains n θ_k² (s_k - s_k² / 2) in log-likelihood, and uses s_k parameters. For intervals, h_k is
averaged over each, and its mean square takes the place of the 1 in s_k.
"""

from __future__ import annotations

import numpy as np

# The values that an automatic smoothing is chosen from. A finer grid costs little and gains less.
SMOOTHINGS = np.geomspace(100, 1e-4, 19)
# What a parameter of the polynomial must gain in log-likelihood. Akaike's 1 predicts about as well,
# and draws more false modes. benchmarks/density_known.py shows both effects.
_PARAMETER_COST = 1.3


def series_gains(
    means: np.ndarray, mean_squares: np.ndarray | float, n_rows: float, smoothings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the net gain and the parameters used, with a last axis over the smoothings.

    The last axis of `means` runs over k = 1, 2, ...
    """
    penalties = smoothings[:, None] * np.arange(1, means.shape[-1] + 1) ** 3 / 2
    inverse = 1 / np.maximum(mean_squares + penalties, 1e-12)
    shrinkage = mean_squares * inverse
    n_parameters = shrinkage.sum(axis=1)
    gains = n_rows * means**2 @ (inverse * (1 - shrinkage / 2)).T
    return gains - _PARAMETER_COST * n_parameters, n_parameters
