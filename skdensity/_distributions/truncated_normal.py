"""The standard normal distribution on an interval (a, b), accurate far into both tails."""

from __future__ import annotations

import functools

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri, ndtri_exp, roots_hermitenorm

LOG_TWO_PI = float(np.log(2 * np.pi))
# The usual formulas cancel on an interval that is far or short, where slower ones take over. These
# limits keep 7 digits of a variance, as tests/distributions/test_truncated_normal.py checks.
_FAR_FOR_MASS, _FAR_FOR_MOMENTS = -30.0, -10.0
# An interval's length counts here in units of 1 / (1 + |b|), over which the density changes.
_SHORT_FOR_MASS, _SHORT_FOR_MOMENTS = 2e-3, 0.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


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
    Pass `width` where it is known better than `b - a`. Ends that have rounded to one number get
    1e-14 of their tail's probability, so that likelihoods stay finite.
    """

    @np.errstate(over="ignore")
    def __init__(self, a: np.ndarray, b: np.ndarray, width: np.ndarray | None = None) -> None:
        self._mirrored = a > -b
        self._a, self._b = a, b = np.minimum(a, -b), np.minimum(b, -a)
        self._width = width = b - a if width is None else np.broadcast_to(width, a.shape)
        self._below, upto = ndtr(a), ndtr(b)
        self._mass = np.maximum(upto - self._below, 1e-14 * upto + 1e-300)
        self.log_mass, self._far = np.log(self._mass), b < _FAR_FOR_MASS
        if self._far.any():
            log_tail, log_ratio = _far_tails(-b[self._far], width[self._far])
            self.log_mass[self._far] = log_tail + np.log(-np.expm1(np.minimum(log_ratio, -1e-14)))
        if (short := width < _SHORT_FOR_MASS).any():
            short &= (width > 0) & (width < _SHORT_FOR_MASS / (1 + np.abs(b)))
            w, middle = width[short], b[short] - width[short] / 2
            self.log_mass[short] = np.log(w) + log_phi(middle) + ((w * middle) ** 2 - w * w) / 24

    @np.errstate(over="ignore", invalid="ignore")
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances."""
        a, b, width = np.maximum(self._a, -1e100), np.minimum(self._b, 1e100), self._width
        at_a, at_b = (np.exp(log_phi(end) - self.log_mass) for end in (a, b))
        mean = at_a - at_b
        variance = 1 + (a - mean) * at_a - (b - mean) * at_b
        short = width * (1 + np.abs(b)) < _SHORT_FOR_MOMENTS
        for hard, rule in (
            (short, _short_moments),
            ((b < _FAR_FOR_MOMENTS) & ~short, _far_moments),
        ):
            if hard.any():
                depth, variance[hard] = rule(-b[hard], width[hard])
                mean[hard] = b[hard] - depth
        return np.where(self._mirrored, -mean, mean), np.minimum(variance, 1.0)

    def quantile(self, u: np.ndarray | float) -> np.ndarray:
        """Return the points with the share `u` of the mass between them and the end further from 0.

        They follow the distribution if `u` is uniform on (0, 1).
        """
        z = ndtri((self._below + u * self._mass).clip(1e-300, 1 - 1e-16))
        if self._far.any():
            far = np.broadcast_to(self._far, z.shape)
            a, log_mass, u = (np.broadcast_to(v, z.shape)[far] for v in (self._a, self.log_mass, u))
            z[far] = ndtri_exp(np.logaddexp(log_ndtr(a), np.log(np.maximum(u, 1e-300)) + log_mass))
        z = z.clip(self._a, self._b)
        return np.where(self._mirrored, -z, z)


# Below, y is the depth into the interval from its inner end, which lies at the distance d from 0.
# Its density is proportional to exp(-d y - y² / 2), from 0 to the width.


def _far_tails(d: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the tail beyond d, and the log of the share of it beyond the interval."""
    inner, outer = (erfcx(np.minimum(end, 1e300) / np.sqrt(2)) for end in (d, d + width))
    return np.log(inner / 2) - d * d / 2, np.log(outer / inner) - width * (d + width / 2)


def _short_moments(d: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of y, by Gauss's rule."""
    half = width / 2
    u = _NODES[:, None]
    density = np.exp(u * (-half * (d + half)) - u * u * (half * half / 2))
    total, first, second = (_WEIGHTS * _NODES ** np.arange(3)[:, None]) @ density
    return half * (1 + first / total), half * half * (second / total - (first / total) ** 2)


def _far_moments(d: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of y: those of a whole tail, less its part beyond the width.

    In a whole tail, r_k = E y^k / E y^(k - 1) follows Laplace's fraction r_k = k / (d + r_(k + 1)).
    """
    width = np.minimum(width, 100 / d)
    ends = np.array([d, d + width])
    first = second = np.zeros(ends.shape)
    for k in range(12, 0, -1):
        first, second = k / (ends + first), first
    squares = first * second
    beyond = (d + first[0]) / (ends[1] + first[1]) * np.exp(-width * (d + width / 2))
    mean = (first[0] - beyond * (first[1] + width)) / (1 - beyond)
    square = (squares[0] - beyond * (squares[1] + width * (2 * first[1] + width))) / (1 - beyond)
    return mean, square - mean * mean
