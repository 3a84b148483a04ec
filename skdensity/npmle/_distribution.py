"""A prior's coordinate as a frozen SciPy distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats


def discrete_distribution(values: np.ndarray, weights: np.ndarray) -> Any:
    """Return the distribution that gives each of `values` its weight."""
    support, labels = np.unique(values, return_inverse=True)
    return stats.rv_discrete(values=(support, np.bincount(labels, weights)))()
