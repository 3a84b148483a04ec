"""Extremely randomised trees, grown by scikit-learn and kept as plain arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.tree import ExtraTreeRegressor

from ..._core.runtime import row_chunks

# The most rows of one tree, and about the most leaves. They bound the time and the pickle's size.
_MOST_ROWS, _MOST_LEAVES = 50_000, 2000


class Forest(NamedTuple):
    """The nodes of all trees. A node's two children are adjacent, and a leaf is its own child."""

    roots: np.ndarray
    inputs: np.ndarray
    thresholds: np.ndarray
    children: np.ndarray
    values: np.ndarray
    """Of shape (n_nodes, n_outputs)."""
    depths: np.ndarray
    """Of each tree."""

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the mean over the trees, of shape (n_rows, n_outputs)."""
        result = np.zeros((len(X), self.values.shape[1]))
        for rows, leaves in self.leaves(X):
            result[rows] = self.values.take(leaves, axis=0).sum(axis=0, dtype=np.float64)
        return result / len(self.roots)

    def leaves(self, X: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some rows at a time, and their leaves, of shape (n_trees, n_rows)."""
        inputs, children = self.inputs.astype(np.intp), self.children.astype(np.intp)
        for rows in row_chunks(len(X), len(self.roots), 2**15):
            block = np.ascontiguousarray(X[rows])
            starts = np.tile(np.arange(len(block)) * X.shape[1], len(self.roots))
            leaves = np.repeat(self.roots, len(block))
            nodes, going, cells = leaves, np.arange(len(leaves)), block.ravel()
            for depth in range(self.depths.max()):
                right = cells.take(starts + inputs.take(nodes)) > self.thresholds.take(nodes)
                nodes, before = children.take(nodes) + right, nodes
                if depth % 4 == 3:
                    leaves[going] = nodes
                    moved = np.flatnonzero(nodes != before)
                    nodes, going, starts = nodes.take(moved), going.take(moved), starts.take(moved)
            leaves[going] = nodes
            yield rows, leaves.reshape(len(self.roots), -1)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return self._asdict()

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Forest:
        """Undo `to_state`."""
        return cls(**state)


def join_forests(forests: Sequence[Forest]) -> Forest:
    """Return one forest with the trees of all."""
    offsets = np.cumsum([0, *(len(forest.values) for forest in forests[:-1])], dtype=np.int32)
    moved = (
        forest._replace(roots=forest.roots + offset, children=forest.children + offset)
        for forest, offset in zip(forests, offsets, strict=True)
    )
    return Forest(*(np.concatenate(field) for field in zip(*moved, strict=True)))


def fit_forest(
    X: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    n_trees: int,
    least_leaf: int,
    rng: np.random.Generator,
) -> tuple[Forest, np.ndarray]:
    """Return a forest, and the share of the explained variance that each input has."""
    used, trees, importances = np.flatnonzero(weights), [], np.zeros(X.shape[1])
    tree = ExtraTreeRegressor(
        min_samples_leaf=max(least_leaf, min(len(used), _MOST_ROWS) // _MOST_LEAVES),
        max_features=max(min(X.shape[1], 12), int(np.sqrt(X.shape[1]) * 3)),
        random_state=np.random.RandomState(rng.integers(2**32)),
    )
    tree.max_features = min(tree.max_features, X.shape[1])
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for k in range(n_trees):
            if k == 0 or len(used) > _MOST_ROWS:
                rows = (
                    used
                    if len(used) <= _MOST_ROWS
                    else np.sort(rng.choice(used, _MOST_ROWS, False))
                )
                data = (
                    np.asfortranarray(X[rows]),
                    np.ascontiguousarray(targets[rows]),
                    weights[rows],
                )
            tree.fit(*data, check_input=False)
            trees.append(as_arrays(tree.tree_, tree.tree_.value[:, :, 0]))
            importances += tree.tree_.compute_feature_importances(normalize=True)
    return join_forests(trees), importances / n_trees


def as_arrays(tree: Any, values: np.ndarray) -> Forest:
    """Return one of scikit-learn's trees, with these `values` at its nodes."""
    inner = np.flatnonzero(tree.children_left >= 0)
    pairs = np.column_stack([tree.children_left[inner], tree.children_right[inner]])
    order = np.r_[0, pairs.ravel()]
    position = np.argsort(order).astype(np.int32)
    is_leaf = tree.children_left[order] < 0
    exact = np.where(is_leaf, np.inf, tree.threshold[order])
    thresholds = exact.astype(np.float32)
    thresholds = np.where(thresholds > exact, np.nextafter(thresholds, -np.inf), thresholds)
    return Forest(
        np.zeros(1, dtype=np.int32),
        np.where(is_leaf, 0, tree.feature[order]).astype(np.int32),
        thresholds,
        position[np.where(is_leaf, order, tree.children_left[order])],
        values[order].astype(np.float32),
        np.array([tree.max_depth]),
    )
