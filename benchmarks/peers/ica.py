"""Rivals of `SparseNGCA`. Each takes (X, n_components, seed) and returns one filter per row."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn.decomposition import FastICA

from .._harness import import_peer

_GAUSSIAN_LOG_COSH = 0.374567


def _contrast(scores: np.ndarray, name: str = "log cosh") -> np.ndarray:
    """Return the distance of each column's contrast from the normal's."""
    return np.abs(CONTRASTS[name][1]((scores - scores.mean(axis=0)) / scores.std(axis=0)).mean(0))


def _least_gaussian(
    X: np.ndarray, filters: np.ndarray, count: int, contrast: str = "log cosh"
) -> np.ndarray:
    return filters[np.argsort(-_contrast(X @ filters.T, contrast))[:count]]


def fastica(X: np.ndarray, n_components: int, seed: int, contrast: str = "log cosh") -> np.ndarray:
    """`FastICA` with all components, of which the least Gaussian by its contrast are kept."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The Gaussian components never converge.
        filters = FastICA(fun=CONTRASTS[contrast][0], random_state=seed).fit(X).components_
    return _least_gaussian(X, filters, n_components, contrast)


def _square(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return y * y, 2 * y.mean(axis=-1)


#: For each contrast, `FastICA`'s `fun`, and the contrast less its mean under the normal.
CONTRASTS: dict[str, tuple[Any, Any]] = {
    "log cosh": ("logcosh", lambda y: np.logaddexp(y, -y) - np.log(2) - _GAUSSIAN_LOG_COSH),
    "exp": ("exp", lambda y: np.exp(-y * y / 2) - 0.5**0.5),
    "kurtosis": ("cube", lambda y: y**4 - 3),
    "skewness": (_square, lambda y: y**3),
}


def picard(X: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    """Picard-O with all components, of which the least Gaussian are kept."""
    module = import_peer("picard", "python-picard")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        whitening, rotation, _ = module.picard(X.T, max_iter=200, random_state=seed)
    return _least_gaussian(X, rotation @ whitening, n_components)


def ics(X: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    """Invariant coordinates from cov and cov4: those whose kurtosis is furthest from the median."""
    model = import_peer("icspylab").ICS().fit(X)
    distance = np.abs(model.kurtosis_ - np.median(model.kurtosis_))
    return model.components_[np.argsort(-distance)[:n_components]]


def invariant_coordinates(X: np.ndarray, first: str, second: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the scores of ICS with two scatter matrices, and their kurtosis, the highest first."""
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = import_peer("icspylab").ICS(S1=first, S2=second, algorithm="whiten").fit(X)
    return X @ model.components_.T, model.kurtosis_


def tanh_pursuit(X: np.ndarray, n_components: int, seed: int) -> np.ndarray:
    """One direction at a time by the tanh fixed point, each the best of 10 starts."""
    rng = np.random.default_rng(seed)
    left, values, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    white, found = left * np.sqrt(len(X)), np.zeros((X.shape[1], 0))
    for _ in range(n_components):
        directions = rng.standard_normal((X.shape[1], 10))
        for _ in range(100):
            directions -= found @ (found.T @ directions)
            current = directions / np.linalg.norm(directions, axis=0)
            slopes = np.tanh(white @ current)
            directions = white.T @ slopes / len(X) - current * (1 - slopes**2).mean(axis=0)
        found = np.column_stack([found, current[:, _contrast(white @ current).argmax()]])
    return found.T / values @ right
