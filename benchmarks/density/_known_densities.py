"""Densities with a known formula: Marron and Wand's (1992) normal mixtures, and six harder ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats


class NormalMixture:
    """A mixture given by rows of (weight, mean, deviation), with the methods that are needed."""

    def __init__(self, *components: tuple[float, float, float]) -> None:
        self.weights, self.means, self.deviations = np.array(components).T

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        terms = stats.norm.logpdf(x[:, None], self.means, self.deviations)
        return special.logsumexp(terms, b=self.weights, axis=1)

    def ppf(self, q: np.ndarray) -> np.ndarray:
        grid = np.linspace(-7, 7, 28_001)
        cdf = special.ndtr((grid[:, None] - self.means) / self.deviations) @ self.weights
        return np.interp(q, cdf, grid)


KNOWN: dict[str, Any] = {
    "normal": NormalMixture((1, 0, 1)),
    "skewed": NormalMixture((0.2, 0, 1), (0.2, 1 / 2, 2 / 3), (0.6, 13 / 12, 5 / 9)),
    "strongly skewed": NormalMixture(
        *[(1 / 8, 3 * ((2 / 3) ** k - 1), (2 / 3) ** k) for k in range(8)]
    ),
    "kurtotic": NormalMixture((2 / 3, 0, 1), (1 / 3, 0, 0.1)),
    "outlier": NormalMixture((0.1, 0, 1), (0.9, 0, 0.1)),
    "bimodal": NormalMixture((0.5, -1, 2 / 3), (0.5, 1, 2 / 3)),
    "separated bimodal": NormalMixture((0.5, -1.5, 0.5), (0.5, 1.5, 0.5)),
    "skewed bimodal": NormalMixture((0.75, 0, 1), (0.25, 1.5, 1 / 3)),
    "trimodal": NormalMixture((0.45, -1.2, 0.6), (0.45, 1.2, 0.6), (0.1, 0, 0.25)),
    "claw": NormalMixture((0.5, 0, 1), *[(0.1, k / 2 - 1, 0.1) for k in range(5)]),
    "double claw": NormalMixture(
        (0.49, -1, 2 / 3), (0.49, 1, 2 / 3), *[(1 / 350, (k - 3) / 2, 0.01) for k in range(7)]
    ),
    "asymmetric claw": NormalMixture(
        (0.5, 0, 1), *[(2 ** (1 - k) / 31, k + 0.5, 2.0**-k / 10) for k in range(-2, 3)]
    ),
    "asymmetric double claw": NormalMixture(
        *[(0.46, 2 * k - 1, 2 / 3) for k in (0, 1)],
        *[(1 / 300, -k / 2, 0.01) for k in (1, 2, 3)],
        *[(7 / 300, k / 2, 0.07) for k in (1, 2, 3)],
    ),
    "smooth comb": NormalMixture(
        *[(2 ** (5 - k) / 63, (65 - 96 / 2**k) / 21, 32 / 63 / 2**k) for k in range(6)]
    ),
    "discrete comb": NormalMixture(
        *[(2 / 7, (12 * k - 15) / 7, 2 / 7) for k in range(3)],
        *[(1 / 21, 2 * k / 7, 1 / 21) for k in range(8, 11)],
    ),
    "Cauchy": stats.cauchy(),
    "Pareto": stats.pareto(1),
    "lognormal": stats.lognorm(1),
    "exponential": stats.expon(),
    "uniform": stats.uniform(),
    "arcsine": stats.arcsine(),
}


def quadrature(density: Any, n_points: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    """Return points and weights for a mean under `density`, with more points in its tails."""
    edges = (1 - np.cos(np.linspace(0, np.pi, n_points + 1))) / 2
    return density.ppf((edges[:-1] + edges[1:]) / 2), np.diff(edges)
