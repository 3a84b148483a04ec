"""What `EmpiricalBayes` gains from covariates and from precision, and loses if they are useless."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from skdensity import EmpiricalBayes

from .._harness import Report, Table
from ._priors import CONTINUOUS, SPARSE, covered

METHOD = """
Each effect is a centre plus a spread times a residual from one of the coverage benchmark's priors.
With covariates, there are three correlated ones and the centre is linear in two. With precision,
the centre is 1.5 times the log standard error, whose spread is 0.5, and the residuals' spread may
grow as its square root. The oracle knows all of this and the residuals' prior. Useless side
information is drawn in the same way, and has no effect. The figures are squared errors of the
posterior means, summed over 4 samples of 3,000 rows, and the coverage of 90% intervals.
"""
# name: (the centre's coefficients on the covariates and the log error, the log spread's, settings)
_USES = {
    "covariates": ([1.0, -0.5, 0.0, 0.0], 0.0, (True, False)),
    "precision: centre": ([0.0, 0.0, 0.0, 1.5], 0.0, (False, True)),
    "precision: centre and spread": ([0.0, 0.0, 0.0, 1.5], 0.5, (False, True)),
    "both, useless": ([0.0, 0.0, 0.0, 0.0], 0.0, (True, True)),
}
CASES = [
    *(("normal", prior, use) for use in _USES for prior in ("narrow", "heavy-tailed", "bimodal")),
    ("normal", "sparse, both sides", "covariates"),
    ("normal", "sparse, both sides", "both, useless"),
    *(
        (family, "normal", use)
        for family in ("poisson", "binomial")
        for use in ("covariates", "both, useless")
    ),
]


def _errors(family: str, prior: str, use: str, n: int, seed: int) -> list[float]:
    """Return the squared errors of our fit, the plain fit and the oracle, and our coverage."""
    rng, draw = np.random.default_rng([4, seed]), (CONTINUOUS | SPARSE)[prior]
    coefficients, slope, (with_covariates, with_precision) = _USES[use]
    covariates = rng.normal(size=(n, 3)) + 0.5 * rng.normal(size=(n, 1))
    errors = rng.lognormal(0, 0.5, n)
    centres = np.c_[covariates, np.log(errors)] @ coefficients
    # The oracle's prior is the means of slices of many draws, which are thin in the tails.
    draws = np.sort(draw(rng, 1_000_000))
    starts = np.unique((ndtr(np.linspace(-4.9, 4.7, 500)) * len(draws)).astype(int))
    masses = np.diff(np.r_[starts, len(draws)])
    residuals = np.c_[draw(rng, n), np.tile(np.add.reduceat(draws, starts) / masses, (n, 1))]
    effects = centres[:, None] + errors[:, None] ** slope * residuals  # Column 0 is the truth.
    if family == "normal":
        keywords, theta = {"scale": errors}, effects
        X = rng.normal(theta[:, :1], errors[:, None])
        logs = -0.5 * ((X - theta) / errors[:, None]) ** 2
    elif family == "poisson":
        keywords, theta = {"exposure": 6 / errors**2}, np.exp(0.4 * effects)
        means = theta * keywords["exposure"][:, None]
        X = rng.poisson(means[:, :1])
        logs = X * np.log(means) - means
    else:
        keywords, theta = {"trials": np.ceil(20 / errors**2).astype(int)}, expit(0.5 * effects - 1)
        X = rng.binomial(keywords["trials"][:, None], theta[:, :1])
        logs = X * np.log(theta) + (keywords["trials"][:, None] - X) * np.log1p(-theta)
    truth, shares = theta[:, :1], np.exp(logs[:, 1:] - logs[:, 1:].max(axis=1, keepdims=True))
    oracle = np.average(theta[:, 1:], axis=1, weights=shares * masses)[:, None]
    plain = EmpiricalBayes(family).fit_transform(X, **keywords)
    keywords |= {"covariates": covariates} if with_covariates else {}
    model = EmpiricalBayes(family, precision_dependence=with_precision).fit(X, **keywords)
    posterior = model.posterior(X, **keywords)
    squares = [np.mean((means - truth) ** 2) for means in (posterior.mean(), plain, oracle)]
    return [*squares, covered(posterior, truth).mean()]


def measure(family: str, prior: str, use: str, n: int, seeds: range) -> dict[str, Any]:
    ours, plain, oracle, coverage = np.mean([_errors(family, prior, use, n, s) for s in seeds], 0)
    return {
        "family": family,
        "residuals": prior,
        "side information": use,
        "error over the oracle's": f"{ours / oracle:.3f}",
        "over the plain fit's": f"{ours / plain:.3f}",
        "coverage": f"{100 * coverage:.1f}%",
    }


def run(quick: bool) -> Report:
    n, seeds = (200, range(1)) if quick else (3000, range(4))
    rows = [measure(*case, n, seeds) for case in CASES]
    return Report("EmpiricalBayes: side information", METHOD, [Table(rows)])
