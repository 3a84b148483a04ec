"""Do intervals pooled by Rubin's rules over `DensityImputer`'s draws cover the truth?"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from sklearn.ensemble import RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from skdensity import DensityImputer

from .._harness import Report, Table, import_peer, processor_timed, remembered
from ..peers.imputers import mice

N_ROWS, N_SAMPLES, N_IMPUTATIONS = 300, 40, 5

METHOD = f"""\
Each design has {N_SAMPLES} samples of {N_ROWS} rows: a normal `z`, an `x` that depends on it, and
an outcome `y` that depends on both. About 40% of `x` is hidden, completely at random in half of the
samples, and more often where `y` is high in the others. Each method makes {N_IMPUTATIONS}
imputations, which keeps the run short: more would narrow the intervals by some percent. The mean of
`x` and the coefficients of the right regression for `y` are pooled by Rubin's rules, with Barnard
and Rubin's degrees of freedom. *Coverage* is that of 95% intervals over all those estimates, and
*least* that of the worst one, which has a standard error of about 0.035. *Bias* is the largest of
any estimate, and *width* the mean, both over what the complete rows' standard error gives. R's mice
has its defaults: predictive mean matching for numbers, and a multinomial model for labels."""


class Design(NamedTuple):
    """How `x` comes from `z` and noise, its mean, and the terms of the regression in `x`."""

    draw: Callable[[np.ndarray, np.ndarray], np.ndarray]
    mean: float
    terms: Callable[[np.ndarray], list[np.ndarray]]


def _latent(z: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return 0.6 * z + 0.8 * noise


DESIGNS = {
    "linear": Design(_latent, 0.0, lambda x: [x]),
    "curved": Design(_latent, 0.0, lambda x: [x, x**2]),
    "skewed": Design(lambda z, e: np.exp(0.7 * _latent(z, e)), np.exp(0.245), lambda x: [x]),
    "labelled": Design(
        lambda z, e: np.array(list("abc"), dtype=object)[np.digitize(_latent(z, e), [0.0, 0.8])],
        0.5,
        lambda x: [1.0 * (x == "b"), 2.0 * (x == "c")],
    ),
}
SLOPE = 0.6


def simulate(design: Design, seed: int) -> tuple[Any, Any]:
    """Return a complete table, and the same with gaps."""
    rng = np.random.default_rng(seed)
    z, noise, error = rng.normal(size=(3, N_ROWS))
    x = design.draw(z, noise)
    y = SLOPE * (z + sum(design.terms(x))) + error
    chances = special.expit(stats.zscore(y) * (seed % 2) - 0.45)
    table = import_peer("pandas").DataFrame({"z": z, "x": x, "y": y})
    return table, table.assign(x=table["x"].mask(rng.random(N_ROWS) < chances))


def analyse(design: Design, table: Any) -> np.ndarray:
    """Return the estimates, and their variances: the mean of `x`, and the slopes."""
    x, y = table["x"].to_numpy(), table["y"].to_numpy()
    terms = np.column_stack([np.ones(N_ROWS), table["z"], *design.terms(x)])
    slopes, squares = np.linalg.lstsq(terms, y, rcond=None)[:2]
    variances = squares / (N_ROWS - len(slopes)) * np.diag(np.linalg.inv(terms.T @ terms))
    x = x == "a" if x.dtype == object else x
    return np.array([[x.mean(), *slopes[1:]], [x.var(ddof=1) / N_ROWS, *variances[1:]]])


def pooled(analyses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Rubin's estimates, and the half-widths of their 95% intervals."""
    m, (estimates, variances), n = len(analyses), analyses.swapaxes(0, 1), N_ROWS - 4
    between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    share = between / total
    df = 1 / (share**2 / (m - 1) + (n + 3) / ((n + 1) * n * (1 - share)))
    return estimates.mean(axis=0), stats.t.ppf(0.975, df) * np.sqrt(total)


def ours(tables: list[Any], n_imputations: int, **settings: Any) -> list[list[Any]]:
    """Return the imputations of each table."""
    rng = np.random.default_rng(0)
    imputer = DensityImputer(sample_posterior=True, random_state=rng, **settings)
    imputer.set_output(transform="pandas")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [[imputer.fit_transform(table) for _ in range(n_imputations)] for table in tables]


def measure(design: Design, impute: Callable[..., Any], seeds: range) -> dict[str, float]:
    """Return the coverage, the bias and the width of a method's pooled intervals."""
    complete, holed = zip(*(simulate(design, seed) for seed in seeds), strict=True)
    errors = np.sqrt(np.mean([analyse(design, table)[1] for table in complete], axis=0))
    truth = np.r_[design.mean, np.full(len(errors) - 1, SLOPE)]
    imputed = impute(list(holed), N_IMPUTATIONS)
    found = [pooled(np.array([analyse(design, table) for table in own])) for own in imputed]
    estimates, halves = np.swapaxes(found, 0, 1)
    covered = (np.abs(estimates - truth) <= halves).mean(axis=0)
    return {
        "coverage": float(covered.mean()),
        "least": float(covered.min()),
        "bias": float(np.abs((estimates.mean(axis=0) - truth) / errors).max()),
        "width": float((halves / (1.96 * errors)).mean()),
    }


def seconds() -> list[dict[str, Any]]:
    """Time one imputation of 1,000 rows by 10, by us and by `IterativeImputer` with forests."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 1)) + rng.normal(size=(1000, 10))
    X[rng.random(X.shape) < 0.1] = np.nan
    imputers = {
        "`DensityImputer`": DensityImputer(sample_posterior=True, random_state=0),
        "`IterativeImputer`, with forests and three rounds": IterativeImputer(
            RandomForestRegressor(max_features=1 / 3), max_iter=3, random_state=0
        ),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            {
                "method": name,
                "seconds": processor_timed(functools.partial(each.fit_transform, X))[0],
            }
            for name, each in imputers.items()
        ]


def run(quick: bool) -> Report:
    rows, seeds = [], range(2 if quick else N_SAMPLES)
    for name, design in DESIGNS.items():
        rows.append({"design": name, "method": "`DensityImputer`", **measure(design, ours, seeds)})
        peer = remembered(
            f"mice on {name} {seeds}", functools.partial(measure, design, mice, seeds)
        )
        rows.append({"design": name, "method": "mice", **peer})
    caption = (
        "Processor time for one imputation of 1,000 normal rows by 10, a tenth of them missing."
    )
    return Report("Tables: multiple imputation", METHOD, [Table(rows), Table(seconds(), caption)])
