"""The dependence between columns, as a weighted average of candidate normal mixtures.

With L[i, c] the likelihood of held-out row i under candidate c, the weights w maximise
``sum_i log (L w)_i`` on the simplex. That is stacking, as Smyth and Wolpert proposed it for
densities, and it is the NPMLE's program for fixed components. Candidates of growing size are tried
on three sets of axes: normal scores, the columns themselves, and their logarithms.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._columns.model import Cells, ColumnModel
from ..._likelihoods import Precomputed
from ..._mixtures import NormalMixture
from ...npmle._mixing_solver import PriorSolver, fit_weights
from .._layers import Layer, boxes_on, locate_rows
from .axes import Axis, ScoreAxis
from .axis_sets import axis_sets
from .boxes import BoxMixture
from .candidates import Candidate, MixtureSequence
from .folds import N_PARTS, Folds, make_folds

# The numbers of components to try. Those above 34 need four times their square in rows.
SIZES = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89)
_LEAST_ROWS_PER_COMPONENT = 5
# A size fails if its weight among the candidates so far is below the first of these. Below the
# second, it fails unless it raises the held-out log-likelihood enough.
_LEAST_WEIGHT, _AMPLE_WEIGHT = 0.04, 0.2
# Enough is this much for each row and each column beyond the first few, at 1,000 rows. Less gains a
# little accuracy, and doubles the time. Narrow tables are quick to fit, so they need no gain.
_LEAST_GAIN, _FREE_COLUMNS = 0.003, 4
# Below this size, the leading axes outlast one failure, since a few components can miss a pattern.
_PATIENT_SIZE = 8
# Independence keeps the weight of so many rows, so that a row which breaks every relation between
# the columns is still ranked by how strange its cells are. More would break relations in the draws.
_INDEPENDENT_ROWS = 0.1
# A component that stands for less than this share of a row is dropped, to make scoring faster.
_LEAST_ROWS = 0.01


class Dependence(NamedTuple):
    """The layers, and how the solve for the stacking weights ended."""

    layers: list[Layer]
    gap: float = 0.0
    n_iter: int = 0
    converged: bool = True


class _Search:
    """The candidates on one set of axes, with the rows' log-slopes added to their likelihoods."""

    def __init__(
        self,
        axes: list[Axis],
        columns: Sequence[ColumnModel],
        cells: Sequence[Cells],
        folds: Folds,
        rng: np.random.Generator,
    ) -> None:
        self.axes, self._folds, self._rng = axes, folds, rng
        self._box, log_slopes = boxes_on(axes, columns, cells)
        self._log_slopes = log_slopes.sum(axis=0)[folds.held_out()]
        self.candidates: list[Candidate] = []
        self.n_newest, self.has_failed = 0, False

    def add_independence(self) -> None:
        normal, held = _standard_normal(len(self.axes)), self._box.take(self._folds.held_out())
        self._add([Candidate(normal, BoxMixture(normal).log_likelihood(held))])

    def grow(self, size: int) -> None:
        if size == 1:
            self._sequence = MixtureSequence(self._box, self._folds, self._rng)
        self._add(self._sequence.fit(size))

    def _add(self, candidates: list[Candidate]) -> None:
        self.n_newest = len(candidates)
        self.candidates += [Candidate(m, scores + self._log_slopes) for m, scores in candidates]


def fit_dependence(
    X: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[ColumnModel],
    kind: str,
    rng: np.random.Generator,
    on_size: Callable[[], object],
) -> Dependence:
    """Fit the dependence of the `kind` that `AutoDensity` names, to rows of positive weight."""
    d, varying = len(columns), [j for j, column in enumerate(columns) if not column.is_constant]
    independent = Dependence([Layer([ScoreAxis()] * d, _standard_normal(d))])
    if kind == "independent" or len(varying) < 2:
        return independent
    columns = [columns[j] for j in varying]
    folds = make_folds(X if len(varying) == d else X[:, varying], weights, columns, rng)
    if len(folds.X) < N_PARTS:
        return independent
    cells = locate_rows(columns, folds.X)
    plain = _Search([ScoreAxis()] * len(columns), columns, cells, folds, rng)
    if kind == "gaussian":
        plain.grow(1)
        fit = Dependence([Layer(plain.axes, _copula(plain.candidates[0].mixture))])
    else:
        plain.add_independence()
        others = [_Search(axes, columns, cells, folds, rng) for axes in axis_sets(folds.X, columns)]
        _grow([plain, *others], folds, on_size)
        fit = _stack([plain, *others], folds)
    return fit._replace(layers=[_with_constants(layer, varying, d) for layer in fit.layers])


