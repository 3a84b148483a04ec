"""The coefficients of `EmpiricalBayes` and their errors in few studies, against metafor."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdensity import EmpiricalBayes

from .._harness import Report, Table
from ..peers.r_bayes import bcg_trials, meta_regression
from ._priors import WITH_EFFECTS, covered

METHOD = """
A study's effect is a slope times a standard normal covariate, plus a residual from one of the ten
priors of the coverage benchmark that have effects. Its standard error is lognormal about 1. Each
line has 15 samples of each prior, so its shares have a standard error of about 1.8 points. An
interval of the slope is the estimate ± 1.96 standard errors, and metafor's is that of `rma`'s
defaults. The prediction interval is the 95% interval of a row of NaN, for ten new studies a sample.
"""


def draw(prior: str, n: int, slope: float, seed: int) -> np.ndarray:
    """Return the effects, estimates, standard errors and covariates of n + 10 studies."""
    rng = np.random.default_rng([11, n, seed, list(WITH_EFFECTS).index(prior), int(10 * slope)])
    covariate, scale = rng.normal(size=n + 10), rng.lognormal(0, 0.3, n + 10)
    truth = slope * covariate + WITH_EFFECTS[prior](rng, n + 10)
    return np.array([truth, rng.normal(truth, scale), scale, covariate])


def measure(sample: np.ndarray) -> tuple[float, float, float]:
    """Return the slope, its standard error, and the coverage of the last ten studies' effects."""
    (_, y, scale, covariate), new = sample[:, :-10], sample[:, -10:]
    model = EmpiricalBayes().fit(y[:, None], scale=scale, covariates=covariate)
    posterior = model.posterior(np.full((10, 1), np.nan), scale=np.inf, covariates=new[3])
    return (
        model.coef_[0, 0],
        model.coef_std_[0, 0],
        covered(posterior, new[0, :, None], 0.95).mean(),
    )


def _row(n: int, slope: float, count: int) -> dict[str, Any]:
    samples = np.array([draw(p, n, slope, seed) for p in WITH_EFFECTS for seed in range(count)])
    *ours, predicted = np.array(list(map(measure, samples))).T
    row: dict[str, Any] = {"studies": n, "slope": slope}
    theirs = meta_regression(*samples[:, 1:, :-10].swapaxes(0, 1))
    for name, (estimates, errors) in ("coverage", ours), ("metafor's", theirs):
        row[name] = f"{100 * np.mean(np.abs(estimates - slope) <= 1.96 * errors):.1f}%"
    row["error over metafor's"] = float(np.median(ours[1] / theirs[1]))
    return row | {"coverage of predictions": f"{100 * predicted.mean():.1f}%"}


def _bcg() -> Table:
    y, scale, latitude = bcg_trials()
    model = EmpiricalBayes().fit(y[:, None], scale=scale, covariates=latitude)
    results = {
        "ours": (model.coef_[0, 0], model.coef_std_[0, 0]),
        "metafor": meta_regression(y[None], scale[None], latitude[None])[:, 0],
    }
    rows = [{"method": name, "slope": b, "standard error": s} for name, (b, s) in results.items()]
    return Table(rows, "The log risk ratios of 13 trials of the BCG vaccine, on their latitude.")


def run(quick: bool) -> Report:
    cases = [(20, 1.0, 1)] if quick else [(20, slope, 15) for slope in (0.0, 0.7, 2.0)]
    tables = [Table([_row(*case) for case in cases]), _bcg()]
    return Report("EmpiricalBayes: meta-regression, against metafor", METHOD, tables)
