"""Equal rows merged into one, and the splits that give held-out predictions.

Equal rows are either *copies* of one observation, as after a join or a bootstrap, or *ties*:
separate observations that agree by chance, as counts with few features do. A copy on both sides of
a split would be predicted too well. Ties that all stay on one side would be predicted too badly,
since the rows that remain are just those that differ. So copies stay together, and ties do not.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._core.merging import sort_rows
from .._core.weights import are_counts

# Equal rows are ties if chance alone would give so many rows like them.
_EXPECTED_OF_TIES = 0.25
# Once so many rows are held out, further folds would cost a fit each and teach little.
_ENOUGH_HELD_OUT = 20_000
# The most models that are averaged in place of one fit to all the rows.
_MOST_AVERAGED = 10


class DistinctRows(NamedTuple):
    """The distinct rows of a table, in an order that depends on their values alone."""

    first: np.ndarray
    """The position in the table of each one's first occurrence."""
    member: np.ndarray
    """Which of them each row of the table is."""
    weights: np.ndarray
    observations: np.ndarray
    """How many separate observations each stands for: 1, unless it merges ties."""

    @property
    def effective_weights(self) -> np.ndarray:
        """The weights, scaled so that their total is the effective number of observations."""
        relative = self.weights / self.weights.max()
        return np.asarray(relative * relative.sum() / (relative @ (relative / self.observations)))

    def observed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return one of the `values` of these rows for each observation, and its weight."""
        weights = self.effective_weights
        if np.allclose(weights, self.observations, rtol=1e-9):
            return values, self.observations
        # Weights that are not whole cannot tell how often a value was seen, so the rows do.
        counts = np.ceil(self.observations * min(1, 1e6 / self.observations.sum())).astype(np.intp)
        return values.repeat(counts), (weights / counts).repeat(counts)


class Splits(NamedTuple):
    """The weights of each fit, and the rows that it holds out.

    The held-out *entries* of all fits stand one after another. A row that merges ties can be an
    entry of several. Weights are scaled so that their total is the effective number of rows.
    """

    training: np.ndarray
    """Of shape (n_fits, n_rows)."""
    final: np.ndarray
    """The fits whose average is the model."""
    rows: np.ndarray
    fits: np.ndarray
    weights: np.ndarray

    def held_out(self, fit: int) -> np.ndarray:
        """Return the entries that a fit holds out."""
        return np.flatnonzero(self.fits == fit)

    def restricted(self, kept: np.ndarray) -> Splits:
        """Return the folds of the rows that a mask keeps."""
        entries = kept[self.rows]
        rows = (np.cumsum(kept) - 1)[self.rows[entries]]
        return Splits(
            self.training[:, kept], self.final, rows, self.fits[entries], self.weights[entries]
        )

    def of_entries(self, n_folds: int = 5) -> Splits:
        """Return folds whose rows are these entries, for a model of their residuals."""
        n, (_, fits) = len(self.rows), np.unique(self.fits, return_inverse=True)
        if fits.max() < 2:
            fits = np.arange(n) % n_folds
        elif fits.max() >= n_folds:
            fits = fits * n_folds // (fits.max() + 1)
        every = np.arange(fits.max() + 1)
        training = (fits != every[:, None]) * self.weights
        return Splits(training, every, np.arange(n), fits, self.weights)


def distinct_rows(X: np.ndarray, y: np.ndarray, weights: np.ndarray) -> DistinctRows:
    """Merge the equal rows, and tell ties from copies. NaN equals NaN, and weights are positive."""
    columns = [np.where(np.isnan(x), np.inf, x) if np.isnan(x).any() else x for x in X.T]
    member, first = _classes([y, *columns])
    repeats = np.bincount(member, weights if are_counts(weights) else None).astype(np.float64)
    observations = np.ones(len(first))
    if repeats.max() > 1:
        shares = [_shares([column[first]], repeats) for column in (y, *columns)]
        pattern = _classes([column[first] for column in columns])[0]
        # Features that come with several targets repeat by chance, whatever their dependence.
        of_features = np.where(
            np.bincount(pattern)[pattern] > 1,
            np.bincount(pattern, repeats)[pattern] / repeats.sum(),
            np.prod(shares[1:], axis=0),
        )
        tied = repeats.sum() * of_features * shares[0] >= _EXPECTED_OF_TIES
        observations[tied] = repeats[tied]
    return DistinctRows(first, member, np.bincount(member, weights), observations)


def random_folds(distinct: DistinctRows, n_folds: int, rng: np.random.Generator) -> Splits:
    """Deal the observations into folds. The rows are in the order of their targets, so each run of
    `n_folds` rows goes to all the folds, and these have about the same targets."""
    n = len(distinct.first)
    runs = rng.permuted(np.tile(np.arange(n_folds), (-(-n // n_folds), 1)), axis=1).ravel()[:n]
    n_used = min(n_folds, int(np.ceil(n_folds * _ENOUGH_HELD_OUT / n)))
    shares = (runs == np.arange(n_used)[:, None]).astype(np.float64)
    if (tied := distinct.observations > 1).any():
        counts = distinct.observations[tied]
        dealt = rng.multinomial(counts.astype(np.int64), np.full(n_folds, 1 / n_folds))
        shares[:, tied] = dealt.T[:n_used] / counts
    if n_used == 1:
        shares *= rng.random(n) < 2 * _ENOUGH_HELD_OUT * n_folds / n
    return _folds(1 - shares, shares, distinct)


def split_masks(
    distinct: DistinctRows, splits: Iterable[tuple[np.ndarray, np.ndarray]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return a splitter's rows to fit and to hold out, as masks.

    Copies go where the first of them goes, and a row is held out only the first time.
    """
    member, n = distinct.member, len(distinct.member)
    leader = np.where(distinct.observations[member] > 1, np.arange(n), distinct.first[member])
    masks, unused = [], np.ones(n, dtype=bool)
    for split in splits:
        train, test = (np.bincount(part, minlength=n)[leader] > 0 for part in split)
        test &= unused
        if train.any() and test.any():
            unused &= ~test
            masks.append((train, test))
    return masks


