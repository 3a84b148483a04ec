"""Whether a fitted density has a spike on a value that repeats, such as a round income.

A narrow spike leaves the distribution function close to the data's, so `misfit.py` does not see it.
A tie is compared with a window of the values around it, twice: its rows with their mean count, and
its fitted density with the mean density. So the fit decides, and a tie that it smooths over passes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.heaps import LEAST_COUNT, surroundings
from .._model.observations import Observations

# A spike needs a tie whose count and density are both this many times the mean in its
# window. Higher values miss spikes, and a lower ratio also reports mere bumps:
# benchmarks/density/spikes.py counts both.
LEAST_RATIO = 4.0
# So many of the largest ties are checked. Each costs an evaluation of the density.
_N_TIES = 10
# Fewer distinct values are discrete data, in which no window is local.
_LEAST_VALUES = 20


class Spike(NamedTuple):
    """A value on which the density has a spike, and the share of the rows that equal it."""

    value: float
    share: float


def find_spike(
    cdf: Callable[[np.ndarray], np.ndarray],
    log_density: Callable[[np.ndarray], np.ndarray],
    data: Observations,
    least_count: float = LEAST_COUNT,
    least_ratio: float = LEAST_RATIO,
) -> Spike | None:
    """Return the largest tie on which the density has a spike, if there is one."""
    values, counts = data.values, data.counts
    ties = np.flatnonzero(counts >= least_count)
    if not len(ties) or len(values) < _LEAST_VALUES:
        return None
    ties = ties[np.argsort(-counts[ties], kind="stable")[:_N_TIES]]
    windows = surroundings(counts, ties, counts[ties])
    for tie, first, last, mean_count in zip(ties, *windows, strict=True):
        if counts[tie] < least_ratio * mean_count:
            continue
        mean_density = np.diff(cdf(values[[first, last]]))[0] / (values[last] - values[first])
        if np.exp(log_density(values[[tie]])[0]) > least_ratio * mean_density:
            return Spike(float(values[tie]), float(counts[tie] / data.total))
    return None
