"""Do two commits give the same fits, and is either slower?

After a change that should alter no result: `python -m benchmarks.release.same_fits OLD NEW`.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import skdensity
from skdensity import datasets, shrinkage

from .._harness import Report, Table, processor_timed
from .._page import render
from ..peers.release import in_release

# Before and after the estimators came to share their tables, columns and distributions.
OLD, NEW = "8ff1f9f", "2047d8f"
_ROUNDING = 1e-9
_LEVELS = [0.01, 0.3, 0.5, 0.95]
_Case = tuple[str, Any, np.ndarray, dict[str, Any]]


def _cases() -> Iterator[_Case]:
    """Yield each input's name, the estimator, the rows and their keywords."""
    rng, n = np.random.default_rng(0), 400
    snow, crabs = datasets.load_buffalo_snowfall().data, datasets.load_crabs().data
    heavy, life = rng.standard_t(2, (n, 1)), rng.weibull(1.5, (n, 1))
    censored = {"upper": np.where(life > 1.2, np.inf, life)}
    weighted = {"sample_weight": rng.integers(0, 4, n)}
    errors, exposure = rng.uniform(0.3, 2, (n, 1)), rng.uniform(1, 9, (n, 1))
    sparse = rng.normal(rng.normal(0, 3, (n, 1)) * (rng.random((n, 1)) < 0.3), errors)
    counts = rng.poisson(rng.gamma(2, 1, (n, 1)) * exposure)
    hits = rng.binomial(30, rng.beta(4, 9, (n, 1)))
    pairs = rng.normal(size=(n, 2)) + 3 * rng.integers(0, 2, (n, 1))
    z = rng.normal(size=n)
    mixed = np.c_[z, rng.poisson(np.exp(z)), np.maximum(z + rng.normal(size=n), 0), z > heavy[:, 0]]
    gappy = np.where(rng.random(mixed.shape) < 0.1, np.nan, mixed)
    hidden = datasets.make_ngca("D", 1000, 8, mix=True, random_state=0).data
    scale, rates, trials = {"scale": errors}, {"exposure": exposure}, {"trials": 30}

    density, bayes = skdensity.PolyBaseDensity, skdensity.EmpiricalBayes
    npmle, table, ngca = skdensity.KieferWolfowitzNPMLE, skdensity.AutoDensity, skdensity.SparseNGCA
    yield "snowfall", density(), snow, {}
    yield "heavy tails, weighted", density(base="adaptive"), heavy, weighted
    yield "censored", density(base="auto", shape="unimodal"), life.clip(max=1.2), censored
    yield "two columns", density(4, dependence="joint"), pairs, {}
    yield "coal dates", skdensity.PolyIntensity(), datasets.load_coal_disasters().data, {}
    yield "sparse effects", npmle(), sparse, scale
    yield "counts", npmle("poisson"), counts, rates
    yield "two columns", npmle(), pairs, {}
    yield "sparse effects", bayes(null=0), sparse, scale
    yield "sparse effects", bayes(shape="unimodal", bounds=(-8, 8)), sparse, scale
    yield "counts", bayes("poisson"), counts, rates
    yield "successes", bayes("binomial"), hits, trials
    yield "heavy tails", bayes("t"), heavy, {}
    yield "two columns", bayes(), pairs, {}
    yield "crabs", table(random_state=0), crabs, {}
    yield "mixed types, gaps", table(random_state=0), gappy, {}
    yield "mixed types", table(dependence="gaussian", random_state=0), mixed, {}
    yield "hidden signal", ngca(random_state=0), hidden, {}
    yield "crabs", ngca(2, structure="clusters", random_state=0), crabs, {}
    yield "heavy tails", ngca(structure="outliers", random_state=0), np.c_[heavy, pairs], {}
    yield "sparse effects", shrinkage.JamesSteinShrinkage(), sparse, scale
    yield "counts", shrinkage.PoissonGammaShrinkage(), counts, rates
    yield "two columns", shrinkage.TweedieShrinkage(), pairs, {}


def _answers(model: Any, X: np.ndarray, keywords: dict[str, Any]) -> list[Any]:
    """Return what a user would ask of a fit."""
    known = {name: keywords[name] for name in keywords.keys() & {"scale", "exposure", "trials"}}
    methods = [name for name in ("score_samples", "transform", "predict") if hasattr(model, name)]
    answers = [getattr(model, name)(X, **known) for name in methods]
    if hasattr(model, "impute"):
        answers.append(model.impute(X))
    if hasattr(model, "posterior"):
        posterior = model.posterior(X, **known)
        answers += [posterior.std(), posterior.interval(0.9)]
    for name in filter(lambda name: hasattr(model, name), ("distribution", "prior")):
        law = getattr(model, name)(0)
        answers += [law.ppf(_LEVELS), law.cdf(law.ppf(_LEVELS)), law.stats()]
    return [np.nan_to_num(np.asarray(answer, dtype=float)) for answer in answers]


def fit_all(quick: bool) -> list[tuple[str, str, float, list[Any]]]:
    """Return each case's input, estimator, time of a fit, and answers."""
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, model, X, keywords in list(_cases())[:: 6 if quick else 1]:
            label = " ".join(repr(model).split())
            seconds, _ = processor_timed(lambda m=model, X=X, k=keywords: m.fit(X, **k), 15, 0.7)
            results.append((name, label, seconds, _answers(model, X, keywords)))
    return results


def run(quick: bool, old: str = OLD, new: str = NEW) -> Report:
    from benchmarks.release.same_fits import fit_all  # Under its own name, also in __main__.

    rows = []
    fits = (in_release(fit_all, quick, commit=commit) for commit in (old, new))
    for (name, label, before, first), (_, _, after, second) in zip(*fits, strict=True):
        difference = max(
            np.abs(a - b).max() / (np.abs(a).max() or 1.0) if a.shape == b.shape else np.inf
            for a, b in zip(first, second, strict=True)
        )
        rows.append(
            {
                "estimator": f"`{label}`",
                "input": name,
                "largest difference": float(difference),
                "same": bool(difference < _ROUNDING),
                "seconds before": before,
                "time ratio": after / before,
            }
        )
    method = (
        f"Commit {new} against commit {old}, each in a process of its own. A difference is the "
        "largest in any score, transform, imputation, posterior interval, quantile or moment, "
        f"relative to the largest value of its kind. Below {_ROUNDING:g} it counts as rounding. "
        "Times are medians of the processor time of a fit, and a ratio is new over old. The "
        "commits run one after the other, so a ratio also carries any drift in the machine's speed."
    )
    return Report("The same fits from two commits", method, [Table(rows)])


if __name__ == "__main__":
    report = run(False, *sys.argv[1:])
    print(render("release_same_fits", report))
    sys.exit(not all(row["same"] for row in report.tables[0].rows))
