"""The fitted density of one column: one curve, or a weighted average of several."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ._curve import Curve
from ._tails import by_tail, in_chunks, invert_tail, log_sum


class Blend:
    """A mixture of curves, the best first. `Blend(**state)` builds one from plain data."""

    def __init__(self, curves: list[dict[str, Any]], weights: np.ndarray) -> None:
        self.state = {"curves": curves, "weights": weights}
        self.curves, self.weights = [Curve(**state) for state in curves], weights
        self.best = self.curves[0]
        self.start = min(curve.start for curve in self.curves)
        self.end = max(curve.end for curve in self.curves)

    def _mix(
        self, method: Callable[..., np.ndarray], *vectors: np.ndarray, **options: Any
    ) -> np.ndarray:
        """Return the log of the average of what a method of the curves gives the log of."""
        if len(self.curves) == 1:
            return method(self.best, *vectors, **options)

        def of_chunk(*chunks: np.ndarray) -> np.ndarray:
            logs = np.array([method(curve, *chunks, **options) for curve in self.curves])
            return log_sum(logs.T, self.weights)

        return in_chunks(of_chunk, len(self.curves), *vectors)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return log f at the points of a vector."""
        return self._mix(Curve.log_density, x)

    def log_likelihood(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each interval's probability, or log f where its ends are equal."""
        result, exact = np.empty(len(lower)), lower == upper
        result[exact] = self.log_density(lower[exact])
        result[~exact] = self._mix(Curve.log_probability, lower[~exact], upper[~exact])
        return result

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the probability to the left of each point, or to the right."""
        result = self._mix(Curve.log_tail, x, right=right)
        if len(self.curves) > 1:  # The weights' rounding would show next to 1.
            high = result > -1e-4
            other = self._mix(Curve.log_tail, x[high], right=not right)
            result[high] = np.log1p(-np.exp(other))
        return result

    def quantile(self, q: np.ndarray, right: bool = False) -> np.ndarray:
        """Return the points with probability `q` to their left, or to their right."""
        return in_chunks(lambda q: by_tail(self._invert, q, right), self.best.space.size, q)

    def _invert(self, target: np.ndarray, right: bool) -> np.ndarray:
        # The quantile of a mixture lies between those of its parts.
        parts = np.array([curve.invert_tail(target, right) for curve in self.curves])
        low, high = parts.min(axis=0), parts.max(axis=0)
        return invert_tail(
            functools.partial(self.log_tail, right=right),
            self.log_density,
            target,
            parts[0],
            (high, low) if right else (low, high),
            self.end if right else self.start,
            right,
        )

    def sample(self, size: int, generator: np.random.Generator) -> np.ndarray:
        """Draw a curve for each point, and then the point by inversion."""
        uniform = np.maximum(generator.random(size), 2.0**-54)
        if len(self.curves) == 1:
            return self.quantile(uniform)
        labels = generator.choice(len(self.curves), size, p=self.weights)
        for label, curve in enumerate(self.curves):
            uniform[labels == label] = single(curve).quantile(uniform[labels == label])
        return uniform

    def moment(self, order: int, about: float, unit: float = 1.0) -> float:
        """Return the mean of ((x - best.middle - about) / unit)^order."""
        shifts = [about + (self.best.middle - curve.middle) for curve in self.curves]
        pairs = zip(self.curves, shifts, strict=True)
        return float(self.weights @ [curve.moment(order, shift, unit) for curve, shift in pairs])

    def entropy(self) -> float:
        """Return the mean of -log f."""
        return -float(self.weights @ [curve.expect(self.log_density) for curve in self.curves])


def single(curve: Curve) -> Blend:
    """Return the blend of one curve."""
    return Blend([curve.state], np.ones(1))
