"""The fitted density of one column: one polynomial density, or a weighted average of several."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._distributions.tails import by_tail, in_chunks, invert_tail, log_sum
from .._model.observations import Observations
from .interpolation import at_ascending
from .polynomial_density import PolynomialDensity


class ColumnDescription(NamedTuple):
    """A column's entries in the attributes of a `PolyBaseDensity`."""

    base: str
    degree: int
    loc: float
    scale: float
    mode: float
    polynomial: Any


class IntervalDensity:
    """A density that also scores rows that are known only up to an interval."""

    log_density: Callable[..., np.ndarray]
    log_probability: Callable[..., np.ndarray]

    def log_likelihood(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each interval's probability, or log f where its ends are equal."""
        result, exact = np.empty(len(lower)), lower == upper
        result[exact] = self.log_density(lower[exact])
        result[~exact] = self.log_probability(lower[~exact], upper[~exact])
        return result

    def total_log_likelihood(self, data: Observations) -> float:
        """Return the log-likelihood of all the observations."""
        terms = data.as_terms()
        exact = terms.counts @ at_ascending(self.log_density, terms.values)
        return float(exact + terms.interval_counts @ self.log_likelihood(*terms.bounds.T))


class AveragedDensity(IntervalDensity):
    """A mixture of polynomial densities, its components, with the best model first."""

    def __init__(self, components: Sequence[PolynomialDensity], weights: np.ndarray) -> None:
        self.components, self.weights = list(components), weights
        self.best = self.components[0]
        self.start = min(component.start for component in self.components)
        self.end = max(component.end for component in self.components)

    @classmethod
    def of_one(cls, component: PolynomialDensity) -> AveragedDensity:
        """Return the average that has a single component."""
        return cls([component], np.ones(1))

    def to_state(self) -> dict[str, Any]:
        """Return the plain data that a pickle holds."""
        return {
            "curves": [component.to_state() for component in self.components],
            "weights": self.weights,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> AveragedDensity:
        """Rebuild the density from the result of `to_state`."""
        return cls(
            [PolynomialDensity.from_state(part) for part in state["curves"]], state["weights"]
        )

    def describe(self) -> ColumnDescription:
        """Describe the best model."""
        best = self.best
        return ColumnDescription(
            best.base.name, best.basis.degree, best.loc, best.scale, best.mode(), best.polynomial()
        )

    @property
    def centre(self) -> float:
        """The point about which moments are taken."""
        return self.best.centre

    def _mix(
        self, method: Callable[..., np.ndarray], *vectors: np.ndarray, **options: Any
    ) -> np.ndarray:
        """Return log Σ weight exp(method(component)), for a method that returns logarithms."""
        if len(self.components) == 1:
            return method(self.best, *vectors, **options)

        def of_chunk(*chunks: np.ndarray) -> np.ndarray:
            logs = np.array(
                [method(component, *chunks, **options) for component in self.components]
            )
            return log_sum(logs.T, self.weights)

        return in_chunks(of_chunk, len(self.components), *vectors)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Return log f at the points of a vector."""
        return self._mix(PolynomialDensity.log_density, x)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each interval's probability."""
        return self._mix(PolynomialDensity.log_probability, lower, upper)

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the probability to the left of each point, or to the right."""
        result = self._mix(PolynomialDensity.log_tail, x, right=right)
        if len(self.components) > 1:  # Near 1, use the other tail: the weights' sum is inexact.
            high = result > -1e-4
            other = self._mix(PolynomialDensity.log_tail, x[high], right=not right)
            result[high] = np.log1p(-np.exp(other))
        return result

    def quantile(self, q: np.ndarray, right: bool = False) -> np.ndarray:
        """Return the points with probability `q` to their left, or to their right."""
        return in_chunks(lambda q: by_tail(self._invert, q, right), self.best.basis.size, q)

    def _invert(self, target: np.ndarray, right: bool) -> np.ndarray:
        # The quantile of a mixture lies between those of its parts.
        parts = np.array([component.invert_tail(target, right) for component in self.components])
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
        """Draw a component for each point, and then the point by inversion."""
        uniform = np.maximum(generator.random(size), 2.0**-54)
        if len(self.components) == 1:
            return self.quantile(uniform)
        labels = generator.choice(len(self.components), size, p=self.weights)
        for label, component in enumerate(self.components):
            uniform[labels == label] = self.of_one(component).quantile(uniform[labels == label])
        return uniform

    def moment(self, order: int, about: float, unit: float = 1.0) -> float:
        """Return the mean of ((x - centre - about) / unit)^order."""
        shifts = [about + (self.centre - component.centre) for component in self.components]
        pairs = zip(self.components, shifts, strict=True)
        return float(
            self.weights @ [component.moment(order, shift, unit) for component, shift in pairs]
        )

    def entropy(self) -> float:
        """Return the mean of -log f."""
        return -float(
            self.weights @ [component.expect(self.log_density) for component in self.components]
        )
