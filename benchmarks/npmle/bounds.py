"""How often `confidence_bounds` holds the true posterior means, and how wide the bounds are."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from skdensity import KieferWolfowitzNPMLE
from skdensity._core.runtime import parallel_map

from .._harness import MissingPeer, Report, Table
from ..data.external import external_table

METHOD = """
Each sample draws its rows from a known prior. Three of them, at the 2%, 50% and 98% ranks of the
raw estimates, get 95% bounds, and the sample counts as covered if all three true posterior means
lie within. The true means come from 2,000 quantiles of the prior. Standard errors and exposures are
lognormal with a log-spread of 0.5 unless they are equal. A prior of one or two points lies on the
edge of all priors, which is the hardest case. The width is that of the middle row's bounds, in
standard deviations of the raw estimates.
"""
_SHARES = (np.arange(2000) + 0.5) / 2000

# name: (family, the prior's quantiles, rows, whether the noise is equal)
CASES = {
    "normal rows, N(0, 1)": ("normal", stats.norm.ppf(_SHARES), 1000, False),
    "normal rows, all 0": ("normal", 0 * _SHARES, 5000, False),
    "normal rows, 90% at 0 and 10% at 3": ("normal", 3.0 * (_SHARES > 0.9), 100, False),
    "counts, gamma(2), equal exposures": ("poisson", stats.gamma.ppf(_SHARES, 2), 1000, True),
    "counts, all 1, equal exposures": ("poisson", 1 + 0 * _SHARES, 5000, True),
    "counts, 1 or 5": ("poisson", 1 + 4.0 * (_SHARES > 0.5), 300, False),
    "successes in 10, beta(2, 5)": ("binomial", stats.beta.ppf(_SHARES, 2, 5), 1000, True),
    "variances, lognormal, df 3 to 9": ("variance", stats.lognorm.ppf(_SHARES, 1), 500, False),
}


def _draw(
    family: str, theta: np.ndarray, equal: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, dict[str, Any], Callable[..., np.ndarray]]:
    """Return rows, their raw estimates, their keyword, and the likelihood of one row."""
    size = np.ones(len(theta)) if equal else rng.lognormal(0, 0.5, len(theta))
    if family == "normal":
        x = rng.normal(theta, size)
        return x, x, {"scale": size}, lambda i, t: stats.norm.pdf(x[i], t, size[i])
    if family == "poisson":
        x = rng.poisson(theta * size)
        return x, x / size, {"exposure": size}, lambda i, t: stats.poisson.pmf(x[i], t * size[i])
    if family == "binomial":
        x = rng.binomial(10, theta)
        return x, x / 10, {"trials": 10}, lambda i, t: stats.binom.pmf(x[i], 10, t)
    df = rng.integers(3, 10, len(theta))
    x = theta * rng.chisquare(df) / df
    return x, x, {"df": df}, lambda i, t: stats.chi2.pdf(x[i], df[i], scale=t / df[i])


def _coverage(name: str, n_samples: int) -> dict[str, Any]:
    family, prior, n_rows, equal = CASES[name]
    covered, widths, warned = [], [], 0
    for seed in range(n_samples):
        rng = np.random.default_rng([seed, n_rows])
        x, raw, keywords, likelihood = _draw(family, rng.choice(prior, n_rows), equal, rng)
        rows = np.argsort(raw)[[n_rows // 50, n_rows // 2, -1 - n_rows // 50]]
        truth = np.array([np.average(prior, weights=likelihood(i, prior)) for i in rows])[:, None]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = KieferWolfowitzNPMLE(family).fit(x[:, None], **keywords)
            lower, upper = model.confidence_bounds(x[:, None], rows=rows, **keywords)
        covered.append(((lower <= truth) & (truth <= upper)).all())
        widths.append((upper - lower)[1, 0] / raw.std())
        warned += bool(caught)
    return {
        "rows and prior": name,
        "rows": n_rows,
        "covered": f"{sum(covered)} of {n_samples}",
        "median width": float(np.median(widths)),
        "warnings": warned,
    }


def _published() -> str:
    try:
        table = external_table("test_scores")
    except MissingPeer as missing:
        return str(missing)
    X, keywords = table[["correct"]], {"sample_weight": table["students"], "trials": 20}
    found = KieferWolfowitzNPMLE("binomial").fit(X, **keywords).confidence_bounds(X, **keywords)
    error = np.nanmax(np.abs(np.hstack(found) - table[["lower", "upper"]].to_numpy()))
    return (
        f"On the test scores of Lord and Cressie (1975), all {2 * table['lower'].count()} "
        f"published bounds are matched to within {error:.4f}."
    )


def run(quick: bool) -> Report:
    table = Table(parallel_map(lambda name: _coverage(name, 2 if quick else 60), CASES, -1))
    return Report("NPMLE: confidence bounds", METHOD, [table], notes=_published())