def given_folds(
    distinct: DistinctRows, weights: np.ndarray, masks: list[tuple[np.ndarray, np.ndarray]]
) -> Splits:
    """Return the folds of `split_masks`."""
    shares = [[np.bincount(distinct.member, weights * mask) for mask in pair] for pair in masks]
    training, held = np.transpose(shares, (1, 0, 2)) / distinct.weights
    return _folds(training, held, distinct)


def _folds(training: np.ndarray, held: np.ndarray, distinct: DistinctRows) -> Splits:
    """Return folds from each row's shares in each split."""
    weights = distinct.effective_weights
    final, used = np.arange(len(training)), training.mean(axis=0)
    is_even = np.ptp(used) < 1e-9 and used[0] >= 0.75
    if len(training) > _MOST_AVERAGED or not (is_even or used.mean() > 0.95):
        training, final = np.vstack([training, np.ones(len(weights))]), final[-1:] + 1
    fits, rows = np.nonzero(held)
    return Splits(training * weights, final, rows, fits, held[fits, rows] * weights[rows])


def _classes(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's class of equal rows, and each class's first row."""
    order, starts = sort_rows(columns)
    member = np.empty(len(order), dtype=np.intp)
    member[order] = np.repeat(np.arange(len(starts)), np.diff(np.r_[starts, len(order)]))
    return member, np.minimum.reduceat(order, starts)


def _shares(columns: list[np.ndarray], repeats: np.ndarray) -> np.ndarray:
    """Return the share of all the rows that equal each row in these columns."""
    member = _classes(columns)[0]
    return np.bincount(member, repeats)[member] / repeats.sum()
