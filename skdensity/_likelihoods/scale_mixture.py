"""Estimates whose errors are normal with an uncertain scale: x ~ Σ_q p_q N(θ, (scale × r_q)²).

`EmpiricalBayes` makes such rows when it pools the variances. No user names this family.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtr

from .base import Likelihood
from .location import Location
from .normal import Normal


@dataclasses.dataclass(eq=False)
class ScaleMixture(Location):
    """`ratios` r and `chances` p have shape (d, q, n). Columns are used one at a time."""

    ratios: np.ndarray
    chances: np.ndarray

    name, selectable, components = "scale mixture", False, "normal"

    def to_state(self) -> dict[str, Any]:
        return {
            "values": self.values,
            "scale": self.scale,
            "ratios": self.ratios,
            "chances": self.chances,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(state["values"], state["scale"], state["ratios"], state["chances"])

    @property
    def df(self) -> np.ndarray:
        """The degrees of freedom of a t distribution whose scale is about as uncertain."""
        logs = np.log(self.ratios)
        logs -= (self.chances * logs).sum(axis=1, keepdims=True)
        return 0.5 / np.maximum((self.chances * logs**2).sum(axis=1), 1e-12)

    def columns(self) -> list[np.ndarray]:
        return [*self.values, *self.scale, *self.ratios[:, 0], *self.ratios[:, -1]]

    def alternatives(self) -> list[tuple[np.ndarray, Likelihood]]:
        pairs = zip(np.log(self.chances[0]), self.ratios[0], strict=True)
        return [(chance, Normal(self.values, self.scale * ratio)) for chance, ratio in pairs]

    def log_peak(self) -> np.ndarray:
        heights = (self.chances / self.ratios).sum(axis=1) / (self.scale * np.sqrt(2 * np.pi))
        return np.log(heights).sum(axis=0)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        heights = self.chances[0] / self.ratios[0]
        logs = np.log(heights / heights.sum(axis=0))[:, None]
        return np.logaddexp.reduce(
            logs - (self.residuals(points) / self.ratios[0, :, None]) ** 2 / 2
        )

    def error_tail(self, distances: np.ndarray) -> np.ndarray:
        return (self.chances * ndtr(-distances[:, None] / self.ratios)).sum(axis=1)

    def draw_scales(self, rng: np.random.Generator) -> np.ndarray:
        below = np.cumsum(self.chances[:, :-1], axis=1)
        chosen = (below < rng.random(self.values.shape)[:, None]).sum(axis=1, keepdims=True)
        return self.scale * np.take_along_axis(self.ratios, chosen, axis=1)[:, 0]
