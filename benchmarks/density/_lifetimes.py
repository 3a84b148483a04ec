"""Simulated lifetimes that are seen only within a window, and are censored."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats


class _TwoCauses:
    """A third of the rows fail early, and the others wear out."""

    parts = stats.gamma(4, scale=0.25), stats.weibull_min(6, scale=4)

    def sf(self, x: Any) -> Any:
        return (self.parts[0].sf(x) + 2 * self.parts[1].sf(x)) / 3

    def ppf(self, q: Any) -> Any:
        grid = np.linspace(0, 6.5, 4000)
        return np.interp(q, 1 - self.sf(grid), grid)


TRUTHS = {
    "Weibull": stats.weibull_min(1.5),
    "lognormal": stats.lognorm(0.9),
    "Gompertz": stats.gompertz(0.003, scale=14),
    "two causes": _TwoCauses(),
}
DESIGNS = ("left", "right", "double")
DESIGN_TEXT = (
    "On the scale of the true distribution function, a left limit is uniform from -0.1 to 0.7, a "
    "right one from 0.3 to 1.1, and a double window is 0.6 long and starts between -0.5 and 0.9. A "
    "limit outside 0 to 1 is none. A third of the rows have a censoring time that is uniform over "
    "their window: on the right, or with right truncation on the left."
)


def truncated_sample(
    truth: Any, design: str, n_rows: int, seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return `X`, and the keywords of `fit`."""
    u, v, time, is_followed = np.random.default_rng(seed).random((4, 6 * n_rows))
    low, high = {
        "left": (0.8 * v - 0.1, 1 + v),
        "right": (-v, 0.3 + 0.8 * v),
        "double": (1.4 * v - 0.5, 1.4 * v + 0.1),
        "late": (0.9 * v**0.5, 1 + v),
        "shared": (0.25 + 0 * v, 1 + v),
    }[design]
    time = low.clip(0) + time * (high.clip(max=1) - low.clip(0))
    censored = (is_followed < 1 / 3) & ((u < time) if design == "right" else (u > time))
    ends = (0 * u, time) if design == "right" else (time, 1 + u)
    seen = np.flatnonzero((u > low) & (u < high))[:n_rows]
    lower, upper, below, above = (
        np.where(p <= 0, -np.inf, np.where(p >= 1, np.inf, truth.ppf(p.clip(0, 1))))[seen]
        for p in (*np.where(censored, ends, u), low, high)
    )
    upper = np.where(censored[seen], upper, lower)
    return lower[:, None], {"upper": upper, "truncated_below": below, "truncated_above": above}
