"""The standard densities g whose shifted and scaled copies make up an adaptive base.

On a logarithmic axis the normal kernel gives a lognormal density, the logistic one a log-logistic
(a power at both ends), and the Gumbel one a Weibull (a power at one end, a light tail beyond).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special


class MixtureKernel(ABC):
    """A log-concave density on the line. Call its methods with floating-point warnings off."""

    name: str
    mean: float
    deviation: float
    exponential_tails: tuple[bool, bool]  # Whether it falls as exp(-|z|) on the left, and right.

    @abstractmethod
    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Return log g."""

    @abstractmethod
    def expansion(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return log g, -g'/g and g''/g."""

    @abstractmethod
    def tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        """Return the probability to the left of each point, or to the right."""

    @abstractmethod
    def log_tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of `tail`, also where that underflows."""

    def far_point(self, log_tail: np.ndarray, right: bool) -> np.ndarray:
        """Return about how far out on one side a small tail begins."""
        return -log_tail if self.exponential_tails[right] else np.log(-log_tail)

    @abstractmethod
    def log_generating(self, t: np.ndarray) -> np.ndarray:
        """Return the log of the mean of exp(t z), which may be infinite."""

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each interval's probability, from the tail in which it lies."""
        right = lower > 0
        inner = np.where(right, self.log_tail(lower, True), self.log_tail(upper, False))
        outer = np.where(right, self.log_tail(upper, True), self.log_tail(lower, False))
        return np.where(inner > outer, inner + np.log(-np.expm1(outer - inner)), -np.inf)


class _NormalKernel(MixtureKernel):
    name, mean, deviation, exponential_tails = "normal", 0.0, 1.0, (False, False)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        return -0.5 * (z * z + math.log(2 * math.pi))

    def expansion(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        square = z * z
        return -0.5 * (square + math.log(2 * math.pi)), z, square - 1

    def tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        return special.ndtr(-z if right else z)

    def log_tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        return special.log_ndtr(-z if right else z)

    def far_point(self, log_tail: np.ndarray, right: bool) -> np.ndarray:
        return -special.ndtri_exp(log_tail)

    def log_generating(self, t: np.ndarray) -> np.ndarray:
        return t * t / 2


class _LogisticKernel(MixtureKernel):
    name, mean, deviation, exponential_tails = "logistic", 0.0, math.pi / 3**0.5, (True, True)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        falling = -np.abs(z)
        return falling - 2 * np.log1p(np.exp(falling))

    def expansion(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        falling = -np.abs(z)
        total = 1 + np.exp(falling)
        slope = np.copysign(2 / total - 1, z)
        return falling - 2 * np.log(total), slope, 1.5 * slope * slope - 0.5

    def tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        return 1 / (1 + np.exp(z if right else -z))

    def log_tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        return special.log_expit(-z if right else z)

    def log_generating(self, t: np.ndarray) -> np.ndarray:
        return np.where(np.abs(t) < 1, -np.log(np.sinc(t)), np.inf)


class _GumbelKernel(MixtureKernel):
    """g = exp(v - exp(v)), with v = z for the law of minima and v = -z for that of maxima."""

    deviation = math.pi / 6**0.5

    def __init__(self, name: str, sign: int) -> None:
        self.name, self.sign, self.mean = name, sign, -sign * np.euler_gamma
        self.exponential_tails = (sign > 0, sign < 0)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        v = self.sign * z
        return v - np.exp(v)

    def expansion(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        v = self.sign * z
        exact = np.exp(v)
        growth = np.minimum(exact, 1e43)  # Beyond that, g has long underflowed.
        slope = self.sign * (growth - 1)
        return v - exact, slope, slope * slope - growth

    def tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        exponent = -np.exp(self.sign * z)
        return -np.expm1(exponent) if self.exponential_tails[right] else np.exp(exponent)

    def log_tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        v = self.sign * z
        if self.exponential_tails[right]:
            return np.where(v < -40, v, np.log(-np.expm1(-np.exp(v))))
        return -np.exp(v)

    def log_generating(self, t: np.ndarray) -> np.ndarray:
        return np.where(self.sign * t > -1, special.gammaln(1 + self.sign * t), np.inf)


NORMAL, LOGISTIC = _NormalKernel(), _LogisticKernel()
GUMBEL_MIN, GUMBEL_MAX = _GumbelKernel("gumbel_min", 1), _GumbelKernel("gumbel_max", -1)
KERNELS = {kernel.name: kernel for kernel in (NORMAL, LOGISTIC, GUMBEL_MIN, GUMBEL_MAX)}
