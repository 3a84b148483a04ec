"""The probability that some normal coordinates lie in their intervals, and what that tells.

The intervals are taken one at a time, each given those before it:

- with one interval the probability is exact;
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
from ..._distributions.truncated_normal import TruncatedNormal, hermite_rule

MOST_INTEGRATED = 3
# The order of the Gauss-Hermite rule for correlations up to each limit. They keep the error of a
# probability near 1e-4, and cost the order, or its square, for each row and component.
_ORDERS = ((0.05, 0), (0.25, 4), (0.55, 7), (0.85, 14), (1.0, 48))
_MOST_POSITIONS = 256
# So many intervals are taken before one matrix product accounts for them all.
_BLOCK = 16
# Beside a row's likeliest component, those this much less likely get a low order, or no rule.
_LOG_MINOR_SHARE, _LOG_LEAST_SHARE = np.log(1e-2), np.log(1e-4)
# A component's share of a conditional distribution, times the cube of its correlation with the
# intervals, is over ten times the error of taking it as normal. Below the first limit it is taken
# so, and below the second its rule has a lower order.
_LEAST_SKEW, _AMPLE_SKEW = 3e-4, 0.03


class Box(NamedTuple):
    """The ends of each cell's interval, of shape (d, n). They are equal at a point."""

    lower: np.ndarray
    upper: np.ndarray

    def take(self, rows: np.ndarray | slice) -> Box:
        """Return some of the rows."""
        return Box(self.lower[:, rows], self.upper[:, rows])

    def is_missing(self) -> np.ndarray:
        """Mark the cells that cover their whole axis."""
        return np.isinf(self.lower) & np.isinf(self.upper)

    def has_cells(self) -> np.ndarray:
        """Mark the columns that some row has."""
        return np.asarray(~self.is_missing().all(axis=1))

    def is_interval(self) -> np.ndarray:
        """Mark the cells that are neither points nor missing."""
        return (self.lower < self.upper) & (np.isfinite(self.lower) | np.isfinite(self.upper))


class UnknownCells(NamedTuple):
    """In each of n rows, m cells that are not points, and each component's distribution of them."""

    box: Box  # (m, n)
    means: np.ndarray  # (k, m, n)
    covariances: np.ndarray  # (k, m, m, n or 1)


