"""Does the search over β find the global maximum of the profile likelihood?"""

from __future__ import annotations

from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy import ndimage, optimize

from skdensity import PolyBaseDensity
from skdensity.polynomial._fit.low_rank_newton import ProblemBatch, cold_starts, minimise
from skdensity.polynomial._model.bases import BASES
from skdensity.polynomial._model.cone import density_cone
from skdensity.polynomial._model.observations import Observations

from .._harness import Report, Table

METHOD = """\
A hundred seeded samples of 50 to 400 rows are fitted with the normal base, at degrees from 2 to 14.
The reference solves the convex problem on all the rows at each point of a grid of 61 locations
(within 4 standard deviations of the mean) by 31 scales (0.15 to 3 standard deviations), and
polishes the five best local maxima of that grid by Nelder-Mead. It shares only the inner solver
with the search."""

_OFFSETS, _LOG_SCALES = np.linspace(-4, 4, 61), np.linspace(np.log(0.15), np.log(3), 31)


def multimodal(rng: np.random.Generator, n: int) -> np.ndarray:
    k = rng.integers(2, 5)
    labels = rng.choice(k, n, p=rng.dirichlet(np.full(k, 3.0)))
    return rng.normal(rng.normal(0, 3, k)[labels], rng.uniform(0.3, 1.2, k)[labels])


KINDS = {
    "skewed": lambda rng, n: rng.gamma(rng.uniform(0.8, 5), size=n) ** rng.uniform(1, 1.5),
    "multimodal": multimodal,
    "rounded": lambda rng, n: np.round(
        rng.uniform(4, 8) * (rng.normal(size=n) + rng.gamma(1, size=n))
    ),
    "with outliers": lambda rng, n: np.append(rng.normal(size=n - 3), rng.normal(0, 8, 3)),
}


@np.errstate(all="ignore")
def scan(x: np.ndarray, degree: int, log_scale: float) -> np.ndarray:
    """Return the mean loss of standardised data at one scale and every location of the grid."""
    data, densities = Observations.collect(x), density_cone(BASES["normal"], degree, None, False, 0)
    weights = data.counts / data.total
    rows, log_factors = densities.basis.design(data, _OFFSETS[:, None], np.exp(log_scale))
    batch = ProblemBatch(
        rows, densities.maps(_OFFSETS, None).cost, None, -log_factors @ weights, weights
    )
    return minimise(densities, batch, cold_starts(densities, batch), 1e-3, 25).loss


def compare(seed: int) -> dict[str, Any]:
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    x = KINDS[kind](rng, int(rng.integers(50, 401)))
    x, degree = (x - x.mean()) / x.std(), 2 + 2 * (seed % 7)

    def loss(point: np.ndarray) -> float:
        model = PolyBaseDensity(degree, loc=point[0], scale=np.exp(point[1]))
        return -model.fit(x[:, None]).log_likelihood_

    grid = np.array([scan(x, degree, log_scale) for log_scale in _LOG_SCALES]).T
    minima = np.argwhere(grid == ndimage.minimum_filter(grid, 3, mode="nearest"))
    best = np.inf
    for i, j in minima[np.argsort(grid[tuple(minima.T)])[:5]]:
        simplex = [_OFFSETS[i], _LOG_SCALES[j]] + 0.05 * np.eye(3, 2)
        options = {"initial_simplex": simplex, "xatol": 5e-3, "fatol": 1e-3}
        best = min(
            best, optimize.minimize(loss, simplex[2], method="Nelder-Mead", options=options).fun
        )
    shortfall = -best - PolyBaseDensity(degree).fit(x[:, None]).log_likelihood_
    return {"kind": kind, "shortfall": shortfall, "maxima": len(minima)}


def run(quick: bool) -> Report:
    results = Parallel(n_jobs=1 if quick else -1)(map(delayed(compare), range(4 if quick else 100)))
    rows = []
    for kind in [*KINDS, "all"]:
        chosen = [result for result in results if kind in (result["kind"], "all")]
        shortfalls = np.array([result["shortfall"] for result in chosen])
        rows.append(
            {
                "samples": kind,
                "number": len(chosen),
                "within 0.01, or better": int((shortfalls < 0.01).sum()),
                "better by over 0.01": int((shortfalls < -0.01).sum()),
                "largest shortfall": max(shortfalls.max(), 0.0),
                "local maxima of the grid (median)": np.median([r["maxima"] for r in chosen]),
            }
        )
    return Report("Densities: the search for the base", METHOD, [Table(rows)])
