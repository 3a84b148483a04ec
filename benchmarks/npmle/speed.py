"""How much faster is the NPMLE than mixsqp and npeb, and at what likelihood?"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from skdensity import KieferWolfowitzNPMLE

from .._harness import MissingPeer, Report, Table, timed
from ..peers import mixsqp, npeb
from . import _means

_GRID_POINTS = 300


def run(quick: bool) -> Report:
    shrink = 10 if quick else 1
    rows = [
        _on_a_line(100_000 // shrink, own_errors=False),
        _on_a_line(100_000 // shrink, own_errors=True),
        _precomputed(20_000 // shrink),
        _on_a_circle(1000 // shrink),
    ]
    method = (
        f"Default settings on both sides. One dimension: {_means.LINE}, plus normal noise whose "
        f"standard error is 1, or {_means.ERRORS}. Two dimensions: {_means.CIRCLE}, plus unit "
        f"noise. mixsqp has {_GRID_POINTS} even points over the range of the data. Its time "
        "includes building the matrix, except where that is given, and not starting R. Our time is "
        "the median of 5 fits and includes the certificate; a peer is timed once. The last two "
        "columns are in total log-likelihood: how far we are above the peer, and `dual_gap_`."
    )
    return Report("NPMLE: speed", method, [Table(rows)])


def _on_a_line(n_rows: int, own_errors: bool) -> dict[str, Any]:
    X, scale = _means.on_a_line(n_rows, own_errors)
    grid = np.linspace(X.min(), X.max(), _GRID_POINTS)

    def peer() -> tuple[float, float]:
        seconds, weights = mixsqp.fit_normal(X, scale, grid)
        return seconds, _log_likelihood(X, scale, grid[:, None], weights)

    work = f"1-D, {n_rows:,} rows, {'a standard error each' if own_errors else 'one scale'}"
    keywords = {"scale": scale} if own_errors else {}
    return _compare(work, lambda: KieferWolfowitzNPMLE().fit(X, **keywords), "mixsqp", peer)


def _precomputed(n_rows: int) -> dict[str, Any]:
    X, _ = _means.on_a_line(n_rows, own_errors=False)
    matrix = stats.norm.pdf(X - np.linspace(X.min(), X.max(), _GRID_POINTS))

    def peer() -> tuple[float, float]:
        seconds, weights = mixsqp.fit_matrix(matrix)
        return seconds, float(np.log(matrix @ weights).sum())

    work = f"precomputed, {n_rows:,} by {_GRID_POINTS}"
    return _compare(work, lambda: KieferWolfowitzNPMLE("precomputed").fit(matrix), "mixsqp", peer)


def _on_a_circle(n_rows: int) -> dict[str, Any]:
    X, scale = _means.on_a_circle(n_rows, own_errors=False)

    def peer() -> tuple[float, float]:
        seconds, atoms, weights = npeb.fit_normal(X)
        return seconds, _log_likelihood(X, scale, atoms, weights)

    return _compare(f"2-D, {n_rows:,} rows", lambda: KieferWolfowitzNPMLE().fit(X), "npeb", peer)


def _compare(
    work: str,
    fit: Callable[[], KieferWolfowitzNPMLE],
    name: str,
    peer: Callable[[], tuple[float, float]],
) -> dict[str, Any]:
    seconds, model = timed(fit)
    try:
        peer_seconds, peer_likelihood = peer()
    except MissingPeer as missing:
        name, peer_seconds, peer_likelihood = str(missing), np.nan, np.nan
    return {
        "work": work,
        "peer": name,
        "peer (s)": peer_seconds,
        "ours (s)": seconds,
        "times faster": peer_seconds / seconds,
        "above the peer": model.log_likelihood_ - peer_likelihood,
        "gap": model.dual_gap_,
    }


def _log_likelihood(
    X: np.ndarray, scale: np.ndarray, atoms: np.ndarray, weights: np.ndarray
) -> float:
    pairs = zip(atoms[weights > 0], weights[weights > 0], strict=True)
    density = sum(weight * stats.norm.pdf(X, atom, scale).prod(axis=1) for atom, weight in pairs)
    return float(np.log(density).sum())
