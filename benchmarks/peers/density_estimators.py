"""The density estimators in common use, each tuned as its own manual suggests.

Each function takes a column of shape (n, 1), and returns the log-density as a function of such.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity

LogDensity = Callable[[np.ndarray], np.ndarray]


def gaussian_kde(X: np.ndarray) -> LogDensity:
    """SciPy's kernel estimate, with Scott's bandwidth."""
    estimate = stats.gaussian_kde(X.T)
    return lambda points: estimate.logpdf(points.T)


def cross_validated_kde(X: np.ndarray) -> LogDensity:
    """`KernelDensity`, with the best of 12 bandwidths by 5-fold cross-validation."""
    bandwidths = {"bandwidth": X.std() * np.geomspace(0.02, 1.5, 12)}
    return GridSearchCV(KernelDensity(), bandwidths, cv=5).fit(X).best_estimator_.score_samples


def mixture_by_bic(X: np.ndarray) -> LogDensity:
    """`GaussianMixture` on the standardised column, with the best of 1 to 8 components by BIC."""
    mean, deviation = X.mean(), X.std()
    Z = (X - mean) / deviation
    models = (GaussianMixture(size, random_state=0).fit(Z) for size in range(1, 9))
    best = min(models, key=lambda model: model.bic(Z))
    return lambda points: best.score_samples((points - mean) / deviation) - np.log(deviation)
