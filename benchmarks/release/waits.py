"""How long do the slowest ordinary fits take, beside those of an earlier release?"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import stats
from sklearn.model_selection import GridSearchCV

from skdensity import KieferWolfowitzNPMLE, PolyBaseDensity, SparseNGCA
from skdensity.datasets import make_density_mixture, make_ngca

from .._harness import Report, Table, processor_timed
from ..density._known_densities import KNOWN
from ..npmle import _means
from ..peers import ica, logspline, mixsqp
from ..peers.density_estimators import lower_bound
from ..peers.release import in_release

COMMIT = "8ff1f9f"
METHOD = f"""\
Default settings, beside commit {COMMIT}, which runs at the same time in a process of its own. Times
are processor time on one thread, and each figure is the median over three samples, or that of one
sample for the million rows. The last column is the least gain on any sample in the total
log-likelihood of the training rows. The circle has {_means.CIRCLE}, with errors {_means.ERRORS}.
The matrix holds the likelihoods of {_means.LINE}, with unit errors, on an even grid. The grid
search has five folds of 1,000 bimodal rows, and the even degrees up to 20."""

_Fit = Callable[[], float]


def _npmle(X: np.ndarray, scale: Any = None, **settings: Any) -> _Fit:
    keywords = {} if scale is None else {"scale": scale}
    return lambda: KieferWolfowitzNPMLE(**settings).fit(X, **keywords).log_likelihood_


def _precise(n_rows: int, seed: int, d: int, scale: float, solver: str = "auto") -> _Fit:
    return _npmle(np.random.default_rng(seed).normal(size=(n_rows, d)), scale, solver=solver)


def _diffuse(n_rows: int, seed: int, d: int, spread: float) -> _Fit:
    rng = np.random.default_rng(seed)
    return _npmle(rng.normal(spread * rng.normal(size=(n_rows, d))))


def _circle(n_rows: int, seed: int) -> _Fit:
    return _npmle(*_means.on_a_circle(n_rows, True, seed))


def _matrix(n_rows: int, seed: int) -> np.ndarray:
    X, _ = _means.on_a_line(n_rows, False, seed)
    return stats.norm.pdf(X - np.linspace(X.min(), X.max(), 300))


def _given(n_rows: int, seed: int) -> _Fit:
    return _npmle(_matrix(n_rows, seed), family="precomputed")


def _column(n_rows: int, seed: int, name: str) -> np.ndarray:
    return KNOWN[name].ppf(np.random.default_rng(seed).random(n_rows))


def _adaptive(n_rows: int, seed: int, name: str) -> _Fit:
    X = _column(n_rows, seed, name)[:, None]
    return lambda: PolyBaseDensity(base="adaptive").fit(X).log_likelihood_


def _grid_search(n_rows: int, seed: int) -> _Fit:
    X = make_density_mixture("bimodal", n_rows, random_state=seed).data
    grid = {"degree": range(2, 21, 2)}
    search = GridSearchCV(PolyBaseDensity(), grid, refit=False, return_train_score=True)
    return lambda: 4 * n_rows * search.fit(X).cv_results_["mean_train_score"].sum()


def _mixed(n_rows: int, seed: int, model: str, d: int) -> np.ndarray:
    return make_ngca(model, n_rows, d, mix=True, random_state=seed).data


def _subspace(n_rows: int, seed: int, model: str, d: int) -> _Fit:
    X = _mixed(n_rows, seed, model, d)
    return lambda: SparseNGCA(2, random_state=0).fit(X).log_likelihood_


# work: (what makes the fit, the rows, its other arguments)
_WORKS: dict[str, tuple[Callable[..., _Fit], int, tuple[Any, ...]]] = {
    "NPMLE, 2-D circle, an error for each cell": (_circle, 1_000_000, ()),
    "NPMLE, 1-D, N(0, 1) with errors of 1e-5": (_precise, 20_000, (1, 1e-5)),
    "NPMLE, 2-D, N(0, I) with errors of 0.01": (_precise, 10_000, (2, 0.01)),
    "NPMLE, 5-D, means from N(0, 4 I)": (_diffuse, 5000, (5, 2.0)),
    "NPMLE, 10-D, means from N(0, I)": (_diffuse, 2000, (10, 1.0)),
    "NPMLE, a given matrix of 300 columns": (_given, 20_000, ()),
    'NPMLE, `"cnm"`, N(0, 1) with errors of 1e-4': (_precise, 4000, (1, 1e-4, "cnm")),
    **{
        f"adaptive base, {name}": (_adaptive, 1000, (name,))
        for name in ("bimodal", "claw", "lognormal", "Cauchy")
    },
    "`GridSearchCV` over ten degrees": (_grid_search, 1000, ()),
    "`SparseNGCA(2)`, model A, 10 columns": (_subspace, 1000, ("A", 10)),
    "`SparseNGCA(2)`, model D, 10 columns": (_subspace, 1000, ("D", 10)),
    "`SparseNGCA(2)`, model C, 50 columns": (_subspace, 1000, ("C", 50)),
}


def _fit_all(cases: list[tuple[str, int, int]]) -> list[tuple[float, float]]:
    """Return the seconds and the log-likelihood of each (work, rows, seed)."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for fit in (_diffuse(50, 0, 2, 1.0), _adaptive(200, 0, "claw"), _subspace(200, 0, "A", 3)):
            fit()  # The first fits also fill the caches.
        fits = (_WORKS[work][0](n_rows, seed, *_WORKS[work][2]) for work, n_rows, seed in cases)
        return [processor_timed(fit, repeats=5, budget=0.3) for fit in fits]


