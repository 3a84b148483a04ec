"""What the tuned constants of `EmpiricalBayes` trade off."""

from __future__ import annotations

from typing import Any
from unittest import mock

import numpy as np

from skdensity import EmpiricalBayes
from skdensity.empirical_bayes._fit import settings, summary, width_search

from .._harness import Report, Table
from ._priors import CONTINUOUS, SPARSE, covered, draw_sample
from .discoveries import our_claims, tally

METHOD = """
Each row changes one constant, on other samples than the other benchmarks use. The first table has
15 normal samples of 100 rows from each continuous prior. It gives the least and the greatest
coverage of 90% intervals over the priors, the coverage in the tenth of the rows furthest from 0,
and the mean squared error over the defaults'.
"""
_WIDTH_SETTINGS: dict[str, tuple[Any, str, float]] = {
    "the defaults": (width_search, "PENALTY", width_search.PENALTY),
    "no penalty for a component": (width_search, "PENALTY", 0.0),
    "reward for width 1": (width_search, "WIDTH_REWARD", 1.0),
    "reward for width 5": (width_search, "WIDTH_REWARD", 5.0),
    "no widening in the tails": (summary, "WIDENING", 0.0),
}
_NULL_PRIORS = {
    "sparse, both sides": SPARSE["sparse, both sides"],
    "20% ones, else zeros": lambda rng, n: 1.0 * (rng.random(n) < 0.2),
    "80% N(1, 0.5²), else zeros": lambda rng, n: rng.normal(1, 0.5, n) * (rng.random(n) < 0.8),
}


def _intervals(n_samples: int) -> np.ndarray:
    """Return, for each prior, the coverage, that of the extreme rows, and the squared error."""
    results = []
    for prior in CONTINUOUS.values():
        for index in range(n_samples):
            truth, X, keywords = draw_sample("normal", prior, 100, 77, index)
            posterior = EmpiricalBayes().fit(X, **keywords).posterior(X, **keywords)
            inside, extreme = covered(posterior, truth), np.abs(X) > np.quantile(np.abs(X), 0.9)
            error = np.mean((posterior.mean() - truth) ** 2)
            results.append([inside.mean(), inside[extreme].mean(), error])
    return np.reshape(results, (-1, n_samples, 3)).mean(axis=1).T


def _width_table(n_samples: int) -> Table:
    rows, errors = [], []
    for name, change in _WIDTH_SETTINGS.items():
        with mock.patch.object(*change):
            coverage, extreme, error = _intervals(n_samples)
        errors.append(error)
        rows.append(
            {
                "setting": name,
                "coverage": f"{100 * coverage.min():.1f} to {coverage.max():.1%}",
                "of extreme rows": f"{extreme.mean():.1%}",
                "relative error": f"{np.mean(error / errors[0]):.3f}",
            }
        )
    return Table(rows)


def _null_table(counts: dict[int, int]) -> Table:
    rows = []
    for name, prior in _NULL_PRIORS.items():
        for n, count in counts.items():
            samples = [draw_sample("normal", prior, n, 57, index) for index in range(count)]
            row = {"prior": name, "rows": n}
            for number in 0.5, 3, 9:
                with mock.patch.object(settings, "NULL_ROWS", (number, number)):
                    claims = [our_claims(sample) for sample in samples]
                row[f"{number} pseudo-rows"] = "{:.1f} ({:.3f})".format(*tally(claims, samples))
            rows.append(row)
    caption = (
        "True discoveries at 0.05, and the share of false ones, by the null's pseudo-rows. The "
        "default rises from 3 at 100 rows to 9 at 900."
    )
    return Table(rows, caption)


def run(quick: bool) -> Report:
    tables = [
        _width_table(1 if quick else 15),
        _null_table({100: 1} if quick else {100: 30, 1000: 10}),
    ]
    return Report("EmpiricalBayes: its constants", METHOD, tables)
