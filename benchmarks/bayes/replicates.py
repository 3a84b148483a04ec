"""`EmpiricalBayes` with `pool_variances`, against limma followed by ashr."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity import EmpiricalBayes

from .._harness import Report, Table
from ..peers.r_bayes import ash, moderate
from ._priors import SPARSE, WITH_EFFECTS, claims_cell, count_claims

METHOD = """
Each line has one sample of 2,000 rows from each of the ten priors of the coverage benchmark that
have effects. The true standard errors are all 1, or lognormal with a log-spread of 0.5, or 0.5 and
2 with equal chances. The methods see only estimates of them. The peer is limma's `squeezeVar`, and
then ashr with the moderated errors and degrees of freedom.

Discoveries are at an s-value of 0.05, with `null=0`. A cell gives the mean number of true ones, and
in brackets the false share of all, or of those from the three sparse priors, where it is highest.
Coverage is that of 90% intervals, without a null for the continuous priors. For the sparse ones, a
true value that lies on the null's point mass gets a random place within that mass.
"""
ERRORS = {
    "equal": lambda rng, n: np.ones(n),
    "lognormal": lambda rng, n: rng.lognormal(0, 0.5, n),
    "two kinds": lambda rng, n: rng.choice([0.5, 2.0], n),
}
CASES = [
    ("equal", 2),
    ("equal", 4),
    ("lognormal", 4),
    ("lognormal", 10),
    ("two kinds", 2),
    ("two kinds", 10),
]


def draw(prior: str, errors: str, df: float, n: int, seed: int = 0) -> tuple[np.ndarray, ...]:
    """Return the true effects, their estimates, and the estimated standard errors."""
    rng = np.random.default_rng([9, seed, int(df), list(WITH_EFFECTS).index(prior)])
    truth, sigma = WITH_EFFECTS[prior](rng, n), ERRORS[errors](rng, n)
    return truth, rng.normal(truth, sigma), sigma * np.sqrt(rng.chisquare(df, n) / df)


def measure(prior: str, df: float, *sample: np.ndarray) -> tuple[np.ndarray, float]:
    """Return our claims, and the coverage."""
    truth, X, keywords = sample[0][:, None], sample[1][:, None], {"scale": sample[2], "df": df}
    model = EmpiricalBayes("t", null=0, pool_variances=True)
    posterior = model.fit(X, **keywords).posterior(X, **keywords)
    claims = count_claims(posterior.s_value() <= 0.05, posterior.mean(), truth)
    if prior in SPARSE:
        mass = posterior.local_false_discovery_rate() * (truth == 0)
        places = posterior.cdf(truth) - mass * np.random.default_rng(0).random(mass.shape)
    else:
        places = model.set_params(null=None).fit(X, **keywords).posterior(X, **keywords).cdf(truth)
    return claims, np.mean(np.abs(places - 0.5) <= 0.45)


def _row(errors: str, df: int, n: int, priors: list[str]) -> dict[str, Any]:
    truth, x, scale = np.array([draw(prior, errors, df, n) for prior in priors]).swapaxes(0, 1)
    results = [measure(*case) for case in zip(priors, [df] * len(x), truth, x, scale, strict=True)]
    ours, coverage = map(np.array, zip(*results, strict=True))
    peer = ash(x, *moderate(scale, np.full(len(x), df)))
    theirs = np.array(list(map(count_claims, peer.rates <= 0.05, peer.means, truth)))
    sparse = np.isin(priors, list(SPARSE))
    return {
        "variances": errors,
        "df": df,
        "ours": claims_cell(ours),
        "limma and ashr": claims_cell(theirs),
        "ours, sparse": claims_cell(ours[sparse]),
        "theirs, sparse": claims_cell(theirs[sparse]),
        "coverage": f"{100 * coverage.mean():.1f}%",
        "least": f"{100 * coverage.min():.1f}%",
    }


def _without_pooling(n: int) -> Table:
    row = {}
    for df in 4, 10, 20, 40:
        counts = []
        for prior in "sparse, one side", "sparse, both sides":
            truth, x, scale = draw(prior, "equal", df, n)
            model = EmpiricalBayes("t", null=0, df=df).fit(x[:, None], scale=scale)
            posterior = model.posterior(x[:, None], scale=scale)
            counts.append(count_claims(posterior.s_value() <= 0.05, x[:, None], truth[:, None]))
        row[f"df {df}"] = claims_cell(np.array(counts))
    caption = (
        f"Without `pool_variances`, on {n:,} rows with equal variances, nine in ten of them null. "
        "`discoveries` warns below 20 degrees of freedom."
    )
    return Table([row], caption)


def run(quick: bool) -> Report:
    cases = CASES[:1] if quick else CASES
    n, priors = (300, ["half zero"]) if quick else (2000, list(WITH_EFFECTS))
    tables = [Table([_row(*case, n, priors) for case in cases]), _without_pooling(n * 5)]
    return Report("EmpiricalBayes: few replicates, against limma and ashr", METHOD, tables)
