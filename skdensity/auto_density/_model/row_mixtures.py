"""A mixture of one-dimensional normal distributions for each of many rows.

The rows have different numbers of normals, so all are kept in flat arrays, sorted by row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from ..._core.runtime import CHUNK_CELLS, row_chunks
from ..._distributions.truncated_normal import TruncatedNormal, log_phi

# Normals of one scale are merged if their means are within this share of it. Their mean and
# variance are kept, so that the error in a probability is about 1e-5. Less is slower.
_MERGED_WIDTH = 0.4
# Lighter normals are dropped.
_LEAST_WEIGHT = 1e-14
# A smaller probability may have lost its digits, and is summed again in logarithms.
_TINY = 1e-280
# `integrals` follows a normal over so many blocks to each side of its mean's. A block is one to two
# deviations long, and holds so many nodes of the density and so many values of the function.
_REACH, _N_NODES, _N_VALUES = 7, 6, 512


class RowMixtures(NamedTuple):
    """Row i has the normals from `starts[i]` to `starts[i + 1]`. Its weights may sum to under 1."""

    starts: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    scales: np.ndarray

    @classmethod
    def gathered(cls, n_rows: int, pieces: Iterable[tuple[np.ndarray, ...]]) -> RowMixtures:
        """Join pieces that each hold the arguments of `_merged`."""
        merged = [_merged(*piece) for piece in pieces]
        rows, *normals = map(np.concatenate, zip(*merged, strict=True))
        order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[order], np.arange(n_rows + 1))
        return cls(starts, *(part[order] for part in normals))

    @property
    def n_rows(self) -> int:
        """The number of mixtures."""
        return len(self.starts) - 1

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        state = {"weights": self.weights, "means": self.means, "scales": self.scales}
        return state if self.n_rows == 1 else state | {"starts": self.starts}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> RowMixtures:
        """Undo `to_state`."""
        starts = state.get("starts", np.array([0, len(state["weights"])]))
        return cls(starts, state["weights"], state["means"], state["scales"])

    def take(self, rows: np.ndarray) -> RowMixtures:
        """Return the mixtures of some rows."""
        normals, counts = self._normals_of(rows)
        return RowMixtures(np.r_[0, np.cumsum(counts)], *(part[normals] for part in self[1:]))

    def totals(self) -> np.ndarray:
        """Return the sum of each row's weights."""
        return self._by_row(self.weights)

    def divided_by(self, totals: np.ndarray) -> RowMixtures:
        """Divide each row's weights by a number."""
        return self._replace(weights=self.weights / np.repeat(totals, np.diff(self.starts)))

    def log_tail(self, y: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        """Return the log of the weight below `y[i]` in row `rows[i]`, or if `right` above it."""
        sign, sums = -1.0 if right else 1.0, np.zeros(len(y))
        for places, normals, counts in self._chunks(rows):
            z = sign * (np.repeat(y[places], counts) - self.means[normals]) / self.scales[normals]
            terms = self.weights[normals] * ndtr(z)
            sums[places] = np.add.reduceat(terms, np.cumsum(counts) - counts)
        result, tiny = np.log(np.maximum(sums, _TINY)), sums < _TINY
        result[tiny] = self._log_sum(lambda z, _: log_ndtr(sign * z[0]), y[None, tiny], rows[tiny])
        return np.asarray(result)

    def log_likelihood(self, lower: np.ndarray, upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log of the weight on each interval, or of the density if it is a point."""
        result, ends, point = np.empty(len(rows)), np.array([lower, upper]), lower == upper
        result[point] = self._log_sum(
            lambda z, scales: log_phi(z[0]) - np.log(scales), ends[:1, point], rows[point]
        )
        result[~point] = self._log_sum(
            lambda z, _: TruncatedNormal(*z).log_mass, ends[:, ~point], rows[~point]
        )
        return result

    def draw(self, rows: np.ndarray, rng: Any) -> np.ndarray:
        """Return a draw for each of `rows`."""
        through, u = (
            np.r_[0.0, np.cumsum(self.weights)],
            self.totals()[rows] * rng.random(len(rows)),
        )
        picks = np.searchsorted(through, through[self.starts[rows]] + u, side="right") - 1
        picks = picks.clip(self.starts[rows], self.starts[rows + 1] - 1)
        return np.asarray(self.means[picks] + self.scales[picks] * rng.standard_normal(len(rows)))

    def integrals(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the integrals (2, n) under each row's mixture of a `function` with two outputs.

        It may have jumps and kinks, which a Gauss-Hermite rule would step over. So the axis is cut
        into blocks, on which a normal density is nearly a polynomial. The function's integrals
        against polynomials are taken finely, but once for all the normals that meet a block.
        """
        nodes = (np.polynomial.legendre.leggauss(_N_NODES)[0] + 1) / 2
        fine = (np.arange(_N_VALUES) + 0.5) / _N_VALUES
        lagrange = np.vander(fine, _N_NODES) @ np.linalg.inv(np.vander(nodes)) / _N_VALUES
        lengths, result = 2 ** np.ceil(np.log2(self.scales)), np.empty((2, len(self.means)))
        offsets = np.arange(-_REACH, _REACH + 1)
        for length in np.unique(lengths):
            own = np.flatnonzero(lengths == length)
            homes = np.floor(self.means[own] / length)
            blocks = np.unique(np.unique(homes)[:, None] + offsets)
            table = np.empty((2, len(blocks), _N_NODES))
            for span in row_chunks(len(blocks), _N_VALUES):
                values = function((length * (blocks[span, None] + fine)).ravel())
                table[:, span] = values.reshape(2, -1, _N_VALUES) @ lagrange
            for span in row_chunks(len(own), len(offsets) * _N_NODES):
                ratios = length / self.scales[own[span], None]
                z = (homes[span] - self.means[own[span]] / length)[:, None]
                z = (z + (offsets[:, None] + nodes).ravel()) * ratios
                met = np.searchsorted(blocks, homes[span])[:, None] + offsets
                heights = np.exp(-0.5 * z * z)
                # Dividing by the rule's own total makes it exact for a constant.
                total = heights @ np.tile(lagrange.sum(axis=0), len(offsets))
                sums = np.einsum("ib,pib->pi", heights, table[:, met].reshape(2, *z.shape))
                result[:, own[span]] = sums / total
        return np.array([self._by_row(self.weights * each) for each in result])

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        rows = np.repeat(np.arange(self.n_rows), np.diff(self.starts))
        return np.bincount(rows, values, self.n_rows)

    def _normals_of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the normals of one row after another, and their numbers."""
        counts = self.starts[rows + 1] - self.starts[rows]
        shifts = self.starts[rows] + counts - np.cumsum(counts)
        return np.arange(counts.sum()) + np.repeat(shifts, counts), counts

    def _chunks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield some places in `rows` that have normals, and what `_normals_of` returns there."""
        counts = self.starts[rows + 1] - self.starts[rows]
        places = np.flatnonzero(counts)
        cuts = np.flatnonzero(np.diff(np.cumsum(counts[places]) // CHUNK_CELLS)) + 1
        for some in np.split(places, cuts) if len(places) else ():
            yield some, *self._normals_of(rows[some])

    def _log_sum(
        self, log_terms: Callable[..., np.ndarray], points: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Sum over each row's normals a function of the standardised `points` and the scales."""
        result = np.full(len(rows), -np.inf)
        for places, normals, counts in self._chunks(rows):
            scales, firsts = self.scales[normals], np.cumsum(counts) - counts
            z = (np.repeat(points[:, places], counts, axis=1) - self.means[normals]) / scales
            logs = log_terms(z, scales) + np.log(self.weights[normals])
            peaks = np.maximum(np.maximum.reduceat(logs, firsts), -1e300)
            sums = np.add.reduceat(np.exp(logs - np.repeat(peaks, counts)), firsts)
            with np.errstate(divide="ignore"):
                result[places] = peaks + np.log(sums)
        return result


def _merged(
    rows: np.ndarray, weights: np.ndarray, means: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the flat rows, weights, means and scales of fewer normals that do as well.

    Each of n groups has a row and a scale, and p `weights` and `means`.
    """
    n, p = means.shape
    cells = np.round((means - means.min(axis=1, keepdims=True)) / scales[:, None] / _MERGED_WIDTH)
    cells = np.where(cells.max(axis=1, keepdims=True) < p, cells, np.arange(p)).astype(np.intp)
    labels, shifts = (cells + p * np.arange(n)[:, None]).ravel(), means - means[:, :1]
    totals, first, second = (
        np.bincount(labels, terms.ravel())
        for terms in (weights, weights * shifts, weights * shifts * shifts)
    )
    kept = np.flatnonzero(totals > _LEAST_WEIGHT)
    group, totals, shifts = kept // p, totals[kept], first[kept] / totals[kept]
    spreads = np.maximum(second[kept] / totals - shifts**2, 0.0)
    return rows[group], totals, means[group, 0] + shifts, np.sqrt(scales[group] ** 2 + spreads)
