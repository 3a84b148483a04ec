"""The simulated normal means of the NPMLE benchmarks. Each function returns X and its errors."""

from __future__ import annotations

import numpy as np

LINE = "means from 0.5 N(0, 1) + 0.2 t(4) + 0.3 t(6)"
CIRCLE = "means on a circle of radius 6"
ERRORS = "uniform from 0.5 to 2"


def on_a_line(n_rows: int, own_errors: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    draws = [rng.normal(size=n_rows), rng.standard_t(4, n_rows), rng.standard_t(6, n_rows)]
    means = np.choose(rng.choice(3, n_rows, p=[0.5, 0.2, 0.3]), draws)
    return _observe(means[:, None], own_errors, rng)


def on_a_circle(n_rows: int, own_errors: bool, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, n_rows)
    return _observe(6 * np.column_stack([np.cos(angles), np.sin(angles)]), own_errors, rng)


def _observe(
    means: np.ndarray, own_errors: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    scale = rng.uniform(0.5, 2, means.shape) if own_errors else np.ones(means.shape)
    return means + scale * rng.normal(size=means.shape), scale
