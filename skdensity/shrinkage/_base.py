"""What the shrinkage estimators share."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from skdensity._base import Estimator
from skdensity._per_row import PerRowMixin
from skdensity._validation import check_sample_weight


class Shrinkage(OneToOneFeatureMixin, PerRowMixin, Estimator):
    """A transformer from noisy estimates to posterior means, column for column."""


def mean_score(log_densities: np.ndarray, sample_weight: Any) -> float:
    """Average log densities; a row of weight zero is left out even if it is impossible."""
    weights = check_sample_weight(sample_weight, len(log_densities))
    return float(np.average(log_densities[weights > 0], weights=weights[weights > 0]))
