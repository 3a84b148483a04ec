"""The chance that a draw from the model scores as low as a row, or a cell, with the same gaps.

Scoring every draw under every pattern of gaps would take too long. But a draw's score without some
cells lies near a blend of two that cost nothing more: one from the cells' scores given the whole
draw, which is exact for a single gap, and one from their columns' own distributions. So only a few
draws are scored under a rare pattern. They choose the blend, and their residuals correct it.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from .._core.merging import sort_rows
from .._core.runtime import single_threaded_blas
from .._distributions.truncated_normal import TruncatedNormal, log_phi
from ._model.density import TableDensity

# The most draws for rows and for cells: a p-value of 0.01 gets a relative error of 10% and of 20%.
_ROW_DRAWS, _CELL_DRAWS = 10_000, 2_500
# Fewer rows get fewer draws, so that they are not kept waiting.
_FEWEST_DRAWS, _DRAWS_PER_ROW = 1_000, 3
# The draws that are scored under a pattern: the fewest, and how many for each row that has it.
_FEWEST_SCORED, _SCORED_PER_ROW = 16, 2
# Below this many of the lowest draws, the tail is exponential, so that rows keep their rank.
_TAIL_DRAWS = 20
# Scores this close are one score, computed in two ways.
_TIE = 1e-7
# The draws that are scored in one call. More save calls, and cost memory.
_BATCH_ROWS = 20_000


@single_threaded_blas()
def row_p_values(density: TableDensity, X: np.ndarray) -> np.ndarray:
    """Return the p-value of each row's observed cells."""
    density = _mixture(density)
    draws, scores, result = _draw(density, X, _ROW_DRAWS), density.log_density(X), np.ones(len(X))
    whole, gaps = density.log_density(draws), np.isnan(X) & ~np.isnan(draws[0])
    complete = ~gaps.any(axis=1)
    result[complete] = _share_as_low(np.sort(whole), scores[complete])
    if complete.all():
        return result
    in_row = np.nan_to_num(_mixture(density).cell_log_densities(draws))
    alone = _own_scores(density, draws)
    for rows, hidden, exact in _scored_patterns(density.log_density, draws, gaps):
        usual = _blended(exact, whole - in_row @ hidden, alone @ ~hidden)
        result[rows] = _share_as_low(usual, scores[rows])
    return np.where(np.isnan(X).all(axis=1), 1.0, result)


@single_threaded_blas()
def cell_p_values(density: TableDensity, X: np.ndarray) -> np.ndarray:
    """Return the p-value of each cell's score given the rest of its row, or NaN."""
    density = _mixture(density)
    draws, scores = _draw(density, X, _CELL_DRAWS), density.cell_log_densities(X)
    in_row, alone = density.cell_log_densities(draws).T.copy(), _own_scores(density, draws).T.copy()
    gaps, result = np.isnan(X) & ~np.isnan(draws[0]), np.full(X.shape, np.nan)
    complete = np.flatnonzero(~gaps.any(axis=1)), np.zeros(X.shape[1], dtype=bool), in_row.T
    patterns = _scored_patterns(density.cell_log_densities, draws, gaps)
    for rows, hidden, exact in itertools.chain([complete], patterns):
        seen = np.flatnonzero(~hidden & ~np.isnan(draws[0]))
        for j, usual in zip(seen, _blended(exact.T[seen], in_row[seen], alone[seen]), strict=True):
            result[rows, j] = _share_as_low(usual, scores[rows, j])
    return result


def _mixture(density: TableDensity) -> TableDensity:
    """Return the mixture that a chain is built on, which holds its level and is far quicker."""
    return getattr(density, "mixture", density)


def _draw(density: TableDensity, X: np.ndarray, most: int) -> np.ndarray:
    n_draws = int(np.clip(_DRAWS_PER_ROW * len(X), _FEWEST_DRAWS, most))
    return density.sample(n_draws, np.full(len(density.columns), np.nan), np.random.default_rng(0))


def _own_scores(density: TableDensity, draws: np.ndarray) -> np.ndarray:
    """Return each cell's log-likelihood under its column's own distribution."""
    scores = np.zeros(draws.shape)
    for j, column in enumerate(density.columns):
        cells = column.locate(draws[:, j])
        point = cells.lower == cells.upper
        scores[point, j] = log_phi(cells.lower[point]) + cells.log_slope[point]
        scores[~point, j] = TruncatedNormal(cells.lower[~point], cells.upper[~point]).log_mass
    return scores


def _scored_patterns(
    score: Callable[[np.ndarray], np.ndarray], draws: np.ndarray, gaps: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the rows of each pattern that has gaps, its gaps, and the first draws' scores."""
    order, starts = sort_rows(list(gaps.T.astype(np.float64)))
    groups = [rows for rows in np.split(order, starts[1:]) if gaps[rows[0]].any()]
    if not groups:
        return
    sizes = np.clip([_SCORED_PER_ROW * len(rows) for rows in groups], _FEWEST_SCORED, len(draws))
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _BATCH_ROWS)) + 1
    for batch in np.split(np.arange(len(groups)), cuts):
        hidden = [gaps[groups[k][0]] for k in batch]
        holed = [np.where(h, np.nan, draws[:n]) for h, n in zip(hidden, sizes[batch], strict=True)]
        scores = np.split(score(np.vstack(holed)), np.cumsum(sizes[batch])[:-1])
        yield from zip((groups[k] for k in batch), hidden, scores, strict=True)


def _blended(exact: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the ascending scores of all draws, from two guesses and the `exact` leading ones.

    The draws run along the last axis.
    """
    n_exact, apart = exact.shape[-1], first - second
    x = apart[..., :n_exact] - apart[..., :n_exact].mean(axis=-1, keepdims=True)
    slopes = (x * (exact - second[..., :n_exact])).sum(axis=-1) / ((x**2).sum(axis=-1) + _TIE**2)
    guesses = second + np.clip(slopes, 0, 1)[..., None] * apart
    residuals = exact - guesses[..., :n_exact]
    return np.sort(guesses + residuals[..., np.arange(first.shape[-1]) % n_exact])


def _share_as_low(ascending: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the share of `ascending` at or below each score, interpolated between its values."""
    n, last = len(ascending), ascending[_TAIL_DRAWS]
    counts = np.searchsorted(ascending, scores + _TIE, side="right")
    below, above = ascending[np.maximum(counts - 1, 0)], ascending[np.minimum(counts, n - 1)]
    shares = (counts + ((scores - below) / (above - below + _TIE)).clip(0, 1)) / n
    # Tied draws show no slope. A chance falls no faster than its likelihood, as a rule.
    scale = max(float((last - ascending[:_TAIL_DRAWS]).mean()), 1.0)
    tail = _TAIL_DRAWS / n * np.exp(np.minimum(scores - last, 0.0) / scale)
    return np.where(counts > _TAIL_DRAWS, np.minimum(shares, 1.0), tail)
