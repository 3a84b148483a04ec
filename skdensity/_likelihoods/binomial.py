"""Successes x ~ Binomial(trials, θ), independent across columns given θ. Here u = arcsin √θ."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from .base import FamilySettings, Likelihood, diagonal_matrices, read_per_cell, refuse_cells
from .counts import MARGIN, check_counts, log_poisson_peak, log_ratio, pooled_where_flat
from .dispersion import warn_if_counts_underdispersed
from .filtering import warn_if_counts_filtered

_RIGHT_ANGLE = math.pi / 2


@dataclasses.dataclass(eq=False)
class Binomial(Likelihood):
    successes: np.ndarray
    trials: np.ndarray

    name, components = "binomial", "beta"
    keywords = ("trials",)
    discrete = nonnegative = True
    decay = 0.25  # The deviance is at least the Bhattacharyya distance.

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        check_counts(X.T, "X", "Pass the numbers of successes, not their proportions.")
        trials = _read_trials(known, X.shape)
        refuse_cells(
            trials < X.T,
            X.T,
            "X has more successes than trials: {}. trials counts successes and failures together.",
        )
        return cls(X.T, trials)

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        return rng.binomial(_read_trials(known, parameters.shape).T.astype(np.int64), parameters)

    def to_state(self) -> dict[str, Any]:
        return {"successes": self.successes, "trials": self.trials}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(successes=state["successes"], trials=state["trials"])

    @property
    def failures(self) -> np.ndarray:
        return self.trials - self.successes

    @functools.cached_property
    def centre(self) -> np.ndarray:
        shares = (pooled_where_flat(part, self.trials) for part in (self.successes, self.failures))
        return np.arctan2(*map(np.sqrt, shares))

    @property
    def precision(self) -> np.ndarray:
        return 4 * self.trials

    @property
    def limits(self) -> np.ndarray:
        return np.array([[0.0], [1.0]])

    def warn_if_underdispersed(self, weights: np.ndarray) -> None:
        warn_if_counts_underdispersed(self.successes, self.trials, weights, binomial=True)

    def warn_if_filtered(self, weights: np.ndarray, reference: Any = 0.0) -> None:
        warn_if_counts_filtered(self.successes, weights, binomial=True)

    def interior(self) -> np.ndarray:
        margin = np.maximum(MARGIN * self.width.min(axis=1), 1e-15)
        return np.array([margin, _RIGHT_ANGLE - margin])

    def to_working(self, parameters: np.ndarray) -> np.ndarray:
        return np.arctan2(np.sqrt(parameters), np.sqrt(1 - parameters))

    def to_parameters(self, points: np.ndarray) -> np.ndarray:
        return np.sin(points) ** 2

    def with_moments(self, centre: np.ndarray, precision: np.ndarray) -> Binomial:
        return Binomial(np.sin(centre) ** 2 * precision / 4, precision / 4)

    def estimate_cdf(self, threshold: float, parameters: np.ndarray) -> np.ndarray:
        successes = np.floor(threshold * self.trials[0]) - (threshold < 0)
        return stats.binom.cdf(successes, self.trials[0], parameters[:, None])

    def log_peak(self) -> np.ndarray:
        peaks = log_poisson_peak(self.successes) + log_poisson_peak(self.failures)
        return (peaks - log_poisson_peak(self.trials)).sum(axis=0)

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        # The likelihood is symmetric about both ends of the range of u.
        points = np.abs(np.where(points > _RIGHT_ANGLE, math.pi - points, points))
        sines, cosines = _log_ratios(points, self.centre[:, None])
        return 2 * (self.successes[:, None] * sines + self.failures[:, None] * cosines).sum(axis=0)

    def score(self, points: np.ndarray) -> np.ndarray:
        tangent = np.tan(points)
        return self.successes[:, None] * (2 / tangent) - self.failures[:, None] * (2 * tangent)

    def statistics(self, origin: np.ndarray) -> list[np.ndarray]:
        return [self.successes, self.failures]

    def natural(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        return 2 * np.concatenate(_log_ratios(points, origin), axis=1)

    def natural_slope(self, points: np.ndarray, origin: np.ndarray) -> np.ndarray:
        tangent = np.tan(points)
        return np.concatenate([diagonal_matrices(2 / tangent), diagonal_matrices(-2 * tangent)], 2)

    def second_order_from(
        self, points: np.ndarray, totals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        successes, failures = totals[:, : points.shape[1]], totals[:, points.shape[1] :]
        bends = -2 * (successes / np.sin(points) ** 2 + failures / np.cos(points) ** 2)
        return diagonal_matrices(bends), diagonal_matrices(4 * (successes + failures))

    def rounding_gain(self, origin: np.ndarray) -> float:
        return float(10 * self.trials.sum(axis=0).max())


def _log_ratios(angles: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return log(sin u / sin c) and log(cos u / cos c), accurate for u near c."""
    # sin(π/2 - u), unlike cos u, is exactly 0 at the end of the range.
    sine, cosine = np.sin(reference), np.sin(_RIGHT_ANGLE - reference)
    half = np.tan((angles - reference) / 2)
    turn = 2 * half / (1 + half**2)  # sin(u - c)
    return (
        log_ratio(np.sin(angles), sine, turn * (cosine - half * sine)),
        log_ratio(np.sin(_RIGHT_ANGLE - angles), cosine, -turn * (sine + half * cosine)),
    )


def _read_trials(known: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
    if "trials" not in known:
        raise ValueError(
            "family='binomial' needs the number of trials. Pass trials=..., as one number, one per "
            "row or one per cell."
        )
    trials = read_per_cell(known["trials"], "trials", shape)
    check_counts(trials, "trials", "Pass how many times each row was tried.")
    return trials
