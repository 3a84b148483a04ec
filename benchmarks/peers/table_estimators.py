"""The density estimators in common use for several columns, each with its usual search.

Each function takes rows, and returns the log-density as a function of rows.
"""

from __future__ import annotations

import numpy as np
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity

from .._harness import import_peer
from .density_estimators import LogDensity


def mixture_search(X: np.ndarray, largest: int = 10) -> LogDensity:
    """`GaussianMixture` on standardised columns, with 1 to `largest` components by BIC."""
    mean, deviation = X.mean(axis=0), X.std(axis=0)
    Z = (X - mean) / deviation
    models = (GaussianMixture(size, random_state=0).fit(Z) for size in range(1, largest + 1))
    best = min(models, key=lambda model: model.bic(Z))
    return lambda rows: best.score_samples((rows - mean) / deviation) - np.log(deviation).sum()


def whitened_kde(X: np.ndarray) -> LogDensity:
    """`KernelDensity` on whitened columns, with the best of 10 bandwidths by 3-fold search."""
    mean, root = X.mean(axis=0), np.linalg.cholesky(np.cov(X.T))
    whitening, log_volume = np.linalg.inv(root).T, np.log(np.diag(root)).sum()
    # With one leaf the sum is exact. The tree's bounds lose all digits on far rows.
    estimate = KernelDensity(leaf_size=len(X))
    search = GridSearchCV(estimate, {"bandwidth": np.geomspace(0.05, 1.5, 10)}, cv=3)
    best = search.fit((X - mean) @ whitening).best_estimator_
    return lambda rows: best.score_samples((rows - mean) @ whitening) - log_volume


def nonparametric_vine(X: np.ndarray) -> LogDensity:
    """pyvinecopulib: kernel margins, and a vine of local-likelihood or independence copulas.

    A positive column that comes near 0 gets a bound there.
    """
    vines = import_peer("pyvinecopulib")
    margins = []
    for column in X.T:
        bounded = 0 < column.min() < 0.5 * column.std()
        margins.append(vines.core.Kde1d(**({"xmin": 0.0} if bounded else {})))
        margins[-1].fit(np.ascontiguousarray(column))

    def each(method: str, rows: np.ndarray) -> np.ndarray:
        pairs = zip(margins, np.ascontiguousarray(rows.T), strict=True)
        return np.array([getattr(margin, method)(column) for margin, column in pairs]).T

    families = [vines.BicopFamily.tll, vines.BicopFamily.indep]
    controls = vines.FitControlsVinecop(family_set=families)
    vine = vines.Vinecop.from_data(vines.to_pseudo_obs(X), controls=controls)

    def log_density(rows: np.ndarray) -> np.ndarray:
        copula = vine.pdf(each("cdf", rows).clip(0.5 / len(X), 1 - 0.5 / len(X)))
        # A kernel margin is 0 a little beyond the data. The floor keeps such a row's score finite.
        heights = np.maximum(each("pdf", rows), 1e-3 / len(X) / X.std(axis=0))
        return np.log(np.maximum(copula, 1e-300)) + np.log(heights).sum(axis=1)

    return log_density
