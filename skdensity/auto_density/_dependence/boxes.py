"""Normal mixtures observed through boxes: each coordinate of a row is a point or an interval.

The points are conditioned on exactly. With P the precision matrix, the other coordinates U then
have the covariance ``inv(P_UU)``, so a few gaps in a wide row cost little. What remains is the
probability of the intervals, taken one at a time, each given those before it:

- with one interval it is exact;
- with two or three, the earlier ones are integrated by Gauss-Hermite rules;
- with more, the distribution given the earlier ones is replaced by the normal one with the same
  moments, as Mendell and Elston did.

Each way multiplies conditional probabilities that sum to 1, so the probabilities of all boxes do.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr
from scipy.stats import qmc

from ..._core.runtime import row_chunks
from ..._distributions.truncated_normal import LOG_TWO_PI, TruncatedNormal, hermite_rule
from ..._mixtures import NormalMixture, invert, memberships_of

# The order of the Gauss-Hermite rule for correlations up to each limit. They keep the error of a
# probability near 1e-4, and cost the order, or its square, for each row and component.
_ORDERS = ((0.05, 0), (0.25, 4), (0.55, 7), (0.85, 14), (1.0, 48))
# Beside a row's likeliest component, those this much less likely get a low order, or no rule.
_LOG_MINOR_SHARE, _LOG_LEAST_SHARE = np.log(1e-2), np.log(1e-4)
_MOST_INTEGRATED, _MOST_POSITIONS = 3, 256
# A component's share of a conditional distribution, times the cube of its correlation with the
# intervals, is over ten times the error of taking it as normal. Below the first limit it is taken
# so, and below the second its rule has a lower order.
_LEAST_SKEW, _AMPLE_SKEW = 1e-3, 0.1
_CHUNK_CELLS = 2**18


class Box(NamedTuple):
    """The ends of each cell's interval, of shape (d, n). They are equal at a point."""

    lower: np.ndarray
    upper: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Box:
        """Return some of the rows."""
        return Box(self.lower[:, rows], self.upper[:, rows])

    def without(self, cells: np.ndarray) -> Box:
        """Return the rows with the marked cells missing."""
        return Box(np.where(cells, -np.inf, self.lower), np.where(cells, np.inf, self.upper))

    def is_missing(self) -> np.ndarray:
        """Mark the cells that cover their whole axis."""
        return np.isinf(self.lower) & np.isinf(self.upper)

    def has_cells(self) -> np.ndarray:
        """Mark the columns that some row has."""
        return np.asarray(~self.is_missing().all(axis=1))

    def is_interval(self) -> np.ndarray:
        """Mark the cells that are neither points nor missing."""
        return (self.lower < self.upper) & (np.isfinite(self.lower) | np.isfinite(self.upper))


class _GivenPoints(NamedTuple):
    """Rows with m cells that are not points, and each component's distribution of those."""

    rows: np.ndarray  # (n,)
    columns: np.ndarray  # (m, n)
    box: Box  # (m, n)
    log_densities: np.ndarray  # Of the points, (k, n).
    means: np.ndarray  # (k, m, n)
    covariances: np.ndarray  # (k, m, m, n or 1)


class MissingCells(NamedTuple):
    """Some cells, and for each component (k, cells) its share of the row and its two moments."""

    rows: np.ndarray
    columns: np.ndarray
    log_likelihood: np.ndarray  # Of the cell's row.
    shares: np.ndarray
    means: np.ndarray
    variances: np.ndarray


