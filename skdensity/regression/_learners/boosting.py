"""Gradient boosting with oblivious trees, for any loss whose Hessian is about the identity.

An oblivious tree asks the same question at every node of a level. So it is a few comparisons and
one look-up, it overfits little, and the fits of all folds grow together in the same array
operations. scikit-learn's histogram boosting has no public way to read its trees, and takes no loss
of ours.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from .._folds import Splits

# The most rows, of all fits together, and the most inputs, on which a tree's questions are chosen.
_MOST_ROWS, _MOST_INPUTS = 40_000, 12
# The rows' worth of weight that pulls a leaf's value towards 0.
_PRIOR_ROWS = 5.0

Loss = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From predictions (n_outputs, n_fits, n_rows) to each one's loss, and its negative gradient."""


class BoostedTrees(NamedTuple):
    """Each tree's input and threshold at each level, and each of its leaves' outputs."""

    inputs: np.ndarray
    thresholds: np.ndarray
    values: np.ndarray

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the sum over the trees, of shape (n_rows, n_outputs)."""
        n_trees, n_leaves, n_outputs = self.values.shape
        result, values = np.zeros((len(X), n_outputs)), self.values.reshape(-1, n_outputs)
        for rows in row_chunks(len(X) if n_trees else 0, n_trees, 2**17):
            block = np.ascontiguousarray(X[rows].T)
            leaves = np.zeros((n_trees, block.shape[1]), dtype=np.uint8)
            for inputs, thresholds in zip(self.inputs.T, self.thresholds.T, strict=True):
                leaves += leaves
                leaves += block[inputs] > thresholds[:, None]
            found = values.take(leaves + n_leaves * np.arange(n_trees)[:, None], axis=0)
            result[rows] = found.sum(axis=0, dtype=np.float64)
        return result

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return self._asdict()

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> BoostedTrees:
        """Undo `to_state`."""
        return cls(**state)


class BoostingSettings(NamedTuple):
    """`patience` is the number of rounds without a gain, held out, after which the fit ends."""

    depth: int
    rate: float
    max_rounds: int
    patience: int


def boost(
    X: np.ndarray,
    loss: Loss,
    start: np.ndarray,
    folds: Splits,
    settings: BoostingSettings,
    rng: np.random.Generator,
) -> tuple[BoostedTrees, np.ndarray]:
    """Return the trees that add to `start`, and the predictions for the held-out entries."""
    edges, bins = _bin(X, rng)
    n_outputs, n_fits, n = start.shape
    predictions, n_leaves = start.copy(), 2**settings.depth
    offsets, entries = n_leaves * np.arange(n_fits)[:, None], folds.fits * n + folds.rows
    trees: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    least, n_best, last_gain, usefulness = np.inf, 0, 0, np.ones(len(bins))
    for n_trees in range(settings.max_rounds + 1):
        losses, gradient = loss(predictions)
        if (held_loss := folds.weights @ losses.ravel()[entries]) < least:
            last_gain = n_trees if held_loss < least - 1e-4 * abs(held_loss) else last_gain
            least, n_best = held_loss, n_trees
            held_out = predictions.reshape(n_outputs, -1)[:, entries].T
        if n_trees == settings.max_rounds or n_trees - last_gain >= settings.patience + n_best // 8:
            break
        gradient *= folds.training
        tried = np.argsort(rng.exponential(size=len(bins)) / usefulness)[:_MOST_INPUTS]
        rows = np.sort(rng.choice(n, min(n // 2 + 1, _MOST_ROWS // n_fits + 1), replace=False))
        guide = gradient[:, :, rows]
        guide = np.tensordot(rng.normal(size=n_outputs), guide, 1) if n_outputs > 1 else guide[0]
        chosen, cuts = _questions(
            bins[tried[:, None], rows],
            edges.shape[1],
            guide,
            folds.training[:, rows],
            settings.depth,
        )
        chosen, leaves = tried[chosen], np.zeros((n_fits, n), dtype=np.uint8)
        for level in range(settings.depth):
            leaves += leaves
            leaves += bins[chosen[:, level]] > cuts[:, level, None]
        cells = (leaves + offsets).ravel()
        sizes = np.bincount(cells, folds.training.ravel(), n_fits * n_leaves) + _PRIOR_ROWS
        values = np.array([np.bincount(cells, g.ravel(), len(sizes)) for g in gradient])
        values *= settings.rate / sizes
        predictions += values.take(cells, axis=1).reshape(predictions.shape)
        values = values.T.reshape(n_fits, n_leaves, n_outputs)
        trees.append((chosen[folds.final], edges[chosen, cuts][folds.final], values[folds.final]))
    empty = (
        np.empty((0, settings.depth), np.int32),
        np.empty((0, settings.depth)),
        np.empty((0, n_leaves, n_outputs)),
    )
    inputs, thresholds, values = (
        np.concatenate(part) for part in zip(empty, *trees[:n_best], strict=True)
    )
    values = (values / len(folds.final)).astype(np.float32)
    return BoostedTrees(inputs.astype(np.int32), thresholds.astype(np.float32), values), held_out


def _bin(X: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the upper edges of each input's bins, padded with infinity, and each row's bins."""
    n_bins = int(np.clip(np.sqrt(len(X)), 16, 255))
    sample = np.sort(X[rng.permutation(len(X))[:50_000]], axis=0)
    edges = np.full((X.shape[1], n_bins), np.inf, dtype=np.float32)
    bins = np.empty(X.shape[::-1], dtype=np.uint8)
    for k, x in enumerate(sample.T):
        values = np.unique(x)
        below = np.arange(len(values) - 1)
        if len(values) > n_bins:
            below = np.searchsorted(values, x[np.arange(1, n_bins) * len(x) // n_bins])
            below = np.unique(below.clip(max=len(values) - 2))
        edges[k, : len(below)] = values[below] / 2 + values[below + 1] / 2
        bins[k] = np.searchsorted(edges[k], X[:, k])
    return edges, bins


def _questions(
    bins: np.ndarray, n_bins: int, gradient: np.ndarray, weights: np.ndarray, depth: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the input and the last bin on the left, at each level of each fit's tree."""
    (d, n), n_fits = bins.shape, len(weights)
    chosen, cuts = np.empty((2, n_fits, depth), dtype=np.intp)
    leaves = np.zeros((n_fits, n), dtype=np.intp)
    # Bins lead in the histograms, so that their running sums add whole rows of memory.
    places = (bins.astype(np.intp) * d + np.arange(d)[:, None])[:, None] * n_fits + np.arange(
        n_fits
    )[:, None]
    each = [np.broadcast_to(values, places.shape).ravel() for values in (gradient, weights)]
    for level in range(depth):
        size = n_bins * d * n_fits
        cells = (places + leaves * size).ravel()
        sums, sizes = (
            np.bincount(cells, values, size << level).reshape(-1, n_bins, d * n_fits).cumsum(axis=1)
            for values in each
        )
        gains = sums**2 / (sizes + _PRIOR_ROWS)
        gains += (sums[:, -1:] - sums) ** 2 / (sizes[:, -1:] - sizes + _PRIOR_ROWS)
        best = gains.sum(axis=0).reshape(-1, n_fits).argmax(axis=0)
        cuts[:, level], chosen[:, level] = np.divmod(best, d)
        leaves += leaves + (bins[chosen[:, level]] > cuts[:, level, None])
    return chosen, cuts.astype(np.uint8)
