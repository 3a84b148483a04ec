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
        inside = np.ones(len(self.weights))
        if math.isfinite(start) or math.isfinite(end):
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
        # The components in the order of their kernels, so that each kernel is called once.
        ordered = sorted(self.mixtures, key=lambda mixture: mixture.kernel.name)
        sizes = [len(mixture.weights) for mixture in ordered]
        self._warps = list(dict.fromkeys(mixture.warp for mixture in ordered))
        self._axes = np.repeat([self._warps.index(mixture.warp) for mixture in ordered], sizes)
        self._locs, self._scales, self._masses = np.hstack([mixture[2:] for mixture in ordered])
        self._lines: dict[MixtureKernel, slice] = {}
        for mixture, size, stop in zip(ordered, sizes, np.cumsum(sizes), strict=True):
            first = self._lines.get(mixture.kernel, slice(stop - size, stop)).start
            self._lines[mixture.kernel] = slice(first, stop)
        with np.errstate(all="ignore"):
            self._outside = [
                0.0
                if math.isinf(at)
                else self._tail(self._standardise(np.array([at]))[0], right)[0]
                for right, at in ((False, start), (True, end))
            ]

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

    def _standardise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the points in each component's standard units, and each warp's log-slope."""
        y, log_slopes = np.array([warp.forward(x) for warp in self._warps]).swapaxes(0, 1)
        z = y[self._axes]
        z -= self._locs[:, None]
        z /= self._scales[:, None]
        return z.clip(-FARTHEST, FARTHEST, out=z), log_slopes

    def _tail(self, z: np.ndarray, right: bool) -> np.ndarray:
        """Return the mass beyond each point, counting that outside the support."""
        parts = [self._masses[at] @ kernel.tail(z[at], right) for kernel, at in self._lines.items()]
        return np.add.reduce(parts)

    def tail(self, x: np.ndarray, right: bool) -> np.ndarray:
        """Return F₀, or 1 - F₀, to an absolute accuracy."""
        return (self._tail(self._standardise(x)[0], right) - self._outside[right]).clip(0, 1)

    def log_density_and_cdf(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return log f₀ and F₀."""
        z, log_slopes = self._standardise(x)
        logs = log_slopes[self._axes]
        for kernel, at in self._lines.items():
            logs[at] += kernel.log_density(z[at])
        # An end with no margin has an infinite slope, and a density of 0.
        logs[~(logs < np.inf)] = -np.inf
        cdf = (self._tail(z, False) - self._outside[False]).clip(0, 1)
        return log_sum(logs.T, self._masses / self._scales), cdf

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
