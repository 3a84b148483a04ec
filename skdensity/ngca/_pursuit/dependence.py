"""Directions that show signal only through their dependence on scores already found.

`data` always holds one *column* per observation.
"""

from __future__ import annotations

import numpy as np


def dependent_directions(data: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return unit directions of `data` whose spread depends on `known` scores, and their z-values.

    Noise is independent of the signal, so for any centred f the matrix E[f(known) z z'] vanishes
    on it. So its extreme eigenvectors point at signal, and need no search. The largest z-value
    comes first.
    """
    radius = (known * known).mean(axis=0)
    features = [np.exp(-np.minimum(radius, 30) / 2), *np.tanh(known), *np.cos(1.5 * known)]
    directions, z_values = [], []
    for feature in features:
        weights = feature - feature.mean()
        extremes = np.linalg.eigh((data * weights) @ data.T)[1].T[[0, -1]]
        terms = ((extremes @ data) ** 2 - 1) * weights
        directions.append(extremes)
        z_values.append(np.abs(terms.sum(axis=1)) / (np.linalg.norm(terms, axis=1) + 1e-6))
    order = np.argsort(-np.concatenate(z_values), kind="stable")
    return np.vstack(directions)[order], np.concatenate(z_values)[order]
