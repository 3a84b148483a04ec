"""The density estimators in common use, each tuned as its own manual suggests.

Each function takes a column of shape (n, 1), and returns the log-density as a function of such.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special, stats
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity

from skdensity._core.runtime import parallel_map

from .._harness import import_peer
from . import logspline

LogDensity = Callable[[np.ndarray], np.ndarray]
_BANDWIDTHS = np.geomspace(0.02, 1.5, 12)  # In standard deviations.

PEERS_METHOD = """\
The peers are SciPy's `gaussian_kde`, `KernelDensity` with the best of 12 bandwidths by an inner
5-fold search, `GaussianMixture` with 1 to 8 components by BIC, kde1d (from pyvinecopulib) and R's
logspline. The last two are told of a bound at 0 if the values are positive and come within half a
deviation of it."""


def gaussian_kde(X: np.ndarray) -> LogDensity:
    """SciPy's kernel estimate, with Scott's bandwidth."""
    estimate = stats.gaussian_kde(X.T)
    return lambda points: estimate.logpdf(points.T)


def cross_validated_kde(X: np.ndarray) -> LogDensity:
    """`KernelDensity`, with the best of 12 bandwidths by 5-fold cross-validation."""
    bandwidths = {"bandwidth": X.std() * _BANDWIDTHS}
    return GridSearchCV(KernelDensity(), bandwidths, cv=5).fit(X).best_estimator_.score_samples


def mixture_by_bic(X: np.ndarray) -> LogDensity:
    """`GaussianMixture` on the standardised column, with the best of 1 to 8 components by BIC."""
    mean, deviation = X.mean(), X.std()
    Z = (X - mean) / deviation
    models = (GaussianMixture(size, random_state=0).fit(Z) for size in range(1, 9))
    best = min(models, key=lambda model: model.bic(Z))
    return lambda points: best.score_samples((points - mean) / deviation) - np.log(deviation)


def binned_kde(X: np.ndarray) -> LogDensity:
    """The search of `cross_validated_kde`, on rows rounded to an eighth of each bandwidth.

    It gives nearly the same density, and on 10,000 rows takes a hundredth of the time.
    """

    def log_density(train: np.ndarray, points: np.ndarray, bandwidth: float) -> np.ndarray:
        centres, counts = np.unique(np.round(8 * train / bandwidth) / 8, return_counts=True)
        terms = np.log(counts / len(train)) - 0.5 * (points[:, None] / bandwidth - centres) ** 2
        return special.logsumexp(terms, axis=1) - np.log(bandwidth * np.sqrt(2 * np.pi))

    def held_out(bandwidth: float) -> float:
        total = 0.0
        for fold in np.array_split(np.arange(len(X)), 5):
            cells, counts = np.unique(np.round(8 * X[fold] / bandwidth), return_counts=True)
            total += counts @ log_density(np.delete(X, fold), cells * bandwidth / 8, bandwidth)
        return total

    best = max(X.std() * _BANDWIDTHS, key=held_out)
    return lambda points: log_density(X[:, 0], points[:, 0], best)


def lower_bound(values: np.ndarray) -> float:
    """Return 0 for positive values that come within half a deviation of it, and otherwise NaN."""
    return 0.0 if 0 <= values.min() < 0.5 * values.std() else np.nan


def kde1d(X: np.ndarray) -> LogDensity:
    """The local-likelihood kernel estimate of pyvinecopulib, with the bound of `lower_bound`."""
    bound = lower_bound(X)
    model = import_peer("pyvinecopulib").core.Kde1d(xmin=None if np.isnan(bound) else bound)
    model.fit(np.ascontiguousarray(X[:, 0]))
    return lambda points: np.log(np.maximum(model.pdf(np.ascontiguousarray(points[:, 0])), 1e-300))


def _fit_and_score(
    peer: Callable[[np.ndarray], LogDensity], pair: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    return peer(pair[0][:, None])(pair[1][:, None])


def score_peers(
    pairs: Sequence[tuple[np.ndarray, np.ndarray]],
    searched_kde: Callable[[np.ndarray], LogDensity] = cross_validated_kde,
) -> dict[str, list[np.ndarray]]:
    """Fit five peers to the first vector of each pair, and return the second's log-densities."""
    peers = {
        "`gaussian_kde`": gaussian_kde,
        "KDE by CV": searched_kde,
        "GMM by BIC": mixture_by_bic,
        "kde1d": kde1d,
    }
    splines = logspline.fit_and_score(pairs, [lower_bound(train) for train, _ in pairs])[1]
    return {
        name: parallel_map(functools.partial(_fit_and_score, peer), pairs, -1)
        for name, peer in peers.items()
    } | {"logspline": splines}
