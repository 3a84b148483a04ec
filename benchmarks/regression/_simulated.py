"""Simulated regression problems, whose true spread is known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import expit

Design = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]
"""From five uniform features on (-1, 1) to the targets, and a measure of each row's spread."""


def _signal(X: np.ndarray) -> np.ndarray:
    return np.asarray(np.sin(2.5 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.5 * X[:, 1])


def _steady(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return _signal(X) + 0.5 * rng.normal(size=len(X)), _signal(X)


def _varying(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    spread = 0.5 * np.exp(X[:, 3] + 0.5 * X[:, 0])
    return _signal(X) + spread * rng.normal(size=len(X)), spread


def _heavy(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    spread = 0.2 + 0.8 * X[:, 3] ** 2
    return _signal(X) + spread * rng.standard_t(3, size=len(X)), spread


def _prices(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    mean = 100 * np.exp(_signal(X))
    return mean * rng.gamma(3, 1 / 3, size=len(X)), mean


def _counts(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    mean = np.exp(0.8 + _signal(X))
    return rng.poisson(mean * rng.gamma(4, 1 / 4, size=len(X))).astype(float), mean


def _excess_zeros(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    mean = np.exp(1.5 + 0.6 * _signal(X))
    return rng.poisson(mean) * 1.0 * (rng.random(len(X)) < expit(0.5 + 2 * X[:, 3])), mean


def _claims(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    size = 500 * np.exp(0.7 * _signal(X))
    made = rng.random(len(X)) < expit(-0.5 + 2 * X[:, 3] + X[:, 0])
    return made * size * rng.lognormal(0, 0.7, len(X)), size


def _two_modes(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    apart, upper = 1.5 + X[:, 1], rng.random(len(X)) < expit(2 * X[:, 2])
    return X[:, 0] + np.where(upper, apart, -apart) + 0.3 * rng.normal(size=len(X)), apart


def _useless(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    return rng.gamma(3, size=len(X)), X[:, 0]


DESIGNS: dict[str, Design] = {
    "steady noise": _steady,
    "varying spread": _varying,
    "heavy tails": _heavy,
    "prices": _prices,
    "counts": _counts,
    "counts with excess zeros": _excess_zeros,
    "amounts, often zero": _claims,
    "two moving modes": _two_modes,
    "useless features": _useless,
}


def simulate(name: str, n_rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return features, targets, and what the rows are sorted by into fifths."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, size=(n_rows, 5))
    return (X, *DESIGNS[name](X, rng))
