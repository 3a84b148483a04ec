"""How fast is `PolyBaseDensity`, beside the estimators that people use today?"""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.neighbors import KernelDensity

from skdensity import PolyBaseDensity
from skdensity.datasets import make_density_mixture

from ._harness import Report, Table, timed
from .peers.density_estimators import cross_validated_kde, mixture_by_bic

METHOD = """\
The sample is 0.3 N(-1, 0.5²) + 0.7 N(1, 0.5²). Times are medians of up to five runs in one process;
a peer that takes over three seconds is timed once. The first row compares the mean log-likelihood
of the training rows, and the others that of 1,000 fresh rows. The sample is itself a Gaussian
mixture, which favours that peer. In the last row `KernelDensity` has Scott's bandwidth."""


def sample(n_rows: int, seed: int = 0) -> np.ndarray:
    return make_density_mixture("bimodal", n_rows, random_state=seed).data


def row(
    work: str, peer: str, target: int, ours: tuple[float, float], theirs: tuple[float, float]
) -> dict[str, Any]:
    return {
        "work": work,
        "peer": peer,
        "ours (s)": ours[0],
        "peer (s)": theirs[0],
        "times faster": theirs[0] / ours[0],
        "target": target,
        "our log-likelihood": f"{ours[1]:.6f}",
        "peer's": f"{theirs[1]:.6f}",
    }


def fixed_base(n_rows: int) -> dict[str, Any]:
    X, results = sample(n_rows), []
    for solver in ("auto", "cvxpy"):
        model = PolyBaseDensity(10, loc=0.4, scale=0.6, solver=solver)
        model.fit(X[:200])  # Imports CVXPY, which is not part of a solve.
        seconds, _ = timed(lambda model=model: model.fit(X))
        results.append((seconds, model.log_likelihood_ / n_rows))
    return row(f"degree 10, β fixed, {n_rows:,} rows", 'our `solver="cvxpy"`', 25, *results)


def automatic(n_rows: int, peer: Any, name: str, target: int) -> dict[str, Any]:
    X, fresh = sample(n_rows), sample(1000, seed=1)
    ours, model = timed(lambda: PolyBaseDensity().fit(X))
    theirs, log_density = timed(lambda: peer(X))
    results = (ours, model.score(fresh)), (theirs, log_density(fresh).mean())
    return row(f"automatic fit, {n_rows:,} rows", name, target, *results)


def scoring(n_rows: int) -> dict[str, Any]:
    X, fresh, results = sample(n_rows), sample(1000, seed=1), []
    for model in (PolyBaseDensity(), KernelDensity(bandwidth=X.std() * n_rows**-0.2)):
        model.fit(X)
        seconds, scores = timed(lambda model=model: model.score_samples(fresh))
        results.append((seconds, scores.mean()))
    return row(f"score 1,000 points after fitting {n_rows:,}", "`KernelDensity`", 1000, *results)


def run(quick: bool) -> Report:
    shrink = 100 if quick else 1
    rows = [
        fixed_base(1000 if quick else 10_000),
        automatic(1000, cross_validated_kde, "`KernelDensity`, 12 bandwidths by 5-fold search", 1),
        automatic(1_000_000 // shrink, mixture_by_bic, "`GaussianMixture`, 1 to 8 by BIC", 15),
        scoring(100_000 // shrink),
    ]
    return Report("Densities: speed", METHOD, [Table(rows)])
