"""The search for directions in which a few rows stand out.

A set of m among n whitened rows lies furthest from the others along its own mean μ. The share of
the variance there that lies between the set and the rest is b = |μ|² m / (n - m). If the rows are
normal in d dimensions, b has the Beta(d/2, (n - d - 1)/2) distribution for any one set. So the test
gives each of the C(n, m) sets its share of the level, and holds however hard the search tries.

The non-Gaussianity is -½ log(1 - b) - log C(n, m) / n: the log-likelihood per row above the
normal's, of a mixture in which that set is one group.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln

from .._limits import check_n_components
from .._linear_algebra import complement, orthonormalise
from .._pursuit.ascent import climb
from .._pursuit.contrasts import OUTLIER_CONTRASTS
from .._refinement.density_selection import fit_block, product_density
from .._refinement.signal_density import SignalDensity
from .._subsample import WhitenedRows
from .protocol import TestedAxis
from .tails import log_beta_tail

# The largest share of rows that is "a few". A larger one also finds small clusters, and more skew.
_MAX_SHARE = 0.1
# Starts of each kind: far rows, axes of high kurtosis, and random directions. More of them find
# fainter sets, and take longer.
_N_STARTS = 6
# How many further significant axes are sought before the most outlying are chosen. More of them
# miss fewer lone rows behind large sets, and cost a search each.
_N_SPARE_AXES = 8
# How many axes that were not kept as significant still help to rank the rows. More of them catch
# more faint sets, and dilute each.
_N_RUNNERS_UP = 2


class OutlierSearch:
    """Finds one set of outlying rows at a time, in the directions that earlier sets leave."""

    can_refine = True

    def __init__(
        self, rows: WhitenedRows, alpha: float, rng: np.random.Generator, bar: Any
    ) -> None:
        self.rows, self._alpha, self._rng, self._bar = rows, alpha, rng, bar
        self._n_rows, self._rank = n_rows, _ = rows.white.shape
        self._found: list[TestedAxis] = []
        # The sizes of set that are tried: every small one, and larger ones 10% apart.
        most = max(1, int(_MAX_SHARE * n_rows))
        sizes = np.unique(np.geomspace(1, most, 1 + int(10 * math.log(most))).round())
        self._sizes = sizes.astype(int)
        self._log_sets = gammaln(n_rows + 1) - gammaln(sizes + 1) - gammaln(n_rows - sizes + 1)
        # The level is shared among the sizes, and the smaller get more.
        shares = 1 / np.arange(1, len(sizes) + 1)
        self._log_levels = np.log(alpha * shares / shares.sum()) - self._log_sets

    def count_significant(self, most: float = math.inf) -> int:
        """Add axes until one fails the test or `most` are found, and return how many passed."""
        while len(self._found) < min(most, self._rank) and self._all_significant():
            check_n_components(len(self._found) - _N_SPARE_AXES * (most < math.inf))
            self._add_axis()
        return sum(axis.is_significant for axis in self._found)

    def axes(self, size: int) -> list[TestedAxis]:
        """Return the `size` axes whose rows lie furthest out, the significant ones first."""
        count = self.count_significant(size + _N_SPARE_AXES)
        while len(self._found) < size:
            self._add_axis()
        if count <= size:
            return self._found[:size]
        fourth = [((self.rows.white @ axis.direction) ** 4).sum() for axis in self._found[:count]]
        return [self._found[index] for index in sorted(np.argsort(fourth)[-size:])]

    def runners_up(self, kept: np.ndarray) -> np.ndarray:
        """Return the best axes found outside the span of `kept`, made orthogonal to it."""
        while len(self._found) < min(len(kept) + _N_RUNNERS_UP, self._rank):
            self._add_axis()
        found = np.array([axis.direction for axis in self._found])
        inside = np.linalg.norm(found @ kept.T, axis=1)
        others = found[np.sort(np.argsort(inside, kind="stable")[: len(found) - len(kept)])]
        return orthonormalise(np.vstack([kept, others[:_N_RUNNERS_UP]]))[len(kept) :]

    def density(self, basis: np.ndarray) -> SignalDensity:
        """Return one density for each axis, since each has outliers of its own."""
        return product_density([fit_block(axis[None], self.rows.sample) for axis in basis])

    def _all_significant(self) -> bool:
        return all(axis.is_significant for axis in self._found)

    def _add_axis(self) -> None:
        rest = complement(np.reshape([axis.direction for axis in self._found], (-1, self._rank)))
        directions = self._starts(rest)
        # Each step takes the best set along a direction, and then the best direction for that set.
        for n_kept in (16, 8, 8, 4, 2, 1):
            means, margins = map(
                np.array, zip(*(self._best_set(w, rest) for w in directions), strict=True)
            )
            order = np.argsort(-margins, kind="stable")[:n_kept]
            directions = orthonormalise(means[order, None])[:, 0]
        self._found.append(self._test(directions[0], len(rest)))
        self._bar.update()

    def _starts(self, rest: np.ndarray) -> np.ndarray:
        """Return unit directions within the span of `rest`, towards rows that may stand out."""
        rows = self.rows
        known = complement(rest)
        squares = np.einsum("nd,nd->n", rows.white, rows.white)
        squares -= ((rows.white @ known.T) ** 2).sum(axis=1)
        furthest = rows.white[np.argsort(-squares, kind="stable")[:_N_STARTS]] @ rest.T
        data = (rest @ rows.root @ rows.picked.T - (rest @ rows.root @ rows.mean)[:, None]).astype(
            np.float32
        )
        weighted = data * (data * data).sum(axis=0)
        # The axes of invariant coordinate selection, and the direction of multivariate skewness.
        kurtic = np.linalg.eigh(weighted @ data.T)[1].T[-_N_STARTS // 2 :]
        starts = np.vstack([furthest, kurtic, -kurtic, weighted.mean(axis=1)]) + 1e-12
        random = self._rng.standard_normal((2 * _N_STARTS, len(rest)))
        ends = [
            climb(data, np.vstack([starts[len(furthest) :], random])[:, None], contrast, 16)[:, 0]
            for contrast in OUTLIER_CONTRASTS * (len(rest) > 1)
        ]
        return orthonormalise(np.vstack([starts, *ends])[:, None])[:, 0] @ rest

    def _margins(
        self, scores: np.ndarray, dimension: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows with the highest scores, and for each size b / (1 - b) and its evidence.

        The evidence is the logarithm of the set's level over its p-value.
        """
        sizes, n_rows = self._sizes, self._n_rows
        top = np.argpartition(-scores, sizes[-1] - 1)[: sizes[-1]]
        top = top[np.argsort(-scores[top], kind="stable")]
        between = np.cumsum(scores[top])[sizes - 1] ** 2 / (sizes * (n_rows - sizes))
        # The floor is the rounding of whitened rows.
        odds = between / np.maximum(1 - between, 1e-6)
        return top, odds, self._log_levels - self._log_tail(odds, dimension)

    def _log_tail(self, odds: np.ndarray, dimension: int) -> np.ndarray:
        # Each axis found has used up a degree of freedom of the rows too.
        return log_beta_tail(odds, dimension / 2, max(self._n_rows - self._rank - 1, 1e-3) / 2)

    def _best_set(self, direction: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the mean of the best set along `direction`, within `rest`, and its evidence."""
        top, _, margins = self._margins(self.rows.white @ direction, len(rest))
        mean = self.rows.white[top[: self._sizes[margins.argmax()]]].mean(axis=0)
        return mean @ rest.T @ rest, margins.max()

    def _test(self, direction: np.ndarray, dimension: int) -> TestedAxis:
        _, odds, margins = self._margins(self.rows.white @ direction, dimension)
        best = margins.argmax()

        def shortfall(gain: float) -> float:
            return float(self._log_tail(np.expm1(2 * gain), dimension) - self._log_levels[best])

        needed = brentq(shortfall, 0, 20) if shortfall(20) < 0 else 20.0
        cost = self._log_sets[best] / self._n_rows
        value, threshold = max(math.log1p(odds[best]) / 2 - cost, 0.0), max(needed - cost, 0.0)
        # The test stops at the first axis that fails.
        return TestedAxis(
            direction, value if self._all_significant() else min(value, threshold), threshold
        )
