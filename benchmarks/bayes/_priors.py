"""Known priors, and samples of noisy rows from them, for the benchmarks of `EmpiricalBayes`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

Draw = Callable[[np.random.Generator, int], np.ndarray]

CONTINUOUS: dict[str, Draw] = {
    "normal": lambda rng, n: rng.normal(0, 1, n),
    "narrow": lambda rng, n: rng.normal(0, 0.5, n),
    "wide": lambda rng, n: rng.normal(0, 3, n),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n),
    "skewed": lambda rng, n: rng.gamma(2, 1, n),
    "bimodal": lambda rng, n: rng.normal(rng.choice([-2, 2], n), 0.5),
    "uniform": lambda rng, n: rng.uniform(-2, 2, n),
}
SPARSE: dict[str, Draw] = {
    "sparse, one side": lambda rng, n: rng.normal(3, 0.7, n) * (rng.random(n) < 0.1),
    "sparse, both sides": lambda rng, n: rng.normal(0, 2, n) * (rng.random(n) < 0.1),
    "half zero": lambda rng, n: rng.laplace(0.5, 1, n) * (rng.random(n) < 0.5),
    "all zero": lambda rng, n: np.zeros(n),
}
WITH_EFFECTS = {name: prior for name, prior in (CONTINUOUS | SPARSE).items() if name != "all zero"}
DESCRIPTION = """\
The continuous priors are N(0, 1), N(0, 0.5²), N(0, 3²), t(3), gamma(2), ±2 plus N(0, 0.5²), and
uniform on (-2, 2). The sparse ones are 90% zeros with the rest N(3, 0.7²) or N(0, 2²), half zeros
with the rest Laplace about 0.5, and all zeros."""


class Sample(NamedTuple):
    """The true parameters and the rows, both of shape (n, 1), and the rows' keywords."""

    truth: np.ndarray
    X: np.ndarray
    keywords: dict[str, Any]


def draw_sample(family: str, prior: Draw, n: int, *seed: int, decades: float = 0) -> Sample:
    """Draw effects, map them to the family's parameter, and measure them with unequal errors.

    The maps give every family about the same ratio of signal to noise. With `decades`, the
    errors are spread evenly over that many powers of ten below 1.
    """
    rng = np.random.default_rng([n, *seed])
    effects, errors = prior(rng, n), rng.lognormal(0, 0.3, n)
    if decades:
        errors = 10 ** rng.uniform(-decades, 0, n)
    if family == "normal":
        truth, keywords = effects, {"scale": errors}
        x = rng.normal(truth, errors)
    elif family == "t":
        truth, keywords = effects, {"scale": errors}
        x = truth + errors * rng.standard_t(4, n)
    elif family == "poisson":
        truth, keywords = np.exp(1.2 * np.arcsinh(effects / 3)), {"exposure": 6 / errors**2}
        x = rng.poisson(truth * keywords["exposure"])
    elif family == "binomial":
        truth, keywords = expit(0.5 * effects - 1), {"trials": np.ceil(20 / errors**2).astype(int)}
        x = rng.binomial(keywords["trials"], truth)
    else:
        truth, keywords = np.exp(1.8 * np.arcsinh(effects / 3)), {"df": np.ceil(6 / errors**2)}
        x = truth * rng.chisquare(keywords["df"]) / keywords["df"]
    return Sample(truth[:, None], x[:, None].astype(float), keywords)


def count_claims(calls: np.ndarray, signs: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return how many of `calls` claim the true sign, and how many there are."""
    return np.array([(calls & (signs * truth > 0)).sum(), calls.sum()])


def claims_cell(counts: np.ndarray) -> str:
    """Format `count_claims` of many samples: the mean true ones, and the false share of all."""
    true, made = np.reshape(counts, (-1, 2)).mean(axis=0)
    return f"{true:,.1f} ({1 - true / made if made else 0:.3f})"


def covered(posterior: Any, truth: np.ndarray, level: float = 0.9) -> np.ndarray:
    """Return which true values lie in the equal-tailed intervals of a continuous posterior."""
    return np.abs(posterior.cdf(truth) - 0.5) <= level / 2
