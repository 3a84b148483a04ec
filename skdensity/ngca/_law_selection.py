"""The choice of a law for a block of scores, by its log-likelihood less a cost per parameter."""

from __future__ import annotations

import math

import numpy as np

from ._laws import Law, MixtureLaw, PowerLaw, StudentLaw, n_moments

_MAX_COMPONENTS = 20


def select_law(points: np.ndarray, cost: float) -> Law:
    """Return the best radial law or mixture."""
    radial, total = fit_radial(points)
    mixture, value = _fit_mixture(points, cost)
    return mixture if value > total - cost * radial.n_parameters else radial


def fit_radial(points: np.ndarray) -> tuple[Law, float]:
    """Return the best radial law, and its log-likelihood."""
    weights, size = np.array([0.99, 0.01]), len(points)
    power, total = PowerLaw(weights, size, scale=1.7, power=2.0).improved(points, 5)
    if power.power < 2.2:
        student, student_total = StudentLaw(weights, size, scale=1.0, df=4.0).improved(points, 5)
        # A cusp fits noise more easily than its one parameter suggests, so it must win clearly.
        if student_total > total - 1:
            return student, student_total
    return power, total


def _fit_mixture(points: np.ndarray, cost: float) -> tuple[Law, float]:
    """Grow a mixture by splitting, and return the best one with its penalised log-likelihood."""
    dimension, n_rows = points.shape
    limit = min(_MAX_COMPONENTS, n_rows // (3 * n_moments(dimension)))
    law = MixtureLaw(np.array([0.99, 0.01]), np.zeros((1, dimension)), np.eye(dimension)[None])
    best, best_value, n_failures = law, -math.inf, 0
    while True:
        law, total = law.improved(points, 15)
        value = total - cost * law.n_parameters
        if value > best_value:
            best, best_value, n_failures = law, value, 0
        else:
            n_failures += 1
        size = len(law.means)
        if n_failures == 2 or size >= limit:
            return best, best_value
        law = law.split(points, min(1 + size // 3, limit - size))
