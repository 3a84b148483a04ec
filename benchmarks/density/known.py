"""How close is the adaptive base to known densities, and how often does it draw a false mode?"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from skdensity import PolyBaseDensity

from .._harness import Report, Table
from ..peers.density_estimators import PEERS_METHOD, binned_kde, cross_validated_kde, score_peers
from ._known_densities import KNOWN, quadrature
from .heldout import score_ours

Pairs = Sequence[tuple[np.ndarray, np.ndarray]]
UNIMODAL = {"normal": stats.norm(), "gamma(3)": stats.gamma(3), "t(3)": stats.t(3)}
_OURS = "adaptive"
_SAMPLES = {100: 7, 1000: 5, 10_000: 3}
_LARGEST_LOSS = 20.0

METHOD = f"""\
The densities are the 15 normal mixtures of Marron and Wand, and six with heavy tails or hard edges.
The loss is the Kullback-Leibler divergence from the truth, by quadrature, as the median of 7, 5 and
3 samples at 100, 1,000 and 10,000 rows. No point counts for more than {_LARGEST_LOSS:g} nats, for
otherwise every light-tailed peer would have an infinite loss on a power tail, and a failed fit
counts that much everywhere. We fit
`PolyBaseDensity(base="adaptive")` and give it no support. {PEERS_METHOD} At 10,000 rows the
bandwidth search runs on rows rounded to an eighth of each bandwidth. A mode is any local maximum,
however small, on 700 points across the sample."""


def losses(
    n_rows: int, n_samples: int, seed: int, score: Callable[[Pairs], dict[str, list[np.ndarray]]]
) -> dict[str, np.ndarray]:
    """Return each method's median loss on each known density."""
    generator, pairs, truths = np.random.default_rng([seed, n_rows]), [], []
    for density in KNOWN.values():
        points, weights = quadrature(density)
        pairs += [(density.ppf(generator.random(n_rows)), points) for _ in range(n_samples)]
        truths += [density.logpdf(points)] * n_samples
    excess = {
        name: np.fmin(np.subtract(truths, s), _LARGEST_LOSS) for name, s in score(pairs).items()
    }
    return {
        name: np.median((values @ weights).reshape(-1, n_samples), axis=1)
        for name, values in excess.items()
    }


def share_with_one_mode(density: Any, n_rows: int, n_samples: int, seed: int) -> float:
    """Return the share of samples whose fitted density has a single local maximum."""
    samples = density.rvs((n_samples, n_rows), random_state=np.random.default_rng([seed, n_rows]))
    pairs = [
        (x, np.union1d(np.linspace(x.min(), x.max(), 500), np.quantile(x, np.linspace(0, 1, 202))))
        for x in samples
    ]
    rises = [np.r_[True, np.diff(s) > 0, False] for s in score_adaptive(pairs)[_OURS]]
    return float(np.mean([np.sum(rising[:-1] & ~rising[1:]) == 1 for rising in rises]))


def score_adaptive(pairs: Pairs) -> dict[str, list[np.ndarray]]:
    return {_OURS: score_ours(PolyBaseDensity(base="adaptive"), pairs)}


def _score_all(pairs: Pairs) -> dict[str, list[np.ndarray]]:
    kde = cross_validated_kde if len(pairs[0][0]) <= 1000 else binned_kde
    return score_adaptive(pairs) | score_peers(pairs, kde)


def run(quick: bool) -> Report:
    ranks, by_density = [], [dict[str, Any](density=name) for name in KNOWN]
    for n_rows, n_samples in ({100: 1} if quick else _SAMPLES).items():
        results = losses(n_rows, n_samples, 0, _score_all)
        table = np.column_stack(list(results.values()))
        ours, best = table[:, 0], table[:, 1:].min(axis=1)
        mean_ranks = stats.rankdata(table, axis=1).mean(axis=0)
        ranks.append(
            {
                "rows": n_rows,
                **dict(zip(results, mean_ranks, strict=True)),
                "our largest loss, over 2 (best peer's + 1/n)": max(ours / (2 * best + 2 / n_rows)),
            }
        )
        for row, loss, peer in zip(by_density, ours, best, strict=True):
            row |= {f"ours, {n_rows:,}": f"{loss:.4f}", f"best peer, {n_rows:,}": f"{peer:.4f}"}
    n_samples = 2 if quick else 100
    modes = [
        {
            "rows": n_rows,
            **{
                name: f"{share_with_one_mode(density, n_rows, n_samples, 0):.0%}"
                for name, density in UNIMODAL.items()
            },
        }
        for n_rows in _SAMPLES
    ]
    tables = [
        Table(ranks, "The mean rank over the 21 densities, where 1 is best:"),
        Table(by_density, "The losses:"),
        Table(modes, f"The share of {n_samples} samples whose fit has one mode, as the truth has:"),
    ]
    return Report("Densities: known densities and false modes", METHOD, tables)
