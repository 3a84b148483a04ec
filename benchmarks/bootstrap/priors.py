"""Do the bootstrap's intervals cover for a prior's summaries, and for a portfolio's total?"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from skdensity import EmpiricalBayes

from .._harness import Report, Table
from ._coverage import N_ROWS, covers, method

# The distribution of the effects that are not null, and the share of nulls.
_PRIORS = {
    "Laplace, scale 0.6": (stats.laplace(0, 0.6), 0.0),
    "gamma(2)": (stats.gamma(2), 0.0),
    "70% nulls, normal(0, 3)": (stats.norm(0, 3), 0.7),
    "70% nulls, normal(3, 1)": (stats.norm(3, 1), 0.7),
}
_NAMES = ["mean", "standard deviation", "share of nulls", "total", "total, by the posterior alone"]


def _one_sample(law: Any, share: float, seed: int) -> np.ndarray:
    rng, mean = np.random.default_rng(seed), (1 - share) * law.mean()
    effects = law.rvs(N_ROWS, random_state=rng) * (rng.random(N_ROWS) >= share)
    errors = rng.uniform(0.5, 1.5, N_ROWS)
    X = rng.normal(effects, errors)[:, None]
    shipped, plain = X[:, 0] > 1.64 * errors, []
    total = effects[shipped].sum()

    def statistics(model: EmpiricalBayes) -> list[float]:
        posterior, prior = model.posterior(X[shipped], scale=errors[shipped]), model.prior()
        if not plain:  # The first call is for the fit to all the rows.
            plain.extend(np.quantile(posterior.sample(400, rng).sum(axis=(1, 2)), [0.05, 0.95]))
        draw = posterior.sample(random_state=rng).sum()
        return [prior.mean(), prior.std(), model.null_proportion_[0], draw]

    truth = np.array([mean, ((1 - share) * law.moment(2) - mean**2) ** 0.5, share, total])
    found = covers(
        EmpiricalBayes(null=0 if share else None), X, statistics, truth, seed, scale=errors
    )
    return np.r_[found, plain[0] <= total <= plain[1]]


def run(quick: bool) -> Report:
    n_samples, rows = 1 if quick else 40, []
    for name, (law, share) in _PRIORS.items():
        found = np.mean([_one_sample(law, share, seed) for seed in range(n_samples)], axis=0)
        row = {key: round(100 * x) for key, x in zip(_NAMES, found, strict=True)}
        rows.append({"prior": name} | row | ({} if share else {"share of nulls": None}))
    return Report(
        "Bootstrap: coverage for priors and totals",
        "`EmpiricalBayes`, with `null=0` where there are nulls, and standard errors from 0.5 to "
        f"1.5. {method(n_samples)} The total is that of the true effects of the rows with a "
        "z-score above 1.64, by [the guide's recipe](../uncertainty.md#a-total-over-many-rows).",
        [Table(rows)],
    )