def _peer(work: str, n_rows: int) -> tuple[str, float] | None:
    """Return the name of a work's peer, and its seconds on the first sample."""
    make, _, arguments = _WORKS[work]
    if make is _given:
        return "mixsqp", mixsqp.fit_matrix(_matrix(n_rows, 0))[0]
    if make is _adaptive:
        x = _column(n_rows, 0, *arguments)
        return "logspline", np.median(
            logspline.fit_and_score([(x, x[:1])] * 5, [lower_bound(x)] * 5)[0]
        )
    if make is _subspace:
        X = _mixed(n_rows, 0, *arguments)
        return "`FastICA`", processor_timed(lambda: ica.fastica(X, 2, 0), 3)[0]
    return None


def run(quick: bool) -> Report:
    sizes = {work: max(n // 100, 200) if quick else n for work, (_, n, _) in _WORKS.items()}
    seeds = {work: range(1 if quick or n >= 10**6 else 3) for work, n in sizes.items()}
    cases = [(work, sizes[work], seed) for work in _WORKS for seed in seeds[work]]
    compared = [case for case in cases if "cnm" not in case[0]]
    with ThreadPoolExecutor(1) as pool:
        earlier = pool.submit(in_release, _fit_all, compared, commit=COMMIT)
        now = dict(zip(cases, _fit_all(cases), strict=True))
        peers = {work: _peer(work, n_rows) for work, n_rows in sizes.items()}
    before, rows = dict(zip(compared, earlier.result(), strict=True)), []
    for work, n_rows in sizes.items():
        ours, theirs = (
            np.array([found.get((work, n_rows, seed), (np.nan, np.nan)) for seed in seeds[work]]).T
            for found in (now, before)
        )
        peer, peer_seconds = peers[work] or (None, np.nan)
        rows.append(
            {
                "work": work,
                "rows": n_rows,
                "time (s)": np.median(ours[0]),
                f"{COMMIT} (s)": np.median(theirs[0]),
                "times faster": np.median(theirs[0] / ours[0]),
                "peer": peer,
                "our time over the peer's": ours[0, 0] / peer_seconds,
                "log-likelihood higher by": round((ours[1] - theirs[1]).min(), 4) + 0.0,
            }
        )
    notes = (
        f'Peers are timed on the first sample. At {COMMIT}, `"cnm"` takes over a minute. The fits '
        "of `SparseNGCA` and the grid search do the same work in both, so their ratios show the "
        "noise of these timings."
    )
    return Report("The slowest fits, beside an earlier release", METHOD, [Table(rows)], notes=notes)
