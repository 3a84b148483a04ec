"""Weighted completions of rows with gaps, by sequential importance sampling.

A chain gives a cell's distribution only from the cells before it. So a row's gaps are filled in the
chain's order, in several copies, and each copy is weighted by its likelihood over the chance with
which it was proposed. The weights sum to an estimate of the likelihood of the observed cells.

A cell is proposed by its link or, if cells after it are observed, also by the mixture, which knows
those. Levels are summed over exactly while the copies are few enough, and are then thinned as by
Fearnhead and Clifford. Numbers are proposed at evenly spread quantiles.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from .._model.density import TableDensity
from .links import ChainLink, distinct

# The share of the proposals that come from the link. They bound the weights where the mixture errs.
_LINK_SHARE = 0.25
# Their roots are the steps of the links' sequences of quantiles.
_PRIMES = [n for n in range(2, 200) if all(n % k for k in range(2, n))]


class Particles(NamedTuple):
    """Copies `X` of some rows, in the order of their `owners`, which are all of 0, 1, ..."""

    X: np.ndarray
    owners: np.ndarray
    log_weights: np.ndarray
    shares: np.ndarray
    """The part of its row's proposal that each stands for."""

    def take(self, rows: np.ndarray) -> Particles:
        """Return these copies."""
        return Particles(*(each[rows] for each in self))

    @property
    def starts(self) -> np.ndarray:
        """Where each row's copies start."""
        return np.flatnonzero(np.diff(self.owners, prepend=-1))

    @property
    def log_totals(self) -> np.ndarray:
        """The estimate of each row's log-likelihood."""
        return np.asarray(np.logaddexp.reduceat(self.log_weights, self.starts))

    @property
    def weights(self) -> np.ndarray:
        """The weights, scaled to sum to 1 in each row."""
        return np.asarray(np.exp(self.log_weights - self.log_totals[self.owners]))


