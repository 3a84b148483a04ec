"""Fully grown trees that vote for the exact value of the target.

Some targets repeat wherever some features do, as a list price or a patient's age in a table of
visits does. No smooth density follows that, but trees grown until their leaves are pure do.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from .forest import Forest, as_arrays, join_forests

N_FAVOURITES = 3
# The most rows of one tree. They bound the time and the pickle's size.
_MOST_ROWS = 10_000
# The share of the rows that a tree sees, and of the inputs that a split does, so that trees differ.
_SHARE = 0.8


class Voters(NamedTuple):
    """Trees whose leaves hold a position in the ascending `values`."""

    trees: Forest
    values: np.ndarray

    def favourites(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values with the most votes in each row, and their shares, in falling order."""
        n_trees = len(self.trees.roots)
        chosen, shares = np.empty((2, len(X), N_FAVOURITES))
        for rows, leaves in self.trees.leaves(X):
            votes = np.sort(self.trees.values[leaves.T, 0], axis=1)
            is_last = np.c_[np.diff(votes, axis=1) > 0, np.full(len(votes), True)]
            ends = np.maximum.accumulate(is_last * np.arange(1, n_trees + 1), axis=1)
            counts = np.diff(ends, axis=1, prepend=0)
            # A tie goes to the value nearest the median vote.
            order = np.abs(votes - votes[:, n_trees // 2, None]) / (len(self.values) + 1) - counts
            best = np.argsort(order, axis=1, kind="stable")[:, :N_FAVOURITES]
            chosen[rows] = self.values[np.take_along_axis(votes, best, 1).astype(np.intp)]
            shares[rows] = np.take_along_axis(counts, best, 1) / n_trees
        return chosen, shares

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {"trees": self.trees.to_state(), "values": self.values}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Voters:
        """Undo `to_state`."""
        return cls(Forest.from_state(state["trees"]), state["values"])


def fit_voters(
    X: np.ndarray, y: np.ndarray, weights: np.ndarray, n_trees: int, rng: np.random.Generator
) -> Voters:
    """Grow trees on the ranks of `y`, each on most of the rows of positive weight."""
    values, ranks, counts = np.unique(y, return_inverse=True, return_counts=True)
    levels, used, trees = (counts.cumsum() - counts / 2)[ranks], np.flatnonzero(weights), []
    tree = DecisionTreeRegressor(
        max_features=_SHARE, random_state=np.random.RandomState(rng.integers(2**32))
    )
    with config_context(assume_finite=True, skip_parameter_validation=True):
        for _ in range(n_trees):
            rows = rng.permutation(used)[: min(int(_SHARE * len(used)) + 1, _MOST_ROWS)]
            own = np.asfortranarray(X[rows])
            tree.fit(own, levels[rows, None], weights[rows], check_input=False)
            # A leaf whose rows cannot be told apart votes as one of them.
            votes = np.zeros((tree.tree_.node_count, 1))
            votes[tree.apply(own, check_input=False), 0] = ranks[rows]
            trees.append(as_arrays(tree.tree_, votes))
    return Voters(join_forests(trees), values)
