"""The survival function that censored and truncated rows have without a model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The iteration stops once no cumulative probability moves by more, which is far below a line's
# width, or after so many steps.
_TOLERANCE, _MAX_STEPS = 1e-7, 3000
# With more distinct ends it runs on so many of their quantiles, since each step passes over all.
_MOST_ENDS = 2000


class SurvivalSteps(NamedTuple):
    """The probability of exceeding each of the ascending `times`. Before the first it is 1."""

    times: np.ndarray
    survival: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """Evaluate the step function."""
        return np.r_[1.0, self.survival][np.searchsorted(self.times, times, "right")]


def product_limit(
    lower: np.ndarray, upper: np.ndarray, below: np.ndarray, above: np.ndarray, weights: np.ndarray
) -> SurvivalSteps:
    """Return Kaplan and Meier's estimate with late entry, or for other rows Turnbull's."""
    exact = lower == upper
    if not (np.isposinf(above) & (exact | np.isposinf(upper))).all():
        return _turnbull(lower, upper, below, above, weights)
    times, place = np.unique(lower[exact], return_inverse=True)
    events = np.bincount(place, weights[exact], len(times))
    # A row is at risk after its entry, or at it if that is its own time.
    entries = np.where(exact & (below == lower), np.nextafter(below, -np.inf), below)
    entered, left = (
        np.bincount(np.searchsorted(times, ends, "right"), weights, len(times) + 1).cumsum()[:-1]
        for ends in (entries, lower)
    )
    return SurvivalSteps(times, np.cumprod(1 - events / np.maximum(entered - left, events)))


def _turnbull(
    lower: np.ndarray, upper: np.ndarray, below: np.ndarray, above: np.ndarray, weights: np.ndarray
) -> SurvivalSteps:
    """Scale each mass by what the rows that hold it ask for, over what the windows allow."""
    times = np.unique(upper)
    if len(times) > _MOST_ENDS:
        times = times[np.linspace(0, len(times) - 1, _MOST_ENDS).astype(int)]
    # Cell k reaches from the time before it up to times[k].
    stop, size = np.searchsorted(times, upper) + 1, len(times)
    start = np.minimum(np.searchsorted(times, lower, "right"), stop - 1)
    window_stop = np.maximum(np.searchsorted(times, above, "right"), stop)
    spans = (start, stop), (np.minimum(np.searchsorted(times, below), start), window_stop)
    through = np.linspace(0, 1, size + 1)

    def pull(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        ratios = weights / np.maximum(through[stop] - through[start], 1e-12)
        changes = np.bincount(start, ratios, size + 1) - np.bincount(stop, ratios, size + 1)
        return np.maximum(changes.cumsum()[:-1], 1e-12 * ratios.max())

    for _ in range(_MAX_STEPS):
        masses = np.diff(through) * pull(*spans[0]) / pull(*spans[1])
        previous, through = through, np.r_[0, masses.cumsum() / masses.sum()]
        if np.abs(through - previous).max() < _TOLERANCE:
            break
    finite = np.isfinite(times)
    return SurvivalSteps(times[finite], 1 - through[1:][finite])