class Sampler:
    """Makes about `size` copies of a row. Without `rng`, they depend on that row alone."""

    def __init__(
        self,
        links: Sequence[ChainLink],
        mixture: TableDensity,
        size: int,
        rng: np.random.Generator | None = None,
    ) -> None:
        self._links, self._mixture, self._size, self._rng = links, mixture, size, rng

    def run(
        self, X: np.ndarray, wanted: np.ndarray | bool, weigh_all: bool = False
    ) -> Iterator[tuple[slice, Particles]]:
        """Yield some rows at a time, and their copies, in which the `wanted` gaps are filled.

        Unless `weigh_all`, the weights lack the factor of the cells before a row's first gap.
        """
        order = [link.j for link in self._links]
        seen = ~np.isnan(X[:, order])
        later = _any_after(seen)
        needed = ~seen & (later | _any_after(~seen & np.broadcast_to(wanted, X.shape)[:, order], 0))
        weighed = seen & (weigh_all | (np.cumsum(~seen, axis=1) > 0))
        width = X.shape[1] + max((link.width for link in self._links), default=0)
        sizes = np.where(needed.any(axis=1), self._size, 1) * width
        cuts = np.r_[np.flatnonzero(np.diff(np.cumsum(sizes) // 2**20, prepend=-1)), len(X)]
        for span in map(slice, cuts[:-1], cuts[1:]):
            n = span.stop - span.start
            found = Particles(X[span].copy(), np.arange(n), np.zeros(n), np.ones(n))
            for t, link in enumerate(self._links):
                if len(rows := np.flatnonzero(weighed[span, t][found.owners])):
                    found.log_weights[rows] += link.log_likelihood(found.X[rows])
                if (own := needed[span, t][found.owners]).any():
                    step = self._fill_levels if link.has_levels else self._fill_numbers
                    new = step(link, found.take(own), later[span, t][found.owners[own]])
                    both = Particles(*map(np.concatenate, zip(found.take(~own), new, strict=True)))
                    found = both.take(np.argsort(both.owners, kind="stable"))
            yield span, found

    def _fill_levels(self, link: ChainLink, old: Particles, guided: np.ndarray) -> Particles:
        chances = link.chances(old.X, scored=self._rng is None)
        proposal, starts, width = chances.copy(), old.starts, link.width
        counts = np.diff(np.r_[starts, len(old.X)])
        is_exact = (counts * width <= self._size).repeat(counts)
        if guided.any():
            first, member = distinct(old.X[guided])
            theirs = self._mixture_chances(link, old.X[guided][first])[member]
            proposal[guided] += (1 - _LINK_SHARE) * (theirs - chances[guided])
        proposal *= old.shares[:, None]
        proposal /= np.add.reduceat(proposal.sum(axis=1), starts).repeat(counts)[:, None]
        inclusion = np.where(is_exact[:, None], chances > 0, np.minimum(self._size * proposal, 1))
        offsets = self._uniform(link, np.zeros(len(starts), dtype=np.intp))
        rows, codes = _systematic(inclusion, counts, offsets)
        new, kept = old.take(rows), inclusion[rows, codes]
        # A value that was never seen is too rare to matter in a sum.
        new.X[:, link.j] = link.column.atoms[codes]
        if self._rng is not None:
            new.X[:, link.j] = link.value_within(codes, self._uniform(link, codes))
        gains = np.log(np.maximum(chances[rows, codes], 1e-300) / kept)
        return new._replace(
            log_weights=new.log_weights + gains, shares=proposal[rows, codes] / kept
        )

    def _mixture_chances(self, link: ChainLink, X: np.ndarray) -> np.ndarray:
        atoms, result = link.column.atoms, np.empty((len(X), link.width))
        for span in row_chunks(len(X), self._mixture.n_components * 8 + link.width):
            found = self._mixture.conditional(link.j, X[span])
            rows = np.arange(len(found)).repeat(len(atoms))
            logs = found.log_mass(np.tile(atoms, len(found)), rows)
            result[span] = np.exp(logs).reshape(-1, len(atoms)) + 1e-300
        return np.asarray(result / result.sum(axis=1, keepdims=True))

    def _fill_numbers(self, link: ChainLink, old: Particles, guided: np.ndarray) -> Particles:
        counts = np.maximum(np.floor(self._size * old.shares + 0.501), 1).astype(np.intp)
        rows, own = np.arange(len(counts)).repeat(counts), link.numbers(old.X)
        places = _places(np.diff(np.r_[old.starts, len(counts)]))
        u = (_places(counts) + self._uniform(link, places)[rows]) / counts[rows]
        # Each proposal takes its share of the unit interval, and so has its own even quantiles.
        share = np.where(guided, _LINK_SHARE, 1.0)[rows]
        by_link, x = u < share, np.empty(len(rows))
        x[by_link] = own.quantile(u[by_link] / share[by_link], rows[by_link])
        log_ratios = np.zeros(len(rows))
        if len(mixed := np.flatnonzero(guided[rows])):
            levels = (u[mixed] - _LINK_SHARE) / (1 - _LINK_SHARE)
            x[mixed], theirs = self._by_mixture(link, old.X[rows[mixed]], levels, x[mixed])
            logs = own.log_likelihood(x[mixed], rows[mixed])
            proposed = np.logaddexp(logs + np.log(_LINK_SHARE), theirs + np.log1p(-_LINK_SHARE))
            logs = link.with_floor(logs, x[mixed]) if self._rng is None else logs
            log_ratios[mixed] = np.maximum(logs, -1e4) - np.maximum(proposed, -1e3)
        new = old.take(rows)
        new.X[:, link.j] = x if self._rng is None else link.column.as_drawn(x)
        log_weights = new.log_weights + log_ratios - np.log(counts[rows])
        return new._replace(log_weights=log_weights, shares=new.shares / counts[rows])

    def _by_mixture(
        self, link: ChainLink, X: np.ndarray, levels: np.ndarray, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Put the mixture's quantiles at positive `levels` in `x`, and add its log-likelihoods."""
        (first, member), logs, column = distinct(X), np.empty(len(X)), link.column
        for span in row_chunks(len(first), self._mixture.n_components * 8):
            found = self._mixture.conditional(link.j, X[first[span]])
            own = np.flatnonzero((member >= span.start) & (member < span.stop))
            drawn = own[levels[own] >= 0]
            u = levels[drawn].clip(1e-9, 1 - 1e-9)
            x[drawn] = found.quantile(u, member[drawn] - span.start, False)
            has_mass = column.has_mass(x[own])
            for part, method in (
                (own[has_mass], found.log_mass),
                (own[~has_mass], found.log_density),
            ):
                logs[part] = method(x[part], member[part] - span.start)
        return x, logs

    def _uniform(self, link: ChainLink, places: np.ndarray) -> np.ndarray:
        """Return random numbers, or else a Kronecker sequence that is the column's own."""
        if self._rng is not None:
            return self._rng.random(len(places)).clip(1e-9, 1 - 1e-9)
        step = np.sqrt(_PRIMES[self._links.index(link) % len(_PRIMES)])
        return np.asarray(((0.5 + places * step) % 1).clip(1e-3, 1 - 1e-3))


def _systematic(
    inclusion: np.ndarray, counts: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pick pairs of a copy and a level with these chances, evenly among a row's `counts` copies.

    Levels lead, or copies of equal shares would all pick the same quantile. The sums are of whole
    numbers, so that the rounding of other rows cannot enter.
    """
    sizes, unit = counts * inclusion.shape[1], 2**40
    codes, rows = np.divmod(_places(sizes), counts.repeat(sizes))
    rows += (counts.cumsum() - counts).repeat(sizes)
    steps = np.ceil(inclusion[rows, codes] * unit).astype(np.int64)
    before = steps.cumsum() - steps
    before += ((offsets * unit).astype(np.int64) - before[sizes.cumsum() - sizes]).repeat(sizes)
    picked = (before + steps) // unit > before // unit
    return rows[picked], codes[picked]


def _places(counts: np.ndarray) -> np.ndarray:
    """Return 0, 1, ... within each of the runs of these lengths."""
    return np.asarray(np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts))


def _any_after(marks: np.ndarray, distance: int = 1) -> np.ndarray:
    """Tell whether a row has a mark at least `distance`, which is 0 or 1, after each place."""
    return np.asarray(np.cumsum(marks[:, ::-1], axis=1)[:, ::-1] > distance * marks)
