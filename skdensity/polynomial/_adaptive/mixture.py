"""The adaptive base: a sum of mixtures of kernels, each on its own warp, cut to the support.

One mixture has the density  Σ_k weight_k g((w(x) - loc_k) / scale_k) w'(x) / scale_k.  The weights
are such that the whole sum has mass 1 on the support. Call the methods with floating-point warnings
off, on points inside the support.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._distributions.tails import log_sum
from .kernels import KERNELS, MixtureKernel
from .warps import AxisWarp

FARTHEST = 1e100  # In a kernel's standard units. Its cube is still a number.
# A difference of two tails that is below this has lost digits, and is found again from logarithms.
_SMALL_TAIL = 1e-5
# An interval that holds less than this share of its tail has the mass of its width times the
# density. The difference of the tails would keep fewer digits than that product does.
_NARROW_SHARE = 1e-6


class WarpedMixture(NamedTuple):
    """Components of one kernel on one warp."""

    warp: AxisWarp
    kernel: MixtureKernel
    locs: np.ndarray
    scales: np.ndarray
    weights: np.ndarray

    def standardise(self, y: np.ndarray) -> np.ndarray:
        """Return warped points in each component's standard units, one component to a row."""
        z = (y - self.locs[:, None]) / self.scales[:, None]
        return z.clip(-FARTHEST, FARTHEST, out=z)

    def log_masses(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each component's probability of each interval."""
        ends = (self.standardise(self.warp.forward(end)[0]) for end in (lower, upper))
        return self.kernel.log_mass(*ends)

    def with_mass(self, mass: float, start: float, end: float) -> WarpedMixture:
        """Scale the weights, so that the mixture has `mass` between `start` and `end`."""
        inside = np.exp(self.log_masses(np.array([start]), np.array([end]))[:, 0])
        return self._replace(weights=self.weights * mass / (self.weights @ inside))

    def tail_index(self, right: bool) -> float:
        """Return the order from which moments diverge on one side, were the support unbounded."""
        is_power = self.warp.logarithmic_tails[right] and self.kernel.exponential_tails[right]
        return 1 / self.scales.max() if is_power else math.inf


def merged(mixtures: Sequence[WarpedMixture]) -> list[WarpedMixture]:
    """Join the mixtures that share a warp and a kernel, which are then quicker to evaluate."""
    groups: dict[tuple[AxisWarp, MixtureKernel], list[tuple[np.ndarray, ...]]] = {}
    for mixture in mixtures:
        groups.setdefault(mixture[:2], []).append(mixture[2:])
    return [WarpedMixture(*key, *np.hstack(parts)) for key, parts in groups.items()]


class AdaptiveBase:
    """The density f₀, and its distribution function F₀."""

    def __init__(self, mixtures: Sequence[WarpedMixture], start: float, end: float) -> None:
        self.mixtures, self.start, self.end = list(mixtures), start, end
        self.weights = np.concatenate([mixture.weights for mixture in mixtures])
        self.width = max(len(self.weights) // 2, 4)  # Of the work on a point, for `in_chunks`.
        self._heights = self.weights / np.concatenate([mixture.scales for mixture in mixtures])

    def to_state(self) -> dict[str, Any]:
        """Return the plain data that a pickle holds."""
        mixtures = [
            {
                "warp": mixture.warp.to_state(),
                "kernel": mixture.kernel.name,
                "locs": mixture.locs,
                "scales": mixture.scales,
                "weights": mixture.weights,
            }
            for mixture in self.mixtures
        ]
        return {"mixtures": mixtures, "support": (self.start, self.end)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> AdaptiveBase:
        """Rebuild the base from the result of `to_state`."""
        mixtures = [
            WarpedMixture(
                AxisWarp.from_state(part["warp"]),
                KERNELS[part["kernel"]],
                part["locs"],
                part["scales"],
                part["weights"],
            )
            for part in state["mixtures"]
        ]
        return cls(mixtures, *state["support"])

    def _standardise(self, x: np.ndarray) -> list[tuple[WarpedMixture, np.ndarray, np.ndarray]]:
        """Return each mixture, with the points in its standard units and its warp's log-slope."""
        warped = {warp: warp.forward(x) for warp in {mixture.warp for mixture in self.mixtures}}
        return [(m, m.standardise(warped[m.warp][0]), warped[m.warp][1]) for m in self.mixtures]

    def _tail(
        self, parts: list[tuple[WarpedMixture, np.ndarray, np.ndarray]], right: bool
    ) -> np.ndarray:
        """Return the mass beyond each point, counting that outside the support."""
        return np.sum([m.weights @ m.kernel.tail(z, right) for m, z, _ in parts], axis=0)

    def _mass_outside(self, right: bool) -> float:
        end = self.end if right else self.start
        return 0.0 if math.isinf(end) else self._tail(self._standardise(np.array([end])), right)[0]

    def tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return F₀, or 1 - F₀, to an absolute accuracy."""
        return (self._tail(self._standardise(x), right) - self._mass_outside(right)).clip(0, 1)

    def log_density_and_cdf(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log f₀ and F₀."""
        parts = self._standardise(x)
        logs = np.concatenate([m.kernel.log_density(z) + slope for m, z, slope in parts])
        # An end with no margin has an infinite slope, and a density of 0.
        logs[~(logs < np.inf)] = -np.inf
        cdf = (self._tail(parts, False) - self._mass_outside(False)).clip(0, 1)
        return log_sum(logs.T, self._heights), cdf

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of each interval's probability, to a relative accuracy."""
        logs = np.concatenate([mixture.log_masses(lower, upper) for mixture in self.mixtures])
        result = log_sum(logs.T, self.weights)
        doubtful = np.flatnonzero((result < math.log(_NARROW_SHARE)) & np.isfinite(upper - lower))
        if len(doubtful):
            low, width = lower[doubtful], (upper - lower)[doubtful]
            first, middle, last = (
                self.log_density_and_cdf(low + share * width)[0] for share in (0.0, 0.5, 1.0)
            )
            flat = np.abs(first - middle) + np.abs(last - middle) < 10 * _NARROW_SHARE
            result[doubtful[flat]] = (middle + np.log(width))[flat]
        return result

    def log_tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of `tail`, to a relative accuracy."""
        tail, end = self.tail(x, right), self.end if right else self.start
        result = np.log(tail)
        if (small := tail < (1e-290 if math.isinf(end) else _SMALL_TAIL)).any():
            ends = np.full(np.count_nonzero(small), end)
            result[small] = self.log_mass(*((x[small], ends) if right else (ends, x[small])))
        return np.where(x == end, -np.inf, result)
