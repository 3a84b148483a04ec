"""How often the intervals of `EmpiricalBayes` cover, and how close its means come."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE

from .._harness import MissingPeer, Report, Table
from ..peers.bioconductor import squeezed_variances
from ._priors import CONTINUOUS, DESCRIPTION, SPARSE, Draw, covered, draw_sample

METHOD = f"""
Each sample draws its effects from a known prior, and measures them with standard errors that are
lognormal about 1 with a log-spread of 0.3. {DESCRIPTION} For the other families an effect e becomes
the rate exp(1.2 arsinh(e / 3)), the probability expit(0.5 e - 1) or the variance
exp(1.8 arsinh(e / 3)), with exposures about 6, trials about 20 and degrees of freedom about 6.
Settings are the defaults.

A cell gives the share of the 90% intervals that hold the true value, and in brackets the squared
error of the posterior means over the NPMLE's. There are 50 samples of 20 and of 100 rows, 10 of
1,000 and 3 of 10,000. At 20 and 100 rows the shares have standard errors of 1 to 2 points.
"""
SAMPLES = {20: 50, 100: 50, 1000: 10, 10_000: 3}


def measure(family: str, prior: Draw, n: int, n_samples: int, seed: int = 0) -> np.ndarray:
    """Return the coverage, and the squared error relative to the NPMLE's."""
    results = []
    for index in range(n_samples):
        truth, X, keywords = draw_sample(family, prior, n, seed, index)
        posterior = EmpiricalBayes(family).fit(X, **keywords).posterior(X, **keywords)
        means = posterior.mean(), KieferWolfowitzNPMLE(family).fit_transform(X, **keywords)
        results.append([covered(posterior, truth).mean(), *np.mean((means - truth) ** 2, (1, 2))])
    coverage, ours, npmle = np.mean(results, axis=0)
    return np.array([coverage, ours / npmle])


def _table(family: str, priors: dict[str, Draw], samples: dict[int, int]) -> list[dict[str, Any]]:
    rows = []
    for name, prior in priors.items():
        cells = {n: measure(family, prior, n, count) for n, count in samples.items()}
        text = {f"{n:,} rows": f"{100 * c:.1f}% ({ratio:.2f})" for n, (c, ratio) in cells.items()}
        rows.append({"family": family, "prior": name, **text})
    return rows


def _against_limma(n_samples: int) -> Table:
    cases = [(name, index) for name in CONTINUOUS for index in range(n_samples)]
    samples = [draw_sample("variance", CONTINUOUS[name], 2000, 0, index) for name, index in cases]
    caption = (
        "The variance family on 2,000 rows, against limma's `squeezeVar`, whose prior is one "
        "inverse gamma distribution. The error is the squared one of the log variance, with the "
        "posterior median as our estimate."
    )
    try:
        peers = squeezed_variances(
            [s.X[:, 0] for s in samples], [s.keywords["df"] for s in samples]
        )
    except MissingPeer as missing:
        return Table([{"limma": str(missing)}], caption)
    results = []
    for (truth, X, keywords), peer in zip(samples, peers, strict=True):
        posterior = EmpiricalBayes("variance").fit(X, **keywords).posterior(X, **keywords)
        errors = np.log(np.c_[posterior.median(), peer] / truth) ** 2
        results.append([covered(posterior, truth).mean(), *errors.mean(axis=0)])
    means = np.reshape(results, (len(CONTINUOUS), n_samples, 3)).mean(axis=1)
    rows = [
        {"prior": name, "coverage": f"{100 * share:.1f}%", "error over limma's": ours / limma}
        for name, (share, ours, limma) in zip(CONTINUOUS, means, strict=True)
    ]
    return Table(rows, caption)


def run(quick: bool) -> Report:
    samples = {20: 1, 100: 1} if quick else SAMPLES
    rows = _table("normal", CONTINUOUS | SPARSE, samples)
    for family in "poisson", "binomial":
        rows += _table(family, CONTINUOUS, samples)
    tables = [Table(rows), _against_limma(1 if quick else 3)]
    return Report("EmpiricalBayes: coverage and error", METHOD, tables)