class BoxMixture:
    """A normal mixture, prepared for rows that are boxes. Its proportions need not sum to 1."""

    def __init__(self, mixture: NormalMixture) -> None:
        self.mixture, self.log_proportions = mixture, np.log(mixture.proportions)[:, None]
        roots = np.linalg.cholesky(mixture.covariances)
        self._whitening = np.linalg.inv(roots)
        self._log_dets = 2 * np.log(np.einsum("kdd->kd", roots)).sum(axis=1, keepdims=True)
        offsets = -self._whitening @ mixture.means[:, :, None]
        self._affine = np.concatenate(np.concatenate([self._whitening, offsets], axis=2))
        self.precisions = self._whitening.swapaxes(1, 2) @ self._whitening

    def log_likelihood(self, box: Box, integrate: bool = True) -> np.ndarray:
        """Return each row's log-likelihood. Without `integrate`, moments are always matched."""
        result, seen = np.empty(box.lower.shape[1]), box.has_cells()
        if not seen.any():
            return np.full(len(result), np.log(self.mixture.proportions.sum()))
        if not seen.all():
            return self._margin(seen).log_likelihood(Box(*(end[seen] for end in box)), integrate)
        for given in self._given_points(box):
            log_marginals = given.log_densities
            if given.box.is_interval().any():
                log_masses = _match_moments(given, update_all=False)[0]
                if integrate:
                    _integrate(given, log_masses, self.log_proportions)
                log_marginals = log_marginals + log_masses
            result[given.rows] = memberships_of(log_marginals, self.mixture.proportions)[1]
        return result

    def missing_cells(self, box: Box) -> Iterator[MissingCells]:
        """Yield what each component says of the missing cells, for some rows at a time."""
        for given in self._given_points(box):
            log_masses, means, variances = _match_moments(given, update_all=True)
            log_marginals = given.log_densities + log_masses
            shares, log_likelihood = memberships_of(log_marginals, self.mixture.proportions)
            place, row = np.nonzero(given.box.is_missing())
            moments = shares[:, row], means[:, place, row], variances[:, place, row]
            cells = given.rows[row], given.columns[place, row]
            yield MissingCells(*cells, log_likelihood[row], *moments)

    def normals_of(
        self, box: Box, column: int, log_totals: np.ndarray
    ) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield the distribution of a missing `column` in each row, for `RowMixtures.gathered`.

        The weights are shares of the likelihoods `log_totals`. Given intervals, a component is
        skewed, and where that matters it is split over positions within them.
        """
        needed = box.has_cells() | (np.arange(len(box.lower)) == column)
        if not needed.all():
            smaller = Box(*(end[needed] for end in box))
            yield from self._margin(needed).normals_of(smaller, needed[:column].sum(), log_totals)
            return
        for given in self._given_points(box):
            log_shares = self.log_proportions + given.log_densities - log_totals[given.rows]
            for row, log_weights, means, scales in _split_components(given, column, log_shares):
                yield given.rows[row], np.exp(log_weights), means, scales

    def given_row(self, box: Box) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the distribution of the missing cells of one row, as a larger normal mixture.

        Each component is split over positions within the row's intervals.
        The result holds the log weights (k, p), which sum to the row's likelihood, the means
        (k, m, p), and the Cholesky factors of the covariances (k, m, m).
        """
        given = next(self._given_points(box))
        interval = given.box.is_interval()[:, 0]
        order, q = np.argsort(~interval, kind="stable"), int(interval.sum())
        means = given.means[:, order, 0]
        roots = np.linalg.cholesky(given.covariances[..., 0][:, order[:, None], order])
        levels, log_weights = _positions(_ORDERS[-1][1], q)
        lower, upper = (end[order[:q], 0] - means[:, :q] for end in given.box)
        log_masses, standard = _walk(roots[:, :q, :q], lower, upper, levels)
        log_weights = self.log_proportions + given.log_densities + log_masses + log_weights
        return log_weights, means[:, q:, None] + roots[:, q:, :q] @ standard, roots[:, q:, q:]

    def _margin(self, kept: np.ndarray) -> BoxMixture:
        proportions, means, covariances = self.mixture
        return BoxMixture(
            NormalMixture(proportions, means[:, kept], covariances[:, kept][:, :, kept])
        )

    def _given_points(self, box: Box) -> Iterator[_GivenPoints]:
        (k, d), unknown = self.mixture.means.shape, box.lower < box.upper
        counts = unknown.sum(axis=0)
        for m in np.unique(counts):
            group = np.flatnonzero(counts == m)
            if m:
                # Rows with the same unknown cells share their inverses.
                group = group[np.lexsort(np.packbits(unknown[:, group], axis=0))]
            step = max(_CHUNK_CELLS // (k * max(d, m * m // 4)), 8)
            for start in range(0, len(group), step):
                rows = group[start : start + step]
                yield self._condition(box.take(rows), rows, unknown[:, rows], int(m))

    def _condition(self, box: Box, rows: np.ndarray, unknown: np.ndarray, m: int) -> _GivenPoints:
        centres, (d, n) = self.mixture.means, unknown.shape
        columns, each = np.nonzero(unknown.T)[1].reshape(n, m).T, np.arange(n)
        k, log_dets = len(centres), self._log_dets
        shifts, covariances = np.zeros((k, m, n)), np.zeros((k, 0, 0, 1))
        if m:
            deviations = np.where(unknown, 0.0, box.lower) - centres[:, :, None]
            deviations *= ~unknown
            new = np.r_[True, (columns[:, 1:] != columns[:, :-1]).any(axis=0)]
            pattern = columns[:, new]
            blocks = self.precisions[:, pattern[:, None], pattern]
            covariances, log_det = invert(blocks)
            if 1 < pattern.shape[1] < n:
                which = np.cumsum(new) - 1
                covariances, log_det = covariances.take(which, -1), log_det[:, which]
            pulls = (self.precisions @ deviations)[:, columns, each]
            if pattern.shape[1] == 1:
                shifts = -covariances[..., 0] @ pulls
            else:
                shifts = -np.einsum("kijn,kjn->kin", covariances, pulls)
            deviations[:, columns, each], log_dets = shifts, log_dets + log_det
            white = self._whitening @ deviations
        else:
            white = (self._affine @ np.vstack([box.lower, np.ones(n)])).reshape(k, d, n)
        distances = np.einsum("kdn,kdn->kn", white, white)
        return _GivenPoints(
            rows,
            columns,
            Box(box.lower[columns, each], box.upper[columns, each]),
            -0.5 * (distances + log_dets + (d - m) * LOG_TWO_PI),
            centres[:, columns] + shifts,
            covariances,
        )


def _match_moments(given: _GivenPoints, update_all: bool) -> tuple[np.ndarray, ...]:
    """Return the log probability of the intervals (k, n), and the cells' means and variances.

    Those are given all the intervals if `update_all`, and otherwise of no use.
    """
    (k, m, n), means = given.means.shape, given.means.copy()
    variances = np.einsum("kmmn->kmn", given.covariances) + np.zeros(n)
    log_masses, places = np.zeros((k, n)), np.flatnonzero(given.box.is_interval().any(axis=1))
    # Each interval lowers the covariance by the outer product of one of these with itself.
    updates = np.empty((len(places), k, m, n))
    for done, j in enumerate(places):
        later = slice(0 if update_all else j, m)
        scale = np.sqrt(np.maximum(variances[:, j], 1e-14))
        cell = TruncatedNormal(*((end[j] - means[:, j]) / scale for end in given.box))
        log_masses += cell.log_mass
        if j == places[-1] and not update_all:
            break
        lost = np.einsum("pkmn,pkn->kmn", updates[:done, :, later], updates[:done, :, j])
        slopes = (given.covariances[:, later, j] - lost) / scale[:, None]
        mean, variance = cell.moments()
        means[:, later] += slopes * mean[:, None]
        updates[done, :, later] = slopes * np.sqrt(1 - variance)[:, None]
        variances[:, later] -= updates[done, :, later] ** 2
    return log_masses, means, np.maximum(variances, 1e-14)


def _integrate(given: _GivenPoints, log_masses: np.ndarray, log_proportions: np.ndarray) -> None:
    """Replace the `log_masses` of rows with a few intervals by their values under quadrature."""
    interval = given.box.is_interval()
    counts, joint = interval.sum(axis=0), log_proportions + given.log_densities + log_masses
    for q in range(2, _MOST_INTEGRATED + 1):
        if not (counts == q).any():
            continue
        component, row = np.nonzero((counts == q) & (joint > joint.max(axis=0) + _LOG_LEAST_SHARE))
        places = np.nonzero(interval.T[row])[1].reshape(-1, q)
        roots, lower, upper = _factored(given, component, row, places)
        correlations = _correlations(roots, lower, upper)
        minor = joint[component, row] < joint.max(axis=0)[row] + _LOG_MINOR_SHARE
        correlations[minor] = np.minimum(correlations[minor], _ORDERS[2][0])
        for (least, _), (most, order) in itertools.pairwise(_ORDERS):
            chosen = np.flatnonzero((correlations > least) & (correlations <= most))
            levels, log_weights = _hermite_grid(order, q - 1)
            for span in row_chunks(len(chosen), len(log_weights)):
                pairs = chosen[span]
                terms = _walk(roots[pairs], lower[pairs], upper[pairs], levels)[0] + log_weights
                log_masses[component[pairs], row[pairs]] = logsumexp(terms, axis=1)


def _split_components(
    given: _GivenPoints, column: int, log_shares: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield, for pairs of a component and a row, the row and its normals for the missing `column`.

    Those are log weights and means (pairs, positions), and one scale for each pair.
    """
    log_masses, means, variances = _match_moments(given, update_all=True)
    place, interval = (given.columns == column).argmax(axis=0), given.box.is_interval()
    joint, counts = log_shares + log_masses, interval.sum(axis=0)
    whole = np.full(joint.shape, True)
    for q in np.unique(counts[counts > 0]):
        k, row = np.nonzero((counts == q) & (joint > np.log(_LEAST_SKEW)))
        places = np.c_[np.nonzero(interval.T[row])[1].reshape(-1, q), place[row]]
        roots, lower, upper = _factored(given, k, row, places)
        correlations = _correlations(roots, lower, upper)
        skews = np.exp(joint[k, row]) * correlations**3
        correlations = np.minimum(correlations, (skews / _AMPLE_SKEW) ** 0.25)
        skewed = skews > _LEAST_SKEW
        whole[k[skewed], row[skewed]] = False
        for (least, _), (most, order) in itertools.pairwise([(0.0, 0), *_ORDERS[1:]]):
            chosen = np.flatnonzero(skewed & (correlations > least) & (correlations <= most))
            levels, log_weights = _positions(order, q)
            for span in row_chunks(len(chosen), levels.size):
                own = chosen[span]
                terms, standard = _walk(roots[own, :q, :q], lower[own], upper[own], levels)
                terms += log_shares[k[own], row[own], None] + log_weights
                centres = given.means[k[own], place[row[own]], row[own], None]
                centres = centres + (roots[own, q:, :q] @ standard)[:, 0]
                yield row[own], terms, centres, roots[own, q, q]
    k, row = np.nonzero(whole)
    cell = k, place[row], row
    yield row, joint[k, row, None], means[cell][:, None], np.sqrt(variances[cell])


def _factored(
    given: _GivenPoints, components: np.ndarray, rows: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the arguments of `_walk` for the cells `places` of pairs of a component and a row."""
    k, n = components[:, None], rows[:, None]
    pattern = n[:, None] % given.covariances.shape[-1]
    covariances = given.covariances[k[:, None], places[:, :, None], places[:, None], pattern]
    lower, upper = (end[places, n] - given.means[k, places, n] for end in given.box)
    return np.linalg.cholesky(covariances), lower, upper


def _correlations(roots: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the greatest correlation of a cell with the positions within earlier intervals."""
    # A narrow interval leaves its coordinate little room to move the later ones.
    scales = np.einsum("pqq->pq", roots)
    spreads = np.minimum(((upper - lower) / scales) ** 2 / 12, 1.0)
    moved = ((np.tril(roots, -1) ** 2 * spreads[:, None]).sum(axis=2) / scales**2).max(axis=1)
    return np.asarray(np.sqrt(moved / (1 + moved)))


def _walk(
    roots: np.ndarray, lower: np.ndarray, upper: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pass through q intervals in turn, along p paths, as in Genz's separation of variables.

    `roots` (n, q, q) are Cholesky factors, and the ends (n, q) are measured from the means. A path
    takes the quantile `levels[j]` within interval j; the last interval needs none. Return the log
    probability of the intervals along each path (n, p), and the standard normal coordinates.
    """
    log_masses = np.zeros((len(roots), levels.shape[1]))
    standard = np.zeros((len(roots), *levels.shape))
    for j in range(roots.shape[1]):
        centre = (roots[:, j, None, :j] @ standard[:, :j])[:, 0] if j else 0.0
        ends = ((end[:, j, None] - centre) / roots[:, j, j, None] for end in (lower, upper))
        cell = TruncatedNormal(*ends)
        log_masses += cell.log_mass
        if j < len(levels):
            standard[:, j] = cell.quantile(levels[j])
    return log_masses, standard


@functools.cache
def _positions(order: int, q: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a rule as `_hermite_grid` does, but Sobol's points where a product is too large."""
    if q < _MOST_INTEGRATED:
        return _hermite_grid(order, q)
    n_points = min(2 ** int(np.log2(2 * order**2)), _MOST_POSITIONS)
    levels = qmc.Sobol(q, scramble=False).random(n_points).T + 0.5 / n_points
    return levels, np.full(n_points, -np.log(n_points))


@functools.cache
def _hermite_grid(order: int, q: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a product rule on the unit cube: its points (q, p), and its log weights."""
    nodes, weights = hermite_rule(order)
    index = np.array(list(itertools.product(range(order), repeat=q)), dtype=np.intp).T
    products = weights[index].prod(axis=0)
    kept = products > 1e-8 * products.max()
    return ndtr(nodes[index[:, kept]]), np.log(products[kept] / products[kept].sum())
