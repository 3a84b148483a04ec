"""The distribution of a table as a product of links, with a mixture to guide the sums over gaps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._core.runtime import single_threaded_blas, warn
from ...exceptions import ExtrapolationWarning
from .._model.conditional import ConditionalColumn
from .._model.density import TableDensity
from .links import ChainLink, distinct
from .orders import allowed_range
from .particles import Particles, Sampler
from .smoothing import as_distribution, smoothed

# The copies of a row with gaps: for a score or a draw, a mean, and a whole distribution. The error
# falls with their root or faster, and the time rises in proportion.
_FOR_A_SCORE, _FOR_A_MEAN, _FOR_A_DISTRIBUTION = 32, 64, 512
# Draws with `given` are picked from at least so many proposals, and from at most so many for each.
_FEWEST_PROPOSALS, _PROPOSALS_PER_DRAW = 2000, 30
# The heaviest proposals may lose this share of all the weight, so that none is picked twice.
_CLIPPED = 0.02
# An answer that rests on fewer effective copies than this gets a warning.
_FEWEST_EFFECTIVE = 10


def density_from_state(state: Mapping[str, Any]) -> TableDensity:
    """Undo the `to_state` of a mixture or of a chain."""
    mixture = TableDensity.from_state(state)
    if "links" not in state:
        return mixture
    return ChainDensity(mixture, [ChainLink.from_state(s, mixture.columns) for s in state["links"]])


@contextmanager
def orders_kept(density: TableDensity, X: np.ndarray) -> Iterator[None]:
    """Undo what the block does to those rows of `X` in which it breaks an order of a chain."""
    links = [link for link in getattr(density, "links", []) if link.orders]
    before = X.copy() if links else X
    yield
    broken = np.zeros(len(X), dtype=bool)
    for link in links:
        low, high = allowed_range(link.orders, X, link.column)
        broken |= (X[:, link.j] < low) | (X[:, link.j] > high)
    X[broken] = before[broken]


class ChainDensity(TableDensity):
    """Each column that varies has one of the `links`, in which it follows those before it."""

    def __init__(self, mixture: TableDensity, links: list[ChainLink]) -> None:
        super().__init__(mixture.columns, mixture.layers)
        self.mixture, self.links = mixture, links

    def to_state(self) -> dict[str, Any]:
        return {**super().to_state(), "links": [link.to_state() for link in self.links]}

    def log_density(self, X: np.ndarray) -> np.ndarray:
        values, penalties = self._located(X)
        return np.asarray(self._log_marginal(values) + penalties.sum(axis=1))

    def cell_log_densities(self, X: np.ndarray) -> np.ndarray:
        values, result = self._located(X)
        whole = self._log_marginal(values)
        for link in self.links:
            rows = np.flatnonzero(~np.isnan(values[:, link.j]))
            without = np.where(np.arange(X.shape[1]) == link.j, np.nan, values[rows])
            logs = whole[rows] - self._log_marginal(without)
            # The two sums have errors of their own, which must not make a probability exceed 1.
            has_mass = link.column.has_mass(values[rows, link.j])
            result[rows, link.j] += np.where(has_mass, np.minimum(logs, 0.0), logs)
        return np.where(np.isnan(X), np.nan, result)

    @single_threaded_blas()
    def fill(self, X: np.ndarray) -> np.ndarray:
        result, rows = self._with_constants(X), np.flatnonzero(np.isnan(X).any(axis=1))
        sampler = Sampler(self.links, self.mixture, _FOR_A_MEAN)
        for span, found in sampler.run(self._conditions(X[rows]), True):
            own = result[rows[span]]
            result[rows[span]] = np.where(np.isnan(own), self._expected(found, own), own)
        return result

    def _expected(self, found: Particles, X: np.ndarray) -> np.ndarray:
        """Return the means and the likeliest labels. One that another fixes is chosen given it."""
        result, fixed_by = X.copy(), {child: parent for parent, child in self._fixed_pairs()}
        for link in (link for link in self.links if np.isnan(X[:, link.j]).any()):
            x, weights, column = found.X[:, link.j], found.weights, link.column
            if not column.has_labels:
                result[:, link.j] = np.bincount(found.owners, weights * x.clip(*column.bulk))
                continue
            if (i := fixed_by.get(link.j)) is not None:
                weights = weights * np.where(found.X[:, i] == result[found.owners, i], 1, 1e-9)
            chances = np.zeros((len(X), link.width))
            np.add.at(chances, (found.owners, link.levels.codes(x)), weights)
            result[:, link.j] = column.atoms[chances.argmax(axis=1)]
        return result

    @single_threaded_blas()
    def sample(self, n_samples: int, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        row, sampler = self._conditions(given[None]), Sampler(self.links, self.mixture, 1, rng)
        is_given = ~np.isnan(row[0, [link.j for link in self.links]])
        draws = row.repeat(n_samples, axis=0)
        if (is_given[1:] > is_given[:-1]).any():
            draws = _resampled(sampler, row, n_samples, rng)
        for span, found in sampler.run(draws, True):
            draws[span] = found.X[found.starts]
        return self._with_constants(np.where(np.isnan(given), draws, given))

    @single_threaded_blas()
    def complete(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return `X` with one joint draw in each row's gaps."""
        result, rows = self._with_constants(X), np.flatnonzero(np.isnan(X).any(axis=1))
        draws = self._conditions(X[rows])
        for size, wanted in ((_FOR_A_SCORE, False), (1, True)):
            for span, found in Sampler(self.links, self.mixture, size, rng).run(draws, wanted):
                keys = found.log_weights + rng.gumbel(size=len(found.X))
                draws[span] = found.X[np.lexsort([-keys, found.owners])[found.starts]]
        result[rows] = np.where(np.isnan(result[rows]), draws, result[rows])
        return result

    @single_threaded_blas()
    def conditional(self, feature: int, X: np.ndarray) -> ConditionalColumn:
        link = next((link for link in self.links if link.j == feature), None)
        if link is None:
            return self.mixture.conditional(feature, X)
        sampler, pieces, n_unsure = Sampler(self.links, self.mixture, _FOR_A_DISTRIBUTION), [], 0
        for span, found in sampler.run(self._conditions(X), np.arange(X.shape[1]) == feature):
            owners, *rest = smoothed(link, found)
            pieces.append([owners + span.start, *rest])
            squares = np.bincount(found.owners, found.weights**2)
            n_unsure += (squares * _FEWEST_EFFECTIVE > 1).sum() * (not link.column.is_discrete)
        if n_unsure:
            _warn_of_few(f"The distribution of {n_unsure:,} row(s) is rough")
        return as_distribution(link, pieces, len(X))

    @single_threaded_blas()
    def _log_marginal(self, values: np.ndarray) -> np.ndarray:
        first, member = distinct(values)
        result, sampler = np.empty(len(first)), Sampler(self.links, self.mixture, _FOR_A_SCORE)
        for span, found in sampler.run(values[first], False, weigh_all=True):
            result[span] = found.log_totals
        return result[member]

    def _located(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest values that the columns can take, or NaN, and the cells' penalties."""
        cells = [column.locate(x) for column, x in zip(self.columns, X.T, strict=True)]
        return np.transpose([c.values for c in cells]), np.transpose([c.penalty for c in cells])

    def _conditions(self, X: np.ndarray) -> np.ndarray:
        return self._located(self._held(X))[0]

    def _with_constants(self, X: np.ndarray) -> np.ndarray:
        values = [column.atoms[0] if column.is_constant else np.nan for column in self.columns]
        return np.where(np.isnan(X), values, X)


def _resampled(sampler: Sampler, row: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Return `n` draws of the cells of `row` that come before its last given one."""
    pool, n_new, most = [], max(n, _FEWEST_PROPOSALS), _PROPOSALS_PER_DRAW * max(n, 1000)
    while n_new > 0:
        pool += [found for _, found in sampler.run(row.repeat(n_new, axis=0), False)]
        logs = np.concatenate([found.log_weights for found in pool])
        weights = np.exp(logs - logs.max())
        falling = np.sort(weights)[::-1]
        lost = falling.cumsum() - falling * np.arange(1, len(falling) + 1)
        cap = falling[np.searchsorted(lost, _CLIPPED * falling.sum()) - 1]
        n_distinct = np.minimum(weights, cap).sum() / cap
        lacking = max(n, 10 * _FEWEST_EFFECTIVE) / n_distinct - 1
        n_new = int(min(len(logs) * (lacking + 0.1) * (lacking > 0), most - len(logs)))
    weights = np.minimum(weights, cap) / np.minimum(weights, cap).sum()
    if (effective := 1 / (weights @ weights)) < max(n / 2, _FEWEST_EFFECTIVE):
        _warn_of_few(f"The draws repeat the cells of about {effective:,.0f} distinct row(s)")
    picks = np.searchsorted(weights.cumsum()[:-1], (np.arange(n) + rng.random()) / n)
    return np.vstack([found.X for found in pool])[rng.permutation(picks)]


def _warn_of_few(consequence: str) -> None:
    warn(
        f"{consequence}, because few rows of the chain agree with the given values. Check them, "
        'give fewer, or use dependence="mixture", which conditions exactly.',
        ExtrapolationWarning,
    )
