"""Kernel ridge regression with the Matérn kernel (1 + r) exp(-r).

Each input is scaled by how much a forest made of it. With many rows, some of them are the centres
of the kernels, as in Nyström's method.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..._core.runtime import row_chunks

# The most centres, and the most rows fitted. The time is the rows times the centres squared.
_MOST_CENTRES, _MOST_ROWS = 1000, 20_000
# The rows on which the length scale and the penalty are chosen, and the values that are tried.
_TUNING_ROWS = 300
_SHARPNESS, _PENALTIES = (0.25, 0.8, 2.5), np.geomspace(1e-5, 30, 20)


class KernelModel(NamedTuple):
    """The inputs that are used and their scales, the scaled centres, and their coefficients."""

    inputs: np.ndarray
    scales: np.ndarray
    centres: np.ndarray
    coefficients: np.ndarray
    means: np.ndarray

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the predictions, of shape (n_rows, n_outputs)."""
        result = np.empty((len(X), len(self.means)))
        for rows in row_chunks(len(X), len(self.centres)):
            points = X[rows][:, self.inputs] * self.scales
            result[rows] = _matern(points, self.centres) @ self.coefficients
        return result + self.means

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return self._asdict()

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> KernelModel:
        """Undo `to_state`."""
        return cls(**state)


class KernelSettings(NamedTuple):
    """The inverse of the length scale, and the noise's variance over the signal's."""

    sharpness: float
    penalty: float


def tune_kernel(
    X: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    importances: np.ndarray,
    rng: np.random.Generator,
) -> KernelSettings:
    """Return the settings with the highest marginal likelihood, on some of the rows."""
    rows = rng.permutation(np.flatnonzero(weights))[:_TUNING_ROWS]
    inputs, scales = _scales(X[rows], importances)
    root = np.sqrt(weights[rows])
    centred = root * (target[rows] - np.average(target[rows], weights=weights[rows]))
    losses = []
    for sharpness in _SHARPNESS:
        points = X[rows][:, inputs] * scales * sharpness
        values, vectors = linalg.eigh(root * _matern(points, points) * root[:, None], driver="evd")
        variances = np.maximum(values, 0.0) + _PENALTIES[:, None]
        fit = ((centred @ vectors) ** 2 / variances).sum(axis=1)
        losses.append(len(rows) * np.log(fit + 1e-300) + np.log(variances).sum(axis=1))
    best = np.unravel_index(np.argmin(losses), np.shape(losses))
    return KernelSettings(_SHARPNESS[best[0]], float(_PENALTIES[best[1]]))


def fit_kernel(
    X: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    importances: np.ndarray,
    settings: KernelSettings,
    rng: np.random.Generator,
) -> KernelModel:
    """Fit the rows of positive weight."""
    rows = rng.permutation(np.flatnonzero(weights))[:_MOST_ROWS]
    X, weights = X[rows], weights[rows]
    inputs, scales = _scales(X, importances)
    scales *= settings.sharpness
    points, means = X[:, inputs] * scales, weights @ targets[rows] / weights.sum()
    centres, centred = points[:_MOST_CENTRES].copy(), targets[rows] - means
    system = _matern(centres, centres)
    if len(centres) == len(points):
        system.flat[:: len(system) + 1] += settings.penalty / weights
        moments = centred
    else:
        system, moments = settings.penalty * system, np.zeros((len(centres), len(means)))
        for part in row_chunks(len(points), len(centres), 2**20):
            root = np.sqrt(weights[part, None])
            block = root * _matern(points[part], centres)
            system += block.T @ block
            moments += block.T @ (root * centred[part])
        system.flat[:: len(system) + 1] *= 1 + 1e-11
    factor = linalg.cho_factor(system, overwrite_a=True, check_finite=False)
    return KernelModel(inputs, scales, centres, linalg.cho_solve(factor, moments), means)


def _scales(X: np.ndarray, importances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs that matter, and scales that give the rows a total variance of 1."""
    inputs = np.flatnonzero(importances > 1e-3 * importances.max())
    scales = importances[inputs] ** 0.5 / np.maximum(
        X[:, inputs].std(axis=0, dtype=np.float64), 0.4
    )
    return inputs, scales / (np.sqrt(X[:, inputs].var(axis=0, dtype=np.float64) @ scales**2) or 1.0)


def _matern(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the kernel of each pair. One product of padded rows gives the squared distances."""
    left = np.column_stack([points, (points**2).sum(axis=1), np.ones(len(points))])
    right = np.column_stack([-2 * centres, np.ones(len(centres)), (centres**2).sum(axis=1)])
    r = left @ right.T
    np.sqrt(np.abs(r, out=r), out=r)
    decay = np.exp(-r)
    r += 1
    r *= decay
    return r
