"""Increasing maps y = w(x) of the data's axis, on which a mixture of kernels is laid.

Each takes the whole line onto the whole line, unless it has an end with a margin of 0. All their
parameters are in the data's units. Call their methods with floating-point warnings off.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special


class AxisWarp(ABC):
    """An increasing map with a continuous slope."""

    kind: ClassVar[str]

    @property
    def knots(self) -> list[float]:
        """The points at which its formula changes."""
        return []

    @abstractmethod
    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return w(x) and log w'(x)."""

    @abstractmethod
    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Return the x at which w(x) = y."""

    @abstractmethod
    def straightened(self, factor: float) -> AxisWarp:
        """Return the warp whose bend is `factor` times as wide."""

    @property
    @abstractmethod
    def logarithmic_tails(self) -> tuple[bool, bool]:
        """Whether |w| grows as log |x| far to the left, and far to the right."""

    @abstractmethod
    def to_state(self) -> dict[str, Any]:
        """Return the plain data that a pickle holds."""

    @staticmethod
    def from_state(state: dict[str, Any]) -> AxisWarp:
        """Rebuild a warp from the result of `to_state`."""
        if state["kind"] == "log":
            (low, high), (low_margin, high_margin) = state["ends"], state["margins"]
            return LogWarp(low, high, low_margin, high_margin, state["unit"])
        warp = {"linear": LinearWarp, "arcsinh": ArcsinhWarp}[state["kind"]]
        return warp(state["centre"], state["unit"])


@dataclass(frozen=True)
class LinearWarp(AxisWarp):
    """y = (x - centre) / unit."""

    kind = "linear"
    centre: float
    unit: float

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (x - self.centre) / self.unit, np.full(x.shape, -math.log(self.unit))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return self.centre + self.unit * y

    def straightened(self, factor: float) -> AxisWarp:
        return replace(self, unit=factor * self.unit)

    @property
    def logarithmic_tails(self) -> tuple[bool, bool]:
        return False, False

    def to_state(self) -> dict[str, Any]:
        return {"kind": self.kind, "centre": self.centre, "unit": self.unit}


class ArcsinhWarp(LinearWarp):
    """y = arcsinh((x - centre) / unit), for heavy tails on both sides."""

    kind = "arcsinh"

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = np.where(np.isinf(x), x, ((x - self.centre) / self.unit).clip(-1e307, 1e307))
        y = np.arcsinh(t)
        return y, -np.log(np.cosh(y)) - math.log(self.unit)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return super().inverse(np.sinh(y))

    @property
    def logarithmic_tails(self) -> tuple[bool, bool]:
        return True, True


@dataclass(frozen=True)
class LogWarp(AxisWarp):
    """y = log(x - low + low_margin) - log(high - x + high_margin), from `low` to `high`.

    An infinite end has `unit` in place of its distance. Beyond a finite end the warp follows its
    tangent. So a density on this axis can drop there within about a margin, however small that is,
    and yet is nowhere 0.
    """

    kind = "log"
    low: float
    high: float
    low_margin: float
    high_margin: float
    unit: float

    @property
    def knots(self) -> list[float]:
        return [end for end in (self.low, self.high) if math.isfinite(end)]

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inside = np.minimum(np.maximum(x, self.low), self.high)
        y, slope = np.zeros(x.shape), np.zeros(x.shape)
        if math.isfinite(self.low):
            distance = (inside - self.low) + self.low_margin
            y, slope = np.log(distance) - math.log(self.unit), 1 / distance
        if math.isfinite(self.high):
            distance = (self.high - inside) + self.high_margin
            y -= np.log(distance) - math.log(self.unit)
            slope += 1 / distance
        np.add(y, (x - inside) * slope, out=y, where=x != inside)
        return y, np.log(slope)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        at_ends, log_slopes = self.forward(np.array([self.low, self.high]))
        below, above = self.low - self.low_margin, self.high + self.high_margin
        if math.isinf(self.high):
            x = below + self.unit * np.exp(y)
        elif math.isinf(self.low):
            x = above - self.unit * np.exp(-y)
        else:
            nearer = (above - below) * special.expit(-np.abs(y))
            x = np.where(y < 0, below + nearer, above - nearer)
        x = np.where(y < at_ends[0], self.low + (y - at_ends[0]) * np.exp(-log_slopes[0]), x)
        return np.where(y > at_ends[1], self.high + (y - at_ends[1]) * np.exp(-log_slopes[1]), x)

    def straightened(self, factor: float) -> AxisWarp:
        return replace(
            self, low_margin=factor * self.low_margin, high_margin=factor * self.high_margin
        )

    @property
    def logarithmic_tails(self) -> tuple[bool, bool]:
        return math.isinf(self.low), math.isinf(self.high)

    def to_state(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "ends": (self.low, self.high),
            "margins": (self.low_margin, self.high_margin),
            "unit": self.unit,
        }
