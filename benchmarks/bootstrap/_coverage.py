"""What the studies of coverage share."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from skdensity import bootstrap

N_ROWS, N_REFITS = 300, 19


def covers(
    estimator: Any, X: np.ndarray, statistic: Callable, truth: Any, seed: int, **keywords: Any
) -> np.ndarray:
    """Tell which of the statistic's 90% intervals hold the truth."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        refits = bootstrap(estimator, X, n_resamples=N_REFITS, random_state=seed, **keywords)
        lower, upper = refits.interval(statistic, 0.9)
    return (lower <= truth) & (truth <= upper)


def method(n_samples: int) -> str:
    return (
        f"Each cell is the percentage of {n_samples} samples of {N_ROWS} rows whose 90% interval "
        f"holds the truth, with a standard error of {30 / n_samples**0.5:.1f}. To save time there "
        f"are {N_REFITS} refits, the fewest for that level: more make the ends steadier."
    )
