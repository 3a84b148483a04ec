"""The standard normal distribution on an interval (a, b), accurate far into both tails."""

from __future__ import annotations

import functools

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp, roots_hermitenorm

LOG_TWO_PI = float(np.log(2 * np.pi))
# Below this score, probabilities are near underflow, and the slower logarithms take over.
_FAR = -30.0


def log_phi(z: np.ndarray) -> np.ndarray:
    """Return the logarithm of the standard normal density."""
    return -0.5 * (z * z + LOG_TWO_PI)


@functools.cache
def hermite_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's rule for the standard normal distribution."""
    nodes, weights = roots_hermitenorm(order)
    return nodes, weights / weights.sum()


def score_of_tails(log_below: np.ndarray, log_above: np.ndarray) -> np.ndarray:
    """Return the normal score with these probabilities on its two sides, from the smaller one."""
    z = ndtri_exp(np.minimum(log_below, log_above))
    return np.where(log_below < log_above, z, -z)


class TruncatedNormal:
    """Intervals with `a < b`, of which either end may be infinite. `log_mass` is their probability.

    An interval is mirrored into the lower tail, where the distribution function keeps its digits.
    """

    def __init__(self, a: np.ndarray, b: np.ndarray) -> None:
        self._sign = np.where(a > -b, -1.0, 1.0)
        self._a, self._b = np.minimum(a, -b), np.minimum(b, -a)
        self._below, upto = ndtr(self._a), ndtr(self._b)
        self._mass = np.maximum(upto - self._below, 1e-14 * upto + 1e-300)
        self.log_mass, self._far = np.log(self._mass), self._b < _FAR
        if self._far.any():
            log_below, log_upto = log_ndtr(self._a[self._far]), log_ndtr(self._b[self._far])
            log_ratio = np.minimum(log_below - log_upto, -1e-14)
            self.log_mass[self._far] = log_upto + np.log(-np.expm1(log_ratio))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances."""
        a, b = np.maximum(self._a, -1e100), np.minimum(self._b, 1e100)
        at_a, at_b = (np.exp(np.minimum(log_phi(end) - self.log_mass, 100.0)) for end in (a, b))
        mean = np.clip(at_a - at_b, a, b)
        variance = 1 + (a - mean) * at_a - (b - mean) * at_b
        return self._sign * mean, variance.clip(0.0, 1.0)

    def quantile(self, u: np.ndarray | float) -> np.ndarray:
        """Return values that follow the distribution if `u` is uniform on (0, 1)."""
        z = ndtri((self._below + u * self._mass).clip(1e-300, 1 - 1e-16))
        if self._far.any():
            far = np.broadcast_to(self._far, z.shape)
            a, log_mass, u = (np.broadcast_to(v, z.shape)[far] for v in (self._a, self.log_mass, u))
            z[far] = ndtri_exp(np.logaddexp(log_ndtr(a), np.log(np.maximum(u, 1e-300)) + log_mass))
        return np.asarray(self._sign * z.clip(self._a, self._b))
