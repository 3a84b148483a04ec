"""Normal mixtures whose groups share one covariance, fitted from many starts at once.

On whitened rows z, groups with shares π and means M (one per row) have the covariance B = M' π M
between them and W = I - B within. Outside the span of the means the model is standard normal, so it
is an NGCA model whose subspace is that span, and W⁻¹ M' = M' (I - π M M')⁻¹ needs no matrix larger
than the number of groups.

Free weights would spend small groups on skew and tails. So each group's weight is pulled towards an
equal share, as by a Dirichlet prior whose strength grows with the rows.

`data` always holds one *column* per observation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The prior's strength, per row. A stronger one is drawn less to skew, and misplaces unequal groups.
BALANCE = 1.0
# The least variance within groups, as a share of the total. A lower floor credits sharp groups more
# fully, and lets a discrete column or an exact curve outweigh all else.
MIN_WITHIN = 0.02


class TiedMixture(NamedTuple):
    """A fit. `gain` is its log-likelihood per row above the normal's, with the prior's term."""

    means: np.ndarray
    memberships: np.ndarray
    gain: float

    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances between groups, the largest first, and their directions."""
        shares = self.memberships.mean(axis=1, dtype=float)
        _, lengths, axes = np.linalg.svd(np.sqrt(shares)[:, None] * self.means, False)
        count = min(len(shares) - 1, len(lengths))
        return lengths[:count] ** 2, axes[:count]


def k_means(points: np.ndarray, n_groups: int, rng: np.random.Generator) -> np.ndarray:
    """Return the memberships, of shape (groups, rows), of the best of three short k-means runs."""
    n_rows = points.shape[1]
    # Many seeds near the middle suit groups of like size better than seeds in the tails do.
    centres = points.T[rng.integers(n_rows, size=(3, n_groups))]
    groups = np.arange(n_groups)[:, None]
    for _ in range(8):
        closeness = centres @ points - (centres**2).sum(axis=2, keepdims=True) / 2
        nearest = closeness.max(axis=1, keepdims=True)
        members = (closeness == nearest).astype(points.dtype)
        centres = members @ points.T / np.maximum(members.sum(axis=2, keepdims=True), 1)
    best = members[nearest.sum(axis=(1, 2)).argmax()]
    return (best.argmax(axis=0) == groups).astype(points.dtype)


def fit_tied_mixtures(
    data: np.ndarray,
    memberships: np.ndarray,
    widths: np.ndarray,
    n_steps: int,
    balance: float = BALANCE,
) -> list[TiedMixture]:
    """Take EM steps from a stack of `memberships`, of shape (starts, groups, rows).

    The means of each start differ only in as many leading coordinates as its entry in `widths`.
    """
    n_starts, n_groups, n_rows = memberships.shape
    free = (np.arange(len(data)) < widths[:, None])[:, None]
    gains = np.full(n_starts, -np.inf)
    for _ in range(n_steps):
        counts = memberships.sum(axis=2, dtype=float)[..., None] + 1e-6
        sums = memberships.reshape(-1, n_rows) @ data.T
        means = free * sums.reshape(n_starts, n_groups, -1) / counts
        gram = means @ means.swapaxes(1, 2)
        inverse = np.linalg.inv(
            np.eye(n_groups) - (1 - MIN_WITHIN) * gram * counts.swapaxes(1, 2) / n_rows
        )
        slopes = inverse @ means
        weights = (counts / n_rows + balance / n_groups) / (1 + balance)
        logits = (slopes.reshape(-1, len(data)).astype(data.dtype) @ data).reshape(
            memberships.shape
        )
        logits += (np.log(weights) - (slopes * means).sum(axis=2, keepdims=True) / 2).astype(
            data.dtype
        )
        top = logits.max(axis=1, keepdims=True)
        logits -= top
        memberships = np.exp(np.maximum(logits, -30, out=logits), out=logits)
        totals = memberships.sum(axis=1, keepdims=True)
        memberships /= totals
        previous, gains = gains, (top + np.log(totals)).mean(axis=(1, 2), dtype=float)
        gains += (
            np.linalg.slogdet(inverse)[1] - np.trace(inverse, axis1=1, axis2=2) + n_groups
        ) / 2
        gains += balance * np.log(n_groups * weights).mean(axis=(1, 2))
        if np.abs(gains - previous).max() < 1e-4:
            break
    return [TiedMixture(*parts) for parts in zip(means, memberships, gains.tolist(), strict=True)]
