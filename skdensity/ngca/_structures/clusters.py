"""The search for directions that show groups.

Mixtures with one shared covariance are fitted from partitions of several kinds, since no one kind
finds all groups: k-means on the standardised columns, on the whitened rows, and on the directions
that pursuit finds most bimodal. The best mixture that passes the test of groups gives the
significant axes, and the search goes on in what they leave. If none passes, each column and each
principal component is tested on its own, by `valleys`.

Where more axes are wanted than pass, they come from an average of all the mixtures' covariances
between groups, plus a share of the root of the columns' correlation matrix. So faint groups are
still shown, and without any the axes tend to the principal components.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._dimension_test import count_leading, significance_threshold
from .._limits import check_n_components
from .._linear_algebra import complement, orthonormalise
from .._pursuit.ascent import climb
from .._pursuit.contrasts import GROUP_CONTRASTS
from .._refinement.density_selection import select_signal_density
from .._refinement.signal_density import SignalDensity
from .._subsample import WhitenedRows
from .group_test import axes_with_groups, unimodal_gain
from .protocol import TestedAxis
from .tied_mixture import TiedMixture, fit_tied_mixtures, k_means
from .valleys import groups_along

# The constants were set on the tables for tuning in `benchmarks/data/labelled_tables.py`.
# The numbers of groups tried in the first search, and in later ones. Each costs a round of fits.
_FIRST_COUNTS, _LATER_COUNTS = (2, 3, 4, 6, 9), (2, 3)
# Means may also differ in only so many principal components, which suits few rows per column.
_WIDTHS = (2, 4, 8)
# The cost of one coordinate of a group's mean, in nats. A higher one keeps to the leading principal
# components more often, and so misses faint groups in directions of small variance.
_PARAMETER_COST = 3.0
# A mixture that is this many nats per row behind the best has 1/e of its weight in the average. A
# higher temperature hedges more, and blurs the best.
_TEMPERATURE = 0.1
# The variance between groups that the first principal component is credited with in that average.
# A higher one stays closer to PCA where groups are faint, for better and for worse.
_PRINCIPAL_SHARE = 0.15
# That average is divided by this power of the variance that a direction has with the wild rows back
# in. A higher one keeps them from crushing a picture more surely, and gives up more of its groups.
_WILD_POWER = 1 / 3
# The best mixtures of each number of groups are tested. More of them cost time and false alarms.
_N_TESTED = 2
# A column counts as used up once the axes found leave less than this share of its spread.
_LEAST_LEFT = 1e-3


class ClusterSearch:
    """Finds axes with groups, on rows without wild ones.

    `rows.white @ loadings` is the columns, in any units. With the wild rows, `rows.white` would
    have the covariance `root.T @ root`.
    """

    def __init__(
        self,
        rows: WhitenedRows,
        loadings: np.ndarray,
        root: np.ndarray,
        alpha: float,
        rng: np.random.Generator,
        bar: Any,
    ) -> None:
        self.rows, self._alpha, self._rng, self._bar = rows, alpha, rng, bar
        loadings = np.linalg.solve(rows.root, loadings)
        self._loadings = loadings / np.linalg.norm(loadings, axis=0)
        self._root = root @ rows.root
        self._rank = rank = len(loadings)
        self._axes = np.zeros((0, rank))
        self._tests: list[tuple[float, float]] = []  # Each axis's value and threshold.
        self._average = np.zeros((rank, rank))
        self._exhausted, self.can_refine = False, True

    def count_significant(self, most: float = math.inf) -> int:
        """Search until no more groups are found, or `most` axes, and return how many there are."""
        while len(self._axes) < min(most, self._rank) and not self._exhausted:
            check_n_components(len(self._axes))
            self._search()
        return len(self._axes)

    def axes(self, size: int) -> list[TestedAxis]:
        """Return `size` axes: those with groups, and then those that come nearest to having any."""
        self.count_significant(size)
        rest = complement(self._axes)
        _, spreads, rotation = np.linalg.svd(self._root @ rest.T, full_matrices=False)
        shrunk = np.maximum(spreads, 1)[:, None] ** -_WILD_POWER * rotation @ rest
        further = np.linalg.eigh(shrunk @ self._average @ shrunk.T)[1].T[::-1] @ shrunk
        between = ((self._axes @ self._average) * self._axes).sum(axis=1)
        kept = np.sort(np.argsort(-between, kind="stable")[:size])
        basis = self.rows.from_sample(np.vstack([self._axes[kept], further])[:size])
        tests = [self._tests[k] for k in kept]
        tests += [(0.0, self._threshold(k)) for k in range(len(kept), size)]
        return [TestedAxis(axis, *test) for axis, test in zip(basis, tests, strict=True)]

    def density(self, basis: np.ndarray) -> SignalDensity:
        """Return the density that the criterion prefers, which for groups is a mixture."""
        return select_signal_density(basis, self.rows.sample)

    def _threshold(self, n_earlier: int) -> float:
        return significance_threshold(len(self.rows.sample), self._rank, n_earlier, self._alpha)

    def _search(self) -> None:
        """Fit mixtures in the directions that are left, and keep the axes of one that passes."""
        n_found, rest = len(self._axes), complement(self._axes)
        rotation, spreads, _ = np.linalg.svd(rest @ self._loadings, full_matrices=False)
        principal = rotation.T @ rest
        data = (principal @ self.rows.sample.T).astype(np.float32)
        # A column that is constant but for the wild rows has no spread here.
        spreads *= data.std(axis=1)
        fits = self._fit_mixtures(data, spreads, _LATER_COUNTS if n_found else _FIRST_COUNTS)
        if not n_found:
            self._average = principal.T @ _average_scatter(fits, spreads) @ principal
        self._bar.update()
        tested: list[int] = []
        for _, mixture in fits:
            tested.append(len(mixture.means))
            if tested.count(tested[-1]) <= _N_TESTED and self._keep(mixture, data, principal):
                return
        self._exhausted = not self._search_columns(data, principal)

    def _keep(self, mixture: TiedMixture, data: np.ndarray, principal: np.ndarray) -> bool:
        """Keep the mixture's significant axes, and tell whether it has any."""
        axes, values = axes_with_groups(mixture, data, self._alpha)
        thresholds = [self._threshold(len(self._axes) + k) for k in range(len(axes))]
        count = count_leading(values > thresholds)
        self._axes = np.vstack([self._axes, axes[:count] @ principal])
        self._tests += zip(values[:count], thresholds, strict=False)
        return count > 0

    def _search_columns(self, data: np.ndarray, principal: np.ndarray) -> bool:
        """Look for groups in what is left of each column, and in each principal component."""
        columns = (principal @ self._loadings).T
        columns = columns[np.linalg.norm(columns, axis=1) > _LEAST_LEFT]
        directions = orthonormalise(np.vstack([columns, np.eye(len(data))])[:, None])[:, 0]
        found = groups_along(directions.astype(data.dtype), data, self._alpha)
        if found is None:
            return False
        # Other columns may cancel some of this one's noise, if there are rows enough to tell.
        (mixture,) = fit_tied_mixtures(data, found.memberships[None], np.array([len(data)]), 3, 0.0)
        if not self._keep(mixture, data, principal):
            self._axes = np.vstack([self._axes, found.axis.direction @ principal])
            self._tests.append(found.axis[1:])
            self.can_refine = False
        return True

    def _fit_mixtures(
        self, data: np.ndarray, spreads: np.ndarray, counts: tuple[int, ...]
    ) -> list[tuple[float, TiedMixture]]:
        """Return mixtures of the principal components `data`, the best first, with their criteria.

        The criterion is the gain, less a cost for the means and what skew and tails would gain.
        """
        (dimension, n_rows), rng = data.shape, self._rng
        bimodal = self._bimodal_directions(data) @ data
        standardised = data * spreads[:, None].astype(data.dtype)
        narrow = [width for width in _WIDTHS if width < dimension]
        widths = np.array([*narrow, *[dimension] * 3])
        fits = []
        for count in (count for count in counts if count == 2 or 10 * count <= n_rows):
            plain = k_means(standardised, count, rng)
            starts = [plain] * (len(narrow) + 1)
            starts += [k_means(bimodal[: (count + 1) // 2], count, rng), k_means(data, count, rng)]
            mixtures = fit_tied_mixtures(data, np.array(starts), widths, 15)
            # EM can trade the groups of k-means for skew, so they also compete as they are.
            mixtures += fit_tied_mixtures(data, plain[None], widths[-1:], 1)
            costs = _PARAMETER_COST * (count - 1) * np.append(widths, dimension) / n_rows
            costs += [sum(map(unimodal_gain, fit.axes()[1][:2] @ data)) for fit in mixtures]
            fits += [(fit.gain - cost, fit) for fit, cost in zip(mixtures, costs, strict=True)]
        return sorted(fits, key=lambda fit: -fit[0])

    def _bimodal_directions(self, data: np.ndarray) -> np.ndarray:
        """Return a few orthonormal directions that split the rows in two, the best first."""
        dimension, n_rows = data.shape
        if dimension == 1:
            return np.ones((1, 1), data.dtype)
        # Noise has more high peaks as the rows fall below the square of the dimension.
        n_starts = round(5 + 10 * min(dimension**2 / n_rows, 2))
        starts = self._rng.standard_normal((len(GROUP_CONTRASTS), n_starts, 1, dimension))
        ends = np.vstack(
            [climb(data, *task, 24) for task in zip(starts, GROUP_CONTRASTS, strict=True)]
        )
        above = ends[:, 0] @ data > 0
        halves = np.stack([above, ~above], axis=1).astype(data.dtype)
        splits = fit_tied_mixtures(data, halves, np.full(len(halves), dimension), 6)
        chosen = np.zeros((0, dimension))
        for split in sorted(splits, key=lambda split: -split.gain):
            axis = split.axes()[1]
            if len(chosen) < 4 and np.linalg.norm(axis @ chosen.T) < 0.8:
                chosen = orthonormalise(np.vstack([chosen, axis]))
        return chosen.astype(data.dtype)


def _average_scatter(fits: list[tuple[float, TiedMixture]], spreads: np.ndarray) -> np.ndarray:
    """Average the covariances between groups, and add the principal components' share."""
    weights = np.exp((np.array([value for value, _ in fits]) - fits[0][0]) / _TEMPERATURE)
    scatter = _PRINCIPAL_SHARE * np.diag(spreads / (spreads.max() + 1e-300))
    for weight, (_, mixture) in zip(weights / weights.sum(), fits, strict=True):
        between, axes = mixture.axes()
        scatter += weight * (axes.T * between) @ axes
    return scatter