def _standard_normal(d: int) -> NormalMixture:
    return NormalMixture(np.ones(1), np.zeros((1, d)), np.eye(d)[None])


def _copula(single: NormalMixture) -> NormalMixture:
    """Keep only the correlations, which leaves each column its own distribution."""
    scales = np.sqrt(np.diag(single.covariances[0]))
    return NormalMixture(
        np.ones(1), 0 * single.means, single.covariances / np.outer(scales, scales)
    )


def _grow(searches: list[_Search], folds: Folds, on_size: Callable[[], object]) -> None:
    """Add larger candidates on each set of axes but the first, for as long as they help."""
    n_rows, d = folds.weights.sum(), folds.X.shape[1]
    weights, active = folds.held_out_weights(), searches[1:]
    largest = min(n_rows / _LEAST_ROWS_PER_COMPONENT, max(34, np.sqrt(n_rows) / 2))
    least_gain = _LEAST_GAIN * (d - _FREE_COLUMNS) * np.sqrt(1000 / max(n_rows, 1000))
    for size in (size for size in SIZES if size <= max(largest, 1)):
        for search in active:
            search.grow(size)
        parts = _split(_rough_stack(_likelihoods(searches), weights), searches)
        totals = np.array([np.average(part.sum(axis=0), weights=weights) for part in parts])
        for search, part, total in zip(searches, parts, totals, strict=True):
            newest = part[-search.n_newest :].sum(axis=0).clip(0, 1 - 1e-12)
            weight = np.average(newest, weights=weights)
            gain = np.log1p(-weight) - np.average(np.log1p(-newest), weights=weights)
            failed = weight < (_LEAST_WEIGHT if gain >= least_gain else _AMPLE_WEIGHT)
            patient = size == 1 or (total == totals.max() and size < _PATIENT_SIZE)
            if failed and (search.has_failed or not patient):
                active = [other for other in active if other is not search]
            search.has_failed = failed
        on_size()
        if not active:
            break


def _likelihoods(searches: list[_Search]) -> np.ndarray:
    """Return each candidate's likelihood of each held-out row, relative to the row's highest."""
    logs = np.array([candidate.held_out for search in searches for candidate in search.candidates])
    return np.asarray(np.exp(np.maximum(logs - logs.max(axis=0), -200.0)))


def _split(values: np.ndarray, searches: list[_Search]) -> list[np.ndarray]:
    return np.split(values, np.cumsum([len(search.candidates) for search in searches])[:-1])


def _rough_stack(likelihoods: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each candidate's share of each row, after 20 EM steps from equal weights.

    Unlike the optimal weights, these credit a close second.
    """
    shares = np.ones(len(likelihoods))
    for _ in range(20):
        shares *= likelihoods @ (weights / (shares @ likelihoods)) / weights.sum()
    return np.asarray(shares[:, None] * likelihoods / (shares @ likelihoods))


def _stack(searches: list[_Search], folds: Folds) -> Dependence:
    rows, n_rows = Precomputed.from_matrix(_likelihoods(searches).T), folds.weights.sum()
    fit = fit_weights(rows, folds.held_out_weights(), PriorSolver.named())
    shares = fit.weights + (np.arange(len(fit.weights)) == 0) * _INDEPENDENT_ROWS / n_rows
    kept = []
    for search, own in zip(searches, _split(shares, searches), strict=True):
        parts = (
            (share * mixture.proportions, mixture.means, mixture.covariances)
            for share, (mixture, _) in zip(own, search.candidates, strict=True)
        )
        arrays = [np.concatenate(part) for part in zip(*parts, strict=True)]
        if (large := arrays[0] >= _LEAST_ROWS / n_rows).any():
            kept.append(Layer(search.axes, NormalMixture(*(array[large] for array in arrays))))
    total = sum(layer.mixture.proportions.sum() for layer in kept)
    layers = [Layer(axes, m._replace(proportions=m.proportions / total)) for axes, m in kept]
    return Dependence(layers, fit.gap, fit.n_iter, fit.converged)


def _with_constants(layer: Layer, varying: list[int], d: int) -> Layer:
    """Add the columns that never vary. Each is one cell, which covers its whole axis."""
    if len(varying) == d:
        return layer
    axes, k = dict(zip(varying, layer.axes, strict=True)), len(layer.mixture.means)
    means, covariances = np.zeros((k, d)), np.tile(np.eye(d), (k, 1, 1))
    means[:, varying] = layer.mixture.means
    covariances[:, np.array(varying)[:, None], varying] = layer.mixture.covariances
    mixture = NormalMixture(layer.mixture.proportions, means, covariances)
    return Layer([axes.get(j, ScoreAxis()) for j in range(d)], mixture)