class MatchedMoments(NamedTuple):
    """The log probability of the intervals (k, n), and the cells' moments given them (k, m, n)."""

    log_masses: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    updates: np.ndarray
    """Each of p intervals lowered the covariance by the outer square of one of (k, n, p, m)."""
    steps: np.ndarray
    """Each cell's mean and variance just before its own interval was taken, and just after."""

    def without_own_interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's mean and variance given the other intervals alone.

        An interval acted as a normal factor, which is divided out, as in expectation propagation.
        """
        mean, variance, new_mean, new_variance = self.steps
        gained = 1 / new_variance - 1 / variance
        left = 1 / np.maximum(1 / self.variances - gained, 1 / variance)
        pull = gained * (self.means - new_mean) - (new_mean - mean) / variance
        return self.means + left * pull, left


def match_moments(cells: UnknownCells, update_all: bool = True) -> MatchedMoments:
    """Take the intervals in turn. Without `update_all`, only their probability is of use.

    This is a Cholesky factorisation in which each step removes a part of a cell's variance. The
    pairs of a component and a row run along the last axes, where NumPy's loops are fast.
    """
    (k, m, n), means = cells.means.shape, cells.means.swapaxes(0, 1).copy()
    variances = np.einsum("kmmn->mkn", cells.covariances) + np.zeros((m, k, n))
    log_masses, places = np.zeros((k, n)), np.flatnonzero(cells.box.is_interval().any(axis=1))
    updates, steps = np.empty((k, n, len(places), m)), np.ones((4, m * update_all, k, n))
    for start in range(0, len(places), _BLOCK):
        block = places[start : start + _BLOCK]
        first = 0 if update_all else block[0]
        panel = np.empty((len(block), m - first, k, n))
        panel[:] = cells.covariances[:, block, first:].transpose(1, 2, 0, 3)
        if start:
            before = updates[:, :, :start]
            panel -= (before[..., block].swapaxes(2, 3) @ before[..., first:]).transpose(2, 3, 0, 1)
        for i, j in enumerate(block):
            scale = np.sqrt(np.maximum(variances[j], 1e-14))
            cell = TruncatedNormal(*((end[j] - means[j]) / scale for end in cells.box))
            log_masses += cell.log_mass
            if j == places[-1] and not update_all:
                break
            mean, variance = cell.moments()
            if update_all:
                # A smaller variance would leave no digits to `without_own_interval`.
                variance = np.maximum(variance, 1e-6)
                steps[:, j] = means[j], scale**2, means[j] + scale * mean, scale**2 * variance
            later = 0 if update_all else j
            own = panel[i, later - first :]
            if i:
                own -= np.einsum("pmkn,pkn->mkn", panel[:i, later - first :], panel[:i, j - first])
            means[later:] += own * (mean / scale)
            own *= np.sqrt(1 - variance) / scale
            variances[later:] -= own**2
        if update_all or block[-1] != places[-1]:
            updates[:, :, start : start + _BLOCK, first:] = panel.transpose(2, 3, 0, 1)
    variances = np.maximum(variances, 1e-20).swapaxes(0, 1)
    return MatchedMoments(
        log_masses, means.swapaxes(0, 1), variances, updates, steps.swapaxes(1, 2)
    )


def integrate(cells: UnknownCells, log_masses: np.ndarray, log_shares: np.ndarray) -> None:
    """Replace the `log_masses` of rows with a few intervals by their values under quadrature.

    The effort follows `log_shares`: each component's likelihood over the highest in its row.
    """
    interval = cells.box.is_interval()
    counts = interval.sum(axis=0)
    for q in range(2, MOST_INTEGRATED + 1):
        if not (counts == q).any():
            continue
        component, row = np.nonzero((counts == q) & (log_shares > _LOG_LEAST_SHARE))
        places = np.nonzero(interval.T[row])[1].reshape(-1, q)
        roots, lower, upper = _factored(cells, component, row, places)
        correlations = _correlations(roots, lower, upper)
        minor = log_shares[component, row] < _LOG_MINOR_SHARE
        correlations[minor] = np.minimum(correlations[minor], _ORDERS[2][0])
        for (least, _), (most, order) in itertools.pairwise(_ORDERS):
            chosen = np.flatnonzero((correlations > least) & (correlations <= most))
            levels, log_weights = _hermite_grid(order, q - 1)
            for span in row_chunks(len(chosen), len(log_weights)):
                pairs = chosen[span]
                terms = _walk(roots[pairs], lower[pairs], upper[pairs], levels)[0] + log_weights
                log_masses[component[pairs], row[pairs]] = logsumexp(terms, axis=1)


def split_components(
    cells: UnknownCells, place: np.ndarray, log_shares: np.ndarray
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield, for pairs of a component and a row, the row and the normals of its cell `place`.

    Those are log weights and means (pairs, positions), and one scale for each pair. Given
    intervals a component is skewed, and where that matters it is split over positions within them.
    """
    matched, interval = match_moments(cells), cells.box.is_interval()
    joint, counts = log_shares + matched.log_masses, interval.sum(axis=0)
    whole = np.full(joint.shape, True)
    for q in np.unique(counts[counts > 0]):
        k, row = np.nonzero((counts == q) & (joint > np.log(_LEAST_SKEW)))
        places = np.c_[np.nonzero(interval.T[row])[1].reshape(-1, q), place[row]]
        roots, lower, upper = _factored(cells, k, row, places)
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
                centres = cells.means[k[own], place[row[own]], row[own], None]
                centres = centres + (roots[own, q:, :q] @ standard)[:, 0]
                yield row[own], terms, centres, roots[own, q, q]
    k, row = np.nonzero(whole)
    cell = k, place[row], row
    yield row, joint[k, row, None], matched.means[cell][:, None], np.sqrt(matched.variances[cell])


def split_one_row(cells: UnknownCells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the joint distribution of one row's missing cells, as a larger normal mixture.

    Each component is split over p positions within the intervals. The result holds their log
    probabilities (k, p), the means (k, m, p), and Cholesky factors of the covariances (k, m, m).
    """
    interval = cells.box.is_interval()[:, 0]
    order, q = np.argsort(~interval, kind="stable"), int(interval.sum())
    means = cells.means[:, order, 0]
    roots = np.linalg.cholesky(cells.covariances[..., 0][:, order[:, None], order])
    levels, log_weights = _positions(_ORDERS[-1][1], q)
    lower, upper = (end[order[:q], 0] - means[:, :q] for end in cells.box)
    log_masses, standard = _walk(roots[:, :q, :q], lower, upper, levels)
    means = means[:, q:, None] + roots[:, q:, :q] @ standard
    return log_masses + log_weights, means, roots[:, q:, q:]


def select(
    cells: UnknownCells, components: np.ndarray, rows: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for p pairs of a component and a row, the covariances of the cells `places` (p, q).

    Their lower and upper ends follow, measured from their means.
    """
    k, n = components[:, None], rows[:, None]
    pattern = n[:, None] % cells.covariances.shape[-1]
    covariances = cells.covariances[k[:, None], places[:, :, None], places[:, None], pattern]
    lower, upper = (end[places, n] - cells.means[k, places, n] for end in cells.box)
    return covariances, lower, upper


def _factored(
    cells: UnknownCells, components: np.ndarray, rows: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    covariances, lower, upper = select(cells, components, rows, places)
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
    if q < MOST_INTEGRATED:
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
