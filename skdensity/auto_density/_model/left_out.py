"""The likelihood of a row without each of its latent cells, for little more than that of the row.

Within a component, a point given the other points is normal, with the precision
``P_jj - P_jU inv(P_UU) P_Uj``. Intervals enter as the normal factors that matching their moments
gave, which is close if they are narrow or many. A few wide ones are integrated again for each cell.
"""

from __future__ import annotations

import numpy as np

from ..._core.runtime import row_chunks
from ..._distributions.truncated_normal import LOG_TWO_PI, TruncatedNormal
from ..._mixtures import log_total
from .boxes import BoxMixture, GivenPoints
from .intervals import Box, UnknownCells, integrate, match_moments, select

# Beside the likeliest component, those this much less likely keep the normal factors.
_LOG_LEAST_SHARE = np.log(1e-2)
# So do rows with more intervals than this, for which the work grows as the fourth power.
_MOST_REDONE = 16


def without_each(
    model: BoxMixture, box: Box, log_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `model.log_joint`, and the log-likelihoods (d, n) without each observed cell."""
    log_joint, result = np.empty(log_weights.shape), np.zeros(box.lower.shape)
    for given in model.given_points(box, log_weights):
        points, rows = _Points(model, box.take(given.rows), given), given.rows
        without_point = given.log_joint[:, None] - points.log_densities(0.0, 0.0)
        if not given.cells.box.is_interval().any():
            log_joint[:, rows] = given.log_joint
            result[points.columns[:, None], rows] = log_total(without_point)
            continue
        matched = match_moments(given.cells)
        log_joint[:, rows] = joint = given.with_intervals(matched.log_masses)
        means, variances = matched.without_own_interval()
        own = TruncatedNormal(*((end - means) / np.sqrt(variances) for end in given.cells.box))
        shifts = (matched.means - given.cells.means).swapaxes(1, 2)[:, :, None]
        moved = (shifts @ points.cross)[:, :, 0].swapaxes(1, 2)
        gained = ((matched.updates @ points.cross) ** 2).sum(axis=2).swapaxes(1, 2)
        # The points come first, and then the m other cells. No interval has a probability above 1.
        bounds = np.hstack([without_point, given.log_joint[:, None] + np.zeros(means.shape)])
        logs = joint[:, None] - np.hstack([points.log_densities(moved, gained), own.log_mass])
        logs = np.minimum(logs, bounds)
        _integrate_again(model, given, points, logs, bounds)
        of_points, of_others = np.split(log_total(logs), [len(points.columns)])
        result[points.columns[:, None], rows] = of_points
        result[given.columns, rows] = of_others
    return log_joint, result


class _Points:
    """The `columns` in which some row has a point, and each point given the row's other points.

    The point exceeds its mean by `pulls / precisions`, each (k, columns, n).
    """

    def __init__(self, model: BoxMixture, box: Box, given: GivenPoints) -> None:
        is_point, (_, means, covariances) = box.lower == box.upper, given.cells
        self.columns = np.flatnonzero(is_point.any(axis=1))
        self.is_point, rows = is_point[self.columns], model.precisions[:, self.columns]
        deviations = np.where(is_point, box.lower, 0.0) - model.means[:, :, None]
        deviations[:, given.columns, np.arange(len(given.rows))] += means
        # These two have the shape (k, n or 1, m, columns).
        self.cross = rows.swapaxes(1, 2)[:, given.columns.T[: covariances.shape[-1]]]
        self.slopes = -np.moveaxis(covariances, -1, 1) @ self.cross
        explained = np.einsum("knmd,knmd->kdn", self.slopes, self.cross)
        diagonal = np.einsum("kdd->kd", model.precisions)[:, self.columns, None]
        self.precisions = np.where(self.is_point, diagonal + explained, 1.0)
        self.pulls = rows @ deviations

    def log_densities(self, moved: np.ndarray | float, gained: np.ndarray | float) -> np.ndarray:
        """Return the log density of each point, after adding to `pulls` and `precisions`."""
        precisions = self.precisions + gained
        squares = (self.pulls + moved) ** 2 / precisions
        return np.asarray(0.5 * (np.log(precisions) - squares - LOG_TWO_PI))


def _integrate_again(
    model: BoxMixture, given: GivenPoints, points: _Points, logs: np.ndarray, bounds: np.ndarray
) -> None:
    """Replace `logs` by `bounds` plus the log probability of the intervals, where it matters."""
    box, n_points = given.cells.box, len(points.columns)
    interval = box.is_interval()
    counts = interval.sum(axis=0)
    if counts.min() > _MOST_REDONE:
        return
    precisions = np.einsum("kdd->kd", model.precisions)[:, given.columns]
    wide = (interval & ((box.upper - box.lower) * np.sqrt(precisions) > 1)).any(axis=1)
    log_shares = logs - logs.max(axis=0)
    needed = np.vstack([points.is_point, interval]) & wide[:, None]
    # Where the intervals are all but impossible, their factors say little of other positions.
    needed &= (log_shares > _LOG_LEAST_SHARE) | (bounds == bounds.max(axis=0))
    for q in np.unique(counts[(counts > 0) & (counts <= _MOST_REDONE)]):
        triples = np.array(np.nonzero(needed & (counts == q)))
        for span in row_chunks(triples.shape[1], q * q):
            k, cell, row = triples[:, span]
            places = np.nonzero(interval.T[row])[1].reshape(-1, q)
            covariances, lower, upper = select(given.cells, k, row, places)
            own = places == cell[:, None] - n_points
            lower[own], upper[own], means = -np.inf, np.inf, np.zeros(places.shape)
            i = np.flatnonzero(cell < n_points)
            pattern = row[i, None] % points.slopes.shape[1]
            slopes = points.slopes[k[i, None], pattern, places[i], cell[i, None]]
            variances = 1 / points.precisions[k[i], cell[i], row[i], None]
            means[i] = -slopes * points.pulls[k[i], cell[i], row[i], None] * variances
            covariances[i] += (variances * slopes)[:, :, None] * slopes[:, None]
            cells = UnknownCells(Box(lower.T, upper.T), means.T[None], covariances.T[None])
            log_masses = match_moments(cells, update_all=False).log_masses
            integrate(cells, log_masses, log_shares[None, k, cell, row].clip(_LOG_LEAST_SHARE))
            logs[k, cell, row] = bounds[k, cell, row] + log_masses[0]
