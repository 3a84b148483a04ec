"""With any base, shape and boundary, is the returned density the one that the fit describes?"""

from __future__ import annotations

import itertools
import warnings
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from skdensity import PolyBaseDensity
from skdensity._core.runtime import parallel_map
from skdensity.exceptions import MisfitWarning

from .._harness import Report, Table
from ..data.real_columns import numeric_columns

_BASES = ("auto", "normal", "exponential", "lognormal", "uniform", "logitnormal")
_SHAPES = (None, "unimodal", "decreasing", "increasing", "symmetric")
_BOUNDARIES = ("free", "zero", "flat")
_PER_COLUMN = 2
_FAULTS = ("crashes", "not converged", "wrong likelihood", "wrong integral", "wrong shape")

METHOD = f"""\
The first 300 columns of the benchmark of misfits are each fitted with {_PER_COLUMN} settings, taken
in turn from all the combinations of base, shape (symmetry among them) and boundary that are
allowed. The degree is automatic. Where a base needs an end, the support reaches 5% of the column's
range beyond its values, or starts at 0 if they are all positive.

The *likelihood* is wrong if `log_likelihood_` differs from the sum of `score_samples` by over 1e-6
per row. The *integral* is wrong if a Gauss rule on the values of `score_samples`, with 2,000 panels
between the fit's quantiles, is over 1e-6 from 1. The *shape* is wrong if, at the nodes of that
rule, the density departs from it by over 1e-6 of its peak, or for symmetry if the probabilities
of mirrored tails differ by over 1e-6."""


def settings_for(x: np.ndarray, base: str, shape: str | None, boundary: str) -> dict[str, Any]:
    margin = 0.05 * np.ptp(x)
    start, end = 0.0 if x.min() > 0 else x.min() - margin, x.max() + margin
    bounded = base in ("uniform", "logitnormal") or (base, shape) == ("auto", "increasing")
    has_start = base in ("exponential", "lognormal") or boundary != "free" or shape == "decreasing"
    bounded |= has_start and (base, shape) == ("auto", "symmetric")
    return {
        "base": base,
        "shape": None if shape == "symmetric" else shape,
        "symmetric": shape == "symmetric",
        "boundary": boundary,
        "support": (start, end) if bounded else (start, None) if has_start else None,
    }


def allowed_combinations() -> list[tuple[str, str | None, str]]:
    """List the combinations that the estimator accepts for a small sample."""
    allowed, x = [], np.linspace(1, 2, 9)
    for combination in itertools.product(_BASES, _SHAPES, _BOUNDARIES):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                PolyBaseDensity(max_degree=4, **settings_for(x, *combination)).fit(x[:, None])
        except ValueError:
            continue
        allowed.append(combination)
    return allowed


def departure(model: PolyBaseDensity, points: np.ndarray, heights: np.ndarray) -> float:
    """Return how far the heights at ascending points depart from the model's shape."""
    if model.symmetric:
        mirrored = 2 * model.distribution().mean() - points
        return np.abs(
            model.transform(points[:, None]) + model.transform(mirrored[:, None]) - 1
        ).max()
    fallen = np.maximum.accumulate(heights) - heights
    to_rise = np.maximum.accumulate(heights[::-1])[::-1] - heights
    dips = {"increasing": fallen, "decreasing": to_rise, "unimodal": np.minimum(fallen, to_rise)}
    return 0.0 if model.shape is None else dips[model.shape].max() / heights.max()


def faults(x: np.ndarray, settings: dict[str, Any]) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", MisfitWarning)
        try:
            model = PolyBaseDensity(**settings).fit(x[:, None])
        except Exception as error:
            print(f"{settings} crashed: {error!r}")
            return ["crashes"]
    tail = np.geomspace(1e-9, 1e-3, 500, endpoint=False)
    levels = np.concatenate([tail, np.linspace(1e-3, 1 - 1e-3, 1001), 1 - tail[::-1]])
    edges = model.inverse_transform(levels[:, None])
    nodes, weights = np.polynomial.legendre.leggauss(24)
    widths = np.diff(edges, axis=0)
    points = (edges[:-1] + widths * (nodes + 1) / 2).ravel()
    heights = np.exp(model.score_samples(points[:, None]))
    sound = {
        "not converged": model.converged_,
        "wrong likelihood": abs(model.log_likelihood_ / len(x) - model.score(x[:, None])) <= 1e-6,
        "wrong integral": abs(heights @ (widths * weights / 2).ravel() - 1) <= 1e-6,
        "wrong shape": departure(model, points, heights) <= 1e-6,
    }
    return [fault for fault, passed in sound.items() if not passed]


def run(quick: bool) -> Report:
    allowed = allowed_combinations()
    combinations = itertools.cycle(allowed)
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    cases = [
        (x, settings_for(x, *combination))
        for _, x in itertools.islice(numeric_columns(), 5 if quick else 300)
        for combination in itertools.islice(combinations, _PER_COLUMN)
    ]
    outcomes = parallel_map(lambda case: faults(*case), cases, -1)
    for (_, settings), outcome in zip(cases, outcomes, strict=True):
        counts[settings["base"]].update(["fits", *outcome])
    rows = [
        {
            "base": base,
            "combinations": sum(combination[0] == base for combination in allowed),
            **{key: found[key] for key in ("fits", *_FAULTS)},
        }
        for base, found in counts.items()
    ]
    return Report("Densities: bases, shapes and boundaries on real columns", METHOD, [Table(rows)])
