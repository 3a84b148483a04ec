"""Does a fit to truncated rows find the population, and what does the penalty on unseen mass do?"""

from __future__ import annotations

import warnings
from typing import Any
from unittest import mock

import numpy as np

from skdensity import PolyBaseDensity
from skdensity.plotting._product_limit import product_limit
from skdensity.polynomial import _truncation
from skdensity.polynomial._input_rows import read_rows

from .._harness import Report, Table, processor_timed
from ._lifetimes import DESIGN_TEXT, DESIGNS, TRUTHS, truncated_sample

_BASES = ("adaptive", "auto")


def _model(base: str) -> PolyBaseDensity:
    return PolyBaseDensity(base=base, support=None if base == "normal" else (0, None))


def _errors(method: str, design: str, n_rows: int, seeds: range) -> np.ndarray:
    """Return each truth's mean squared error of the survival function, times 10,000."""
    errors = np.zeros(len(TRUTHS))
    for k, truth in enumerate(TRUTHS.values()):
        grid = np.linspace(*truth.ppf([0.001, 0.999]), 400)
        for seed in seeds:
            X, keywords = truncated_sample(truth, design, n_rows, 1000 * k + seed)
            if method == "product-limit":
                ends = read_rows(X, *keywords.values()).take(np.s_[:, 0]).filled()
                found = product_limit(*ends, np.ones(n_rows)).at(grid)
            else:
                found = _model(method).fit(X, **keywords).distribution().sf(grid)
            errors[k] += 1e4 * np.mean((found - truth.sf(grid)) ** 2) / len(seeds)
    return errors


def _accuracy(design: str, n_rows: int, seeds: range) -> dict[str, Any]:
    peer = _errors("product-limit", design, n_rows, seeds)
    row = {"truncation": design, "rows": n_rows, "product-limit": float(peer.mean())}
    for base in _BASES:
        ours = _errors(base, design, n_rows, seeds)
        row[f'`"{base}"`'] = float(ours.mean())
        row[f'`"{base}"`: worst ratio'] = float((ours / peer).max())
    return row


def _time_ratios(design: str, n_rows: int) -> dict[str, Any]:
    X, keywords = truncated_sample(TRUTHS["Weibull"], design, n_rows, 0)
    row: dict[str, Any] = {"truncation": design, "rows": n_rows}
    for base in (*_BASES, "normal"):
        truncated, plain = (
            processor_timed(lambda b=base, k=given: _model(b).fit(X, **k), 3, 0.5)[0]
            for given in (keywords, {"upper": keywords["upper"]})
        )
        row[f'`"{base}"`'] = truncated / plain
    return row


def penalty_errors(count: float, seeds: range) -> dict[str, Any]:
    row: dict[str, Any] = {"rows counted as not truncated": count}
    with mock.patch.object(_truncation, "UNTRUNCATED_ROWS", count):
        for design in ("left", "late", "shared"):
            errors = [_errors(base, design, 200, seeds) for base in (*_BASES, "normal")]
            row[design] = float(np.mean(errors))
    return row


def run(quick: bool) -> Report:
    seeds, sizes = range(1 if quick else 10), (100,) if quick else (100, 400, 3000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        accuracy = [_accuracy(design, n, seeds) for design in DESIGNS for n in sizes]
        times = [_time_ratios(d, n) for d in DESIGNS for n in ((300,) if quick else (300, 30_000))]
        counts = (1,) if quick else (0.5, 1, 3, 8)
        penalties = [penalty_errors(count, range(500, 501 if quick else 504)) for count in counts]
    method = (
        f"Lifetimes from four distributions ({', '.join(TRUTHS)}), {len(seeds)} samples of each. "
        f"{DESIGN_TEXT} The error is 10,000 times the mean squared error of the survival function "
        "over the central 99.8% of the population. Both bases have `support=(0, None)`. With right "
        "or double truncation, the product-limit estimate is Turnbull's."
    )
    tables = [
        Table(accuracy, "The mean error, and the largest ratio of one distribution's errors"),
        Table(times, "The processor time of a fit, over that without the limits"),
        Table(
            penalties,
            "The penalty on unseen mass: the mean error of three bases, on other samples of 200 "
            'rows. "late" has few early entries, and "shared" one limit that hides a quarter',
        ),
    ]
    return Report("Densities: simulated truncation", method, tables)
