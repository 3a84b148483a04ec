"""The shares of the classes among the training rows that are like a row.

Rows are alike if they reach the same leaf of a tree, or have the same label in another column. The
shares are sparse, so that a target may have very many classes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .forest import Forest, join_forests


def shares_by_group(
    groups: np.ndarray, classes: np.ndarray, weights: np.ndarray, shape: tuple[int, int]
) -> Any:
    """Return a sparse matrix with each group's shares of the classes, or zeros if it is empty."""
    shares = weights / np.maximum(np.bincount(groups, weights)[groups], 1e-300)
    return sparse.csr_array((shares.astype(np.float32), (groups, classes)), shape=shape)


def sparse_to_state(matrix: Any) -> dict[str, Any]:
    """Return what a pickle holds of a sparse matrix."""
    return {key: getattr(matrix, key) for key in ("data", "indices", "indptr", "shape")}


def sparse_from_state(state: Mapping[str, Any]) -> Any:
    """Undo `sparse_to_state`."""
    return sparse.csr_array((state["data"], state["indices"], state["indptr"]), state["shape"])


class ShareForest(NamedTuple):
    """Trees, and a sparse matrix of shape (n_nodes, n_classes) with the shares in each leaf."""

    trees: Forest
    shares: Any

    @classmethod
    def filled(
        cls, trees: Forest, X: np.ndarray, classes: np.ndarray, weights: np.ndarray, n_classes: int
    ) -> ShareForest:
        """Count the rows `X` in the leaves of `trees`."""
        leaves = np.hstack([found for _, found in trees.leaves(X)])
        classes, weights = np.tile(classes, len(leaves)), np.tile(weights, len(leaves))
        shares = shares_by_group(leaves.ravel(), classes, weights, (len(trees.values), n_classes))
        return cls(trees._replace(values=trees.values[:, :0]), shares)

    @classmethod
    def joined(cls, forests: Sequence[ShareForest]) -> ShareForest:
        """Return one forest with the trees of all."""
        shares = sparse.vstack([forest.shares for forest in forests], format="csr")
        return cls(join_forests([forest.trees for forest in forests]), shares)

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the mean shares over the trees, of shape (n_rows, n_classes)."""
        result, n_trees = np.empty((len(X), self.shares.shape[1])), len(self.trees.roots)
        for rows, leaves in self.trees.leaves(X):
            starts = np.arange(0, leaves.size + 1, n_trees)
            reached = sparse.csr_array(
                (np.ones(leaves.size, dtype=np.float32), leaves.T.ravel(), starts),
                shape=(leaves.shape[1], self.shares.shape[0]),
            )
            result[rows] = (reached @ self.shares).toarray()
        return result / n_trees

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"trees": self.trees.to_state(), "shares": sparse_to_state(self.shares)}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ShareForest:
        """Undo `to_state`."""
        return cls(Forest.from_state(state["trees"]), sparse_from_state(state["shares"]))
