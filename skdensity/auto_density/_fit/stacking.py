"""The dependence between columns, as a weighted average of candidate mixtures.

With L[i, c] the likelihood of held-out row i under candidate c, the weights w maximise
``sum_i log (L w)_i`` on the simplex. That is stacking, as Smyth and Wolpert proposed it for
densities, and it is the NPMLE's program for fixed components. Candidates of growing size are tried
on three sets of axes: normal scores, the columns themselves, and their logarithms.

A column with few values is first taken as a label, which is quick and follows any pattern. It is
then tried as an interval of a latent score, which needs far fewer rows for a steady trend.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._columns.levels import Levels
from ..._columns.model import Cells, ColumnModel
from ..._likelihoods import Precomputed
from ..._mixtures import NormalMixture, log_total
from ...npmle._mixing_solver import PriorSolver, fit_weights
from .._model.axes import Axis, ScoreAxis
from .._model.labels import LabelMixture
from .._model.layer import Coordinates, Layer, locate_rows
from .axis_sets import axis_sets
from .candidates import Candidate, MixtureSequence, TableMixture
from .folds import N_PARTS, Folds, make_folds
from .label_rows import LabelRows
from .roles import Roles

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
# With more intervals in a row, latent scores in place of labels get one component only: a row costs
# each component the cube of their number.
_MOST_INTERVALS = 24


class Dependence(NamedTuple):
    """The layers, and how the solve for the stacking weights ended."""

    layers: list[Layer]
    gap: float = 0.0
    n_iter: int = 0
    converged: bool = True


class _Search:
    """The candidates in one set of coordinates, starting from those of a single component."""

    def __init__(
        self,
        axes: Sequence[Axis],
        columns: Sequence[ColumnModel],
        cells: Sequence[Cells],
        labels: LabelRows,
        rng: np.random.Generator,
    ) -> None:
        roles = [labels.levels.get(j, axis) for j, axis in enumerate(axes)]
        self.axes, self._coordinates, self._labels = axes, Coordinates(columns, roles), labels
        rows = self._coordinates.place(cells)
        self._log_slopes = rows.log_slopes.sum(axis=0)[labels.folds.held_out()]
        self.n_intervals = rows.box.is_interval().sum(axis=0).mean()
        self._sequence = MixtureSequence(rows.box, labels, rng)
        self.candidates: list[Candidate] = []
        self.has_failed, self._scores = False, list[float]()
        self.grow(1)

    def grow(self, size: int) -> None:
        found = self._sequence.fit(size)
        weights = self._labels.folds.held_out_weights()
        self.n_newest = len(found)
        self._scores.append(
            max(np.average(c.held_out + self._log_slopes, weights=weights) for c in found)
        )
        self.candidates += [Candidate(m, scores + self._log_slopes) for m, scores in found]

    def may_overtake(self, rival: _Search) -> bool:
        """Tell whether it would pass the rival's best, if it went on gaining as it last did.

        That gain is taken as a share of the rival's at the same size.
        """
        own, other = self._scores, rival._scores
        if not 0 < (i := len(own) - 1) < len(other):
            return i == 0 and own[0] > other[0]
        pace = np.clip((own[i] - own[i - 1]) / max(other[i] - other[i - 1], 1e-9), 0.0, 1.0)
        return bool(own[i] + pace * (max(other) - other[i]) > max(other) > other[i])

    def layer(self, mixture: TableMixture) -> Layer:
        labels = self._labels.mixture(mixture.probabilities)
        return Layer(self._coordinates, NormalMixture(*mixture[:3]), labels)


def fit_dependence(
    X: np.ndarray,
    weights: np.ndarray,
    columns: Sequence[ColumnModel],
    kind: str,
    rng: np.random.Generator,
    on_size: Callable[[], object],
) -> Dependence:
    """Fit the dependence of the `kind` that `AutoDensity` names, to rows of positive weight."""
    constant = np.array([column.is_constant for column in columns])
    if kind == "independent" or (~constant).sum() < 2:
        return Dependence([_independence(columns)])
    folds = make_folds(X, weights, columns, rng)
    if len(folds.X) < N_PARTS:
        return Dependence([_independence(columns)])
    cells, roles = locate_rows(columns, folds.X), Roles(X, weights, columns, folds)
    if kind == "gaussian":
        search = _Search([ScoreAxis()] * len(columns), columns, cells, roles.constants(), rng)
        has_gaps = np.isnan(folds.X[:, ~constant]).any(axis=0)
        return Dependence([search.layer(_copula(search.candidates[0].mixture, has_gaps))])
    held, alone = folds.held_out(), _independence(columns)
    baseline = log_total(alone.log_joint(alone.coordinates.place(cells)))[held]
    labels = roles.most_labels()
    searches = [_Search(axes, columns, cells, labels, rng) for axes in axis_sets(folds.X, columns)]
    if kind == "chain" and not np.isnan(X[:, ~constant]).any():
        # Without gaps to fill in the fit, a chain needs the mixture only for its proposals.
        searches = [max(searches, key=lambda search: search.candidates[0].held_out.sum())]
        _grow(searches, list(searches), baseline, folds, on_size, SIZES[:4])
        return _stack(searches, baseline, columns, folds)
    _grow(searches, list(searches), baseline, folds, on_size, SIZES)
    if len((fewer := roles.fewest_labels()).levels) < len(labels.levels):
        best = int(np.argmax(_rough_shares(searches, baseline, folds)[1]))
        searches.append(_Search(searches[best].axes, columns, cells, fewer, rng))
        if searches[-1].n_intervals <= _MOST_INTERVALS:
            _grow(searches, searches[-1:], baseline, folds, on_size, SIZES, searches[best])
    return _stack(searches, baseline, columns, folds)


def _independence(columns: Sequence[ColumnModel], share: float = 1.0) -> Layer:
    roles = [Levels(column) if column.smooth is None else ScoreAxis() for column in columns]
    coordinates = Coordinates(columns, roles)
    d, masses = len(coordinates.axes), [each.masses[None] for each in coordinates.levels.values()]
    normal = NormalMixture(np.array([share]), np.zeros((1, d)), np.eye(d)[None])
    return Layer(coordinates, normal, LabelMixture(masses, []))


def _copula(single: TableMixture, has_gaps: np.ndarray) -> TableMixture:
    """Leave each complete column its own distribution.

    That of a column with gaps describes its observed cells, which need not be like the others.
    """
    scales = np.where(has_gaps, 1.0, np.sqrt(np.diag(single.covariances[0])))
    covariances = single.covariances / np.outer(scales, scales)
    return single._replace(means=has_gaps * single.means, covariances=covariances)


def _grow(
    searches: list[_Search],
    active: list[_Search],
    baseline: np.ndarray,
    folds: Folds,
    on_size: Callable[[], object],
    sizes: Sequence[int],
    rival: _Search | None = None,
) -> None:
    """Add larger candidates to the `active` searches, while they help or catch up with `rival`."""
    n_rows, d, weights = folds.weights.sum(), folds.X.shape[1], folds.held_out_weights()
    largest = min(n_rows / _LEAST_ROWS_PER_COMPONENT, max(34, np.sqrt(n_rows) / 2))
    least_gain = _LEAST_GAIN * (d - _FREE_COLUMNS) * np.sqrt(1000 / max(n_rows, 1000))
    for size in (size for size in sizes if size <= max(largest, 1)):
        for search in active if size > 1 else ():
            search.grow(size)
        parts, totals = _rough_shares(searches, baseline, folds)
        for search, part, total in zip(searches, parts, totals, strict=True):
            newest = part[-search.n_newest :].sum(axis=0).clip(0, 1 - 1e-12)
            weight = np.average(newest, weights=weights)
            gain = np.log1p(-weight) - np.average(np.log1p(-newest), weights=weights)
            failed = weight < (_LEAST_WEIGHT if gain >= least_gain else _AMPLE_WEIGHT)
            failed = failed and not (rival and search.may_overtake(rival))
            patient = size == 1 or (total == totals.max() and size < _PATIENT_SIZE)
            if failed and (search.has_failed or not patient):
                active = [other for other in active if other is not search]
            search.has_failed = failed
        on_size()
        if not active:
            break


def _likelihoods(searches: list[_Search], baseline: np.ndarray) -> np.ndarray:
    """Return each candidate's likelihood of each held-out row, relative to the row's highest."""
    logs = np.array([baseline, *(each.held_out for s in searches for each in s.candidates)])
    return np.asarray(np.exp(np.maximum(logs - logs.max(axis=0), -200.0)))


def _split(values: np.ndarray, searches: list[_Search]) -> list[np.ndarray]:
    return np.split(values[1:], np.cumsum([len(search.candidates) for search in searches])[:-1])


def _rough_shares(
    searches: list[_Search], baseline: np.ndarray, folds: Folds
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each search's candidates' shares of each row, and its share of all rows.

    They come from 20 EM steps from equal weights, and so credit a close second.
    """
    likelihoods, weights = _likelihoods(searches, baseline), folds.held_out_weights()
    shares = np.ones(len(likelihoods))
    for _ in range(20):
        shares *= likelihoods @ (weights / (shares @ likelihoods)) / weights.sum()
    parts = _split(shares[:, None] * likelihoods / (shares @ likelihoods), searches)
    return parts, np.array([np.average(part.sum(axis=0), weights=weights) for part in parts])


def _stack(
    searches: list[_Search], baseline: np.ndarray, columns: Sequence[ColumnModel], folds: Folds
) -> Dependence:
    rows, n_rows = Precomputed.from_matrix(_likelihoods(searches, baseline).T), folds.weights.sum()
    fit = fit_weights(rows, folds.held_out_weights(), PriorSolver.named())
    kept, alone = [], fit.weights[0] + _INDEPENDENT_ROWS / n_rows
    for search, own in zip(searches, _split(fit.weights, searches), strict=True):
        parts = (
            mixture._replace(proportions=share * mixture.proportions)
            for share, (mixture, _) in zip(own, search.candidates, strict=True)
        )
        arrays = [np.concatenate(part) for part in zip(*parts, strict=True)]
        if (large := arrays[0] >= _LEAST_ROWS / n_rows).any():
            kept.append((search, TableMixture(*(array[large] for array in arrays))))
    total = alone + sum(mixture.proportions.sum() for _, mixture in kept)
    layers = [search.layer(m._replace(proportions=m.proportions / total)) for search, m in kept]
    layers.insert(0, _independence(columns, alone / total))
    return Dependence(layers, fit.gap, fit.n_iter, fit.converged)
