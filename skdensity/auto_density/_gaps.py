"""Where real rows have gaps, so that draws can have them too: no mortgage without a house.

The columns that have gaps are taken from the fullest to the emptiest. For each, a small decision
tree gives the chance of a gap from the complete columns and from those before it, gaps included.
The density itself never uses these trees: it takes cells to be missing at random.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier

from .._columns.model import ColumnModel

# The most rows that the trees see, and the fewest in a leaf.
_MOST_ROWS, _LEAF_ROWS = 20_000, 5
# What stands for a gap among the normal scores that the trees read.
_GAP = -1e4

Tree = dict[str, Any]


def fit_gaps(X: np.ndarray, weights: np.ndarray, columns: Sequence[ColumnModel]) -> list[Tree]:
    """Return a tree for each column that has gaps, as plain arrays, in the order of their use."""
    step = -(-len(X) // _MOST_ROWS)
    X, weights = X[::step], weights[::step]
    gaps, total, trees = np.isnan(X), max(weights.sum(), 2.0), []
    counts = weights @ gaps
    if not counts.any():
        return []
    # A split must gain more bits than it takes to name its column and its place.
    learner = DecisionTreeClassifier(
        criterion="entropy",
        min_impurity_decrease=np.log2(total * X.shape[1]) / total,
        min_weight_fraction_leaf=min(_LEAF_ROWS / total, 0.5),
        random_state=0,
    )
    known, scores = counts == 0, _scores(X, columns)
    is_flag_or_label = [c.has_labels or (c.smooth is None and len(c.atoms) == 2) for c in columns]
    for j in np.argsort(counts, kind="stable")[known.sum() :].tolist():
        # A column's labels are put in the order of their share of gaps, so one cut parts them.
        rates = {
            i: _rates(X[:, i], gaps[:, j], weights, int(columns[i].atoms[-1]) + 1)
            for i in np.flatnonzero(known).tolist()
            if columns[i].has_labels
        }
        features = _features(X, scores, rates) * known
        # If labels and flags alone explain the gaps, no measurement that does so by chance is used.
        tree = learner.fit(features * is_flag_or_label, gaps[:, j], weights).tree_
        if tree.impurity[tree.children_left < 0].any():
            tree = learner.fit(features, gaps[:, j], weights).tree_
        leaves = learner.apply(features)
        rows, missing = (
            np.bincount(leaves, w, tree.node_count) for w in (weights, weights * gaps[:, j])
        )
        used = [i for i in rates if i in tree.feature]
        trees.append(
            {
                "column": j,
                "features": tree.feature.copy(),
                "thresholds": tree.threshold.copy(),
                "children": np.array([tree.children_left, tree.children_right]),
                "chances": missing / np.maximum(rows, 1e-300),
                "labels": used,
                "rates": [rates[i] for i in used],
            }
        )
        known[j] = True
    return trees


def add_gaps(
    X: np.ndarray,
    trees: Sequence[Tree],
    columns: Sequence[ColumnModel],
    kept: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Blank some cells of the complete rows `X`, but none in the columns that `kept` marks."""
    scores = _scores(X, columns)
    for tree in (tree for tree in trees if not kept[tree["column"]]):
        features = _features(X, scores, dict(zip(tree["labels"], tree["rates"], strict=True)))
        nodes = np.zeros(len(X), dtype=np.intp)
        while len(rows := np.flatnonzero(tree["children"][0, nodes] >= 0)):
            at = nodes[rows]
            right = features[rows, tree["features"][at]] > tree["thresholds"][at]
            nodes[rows] = tree["children"][right.astype(np.intp), at]
        blank = rng.random(len(X)) < tree["chances"][nodes]
        X[blank, tree["column"]], scores[blank, tree["column"]] = np.nan, _GAP


def _scores(X: np.ndarray, columns: Sequence[ColumnModel]) -> np.ndarray:
    scores = [column.middle_score(x) for column, x in zip(columns, X.T, strict=True)]
    return np.nan_to_num(np.array(scores, dtype=np.float32).T, nan=_GAP)


def _rates(codes: np.ndarray, gaps: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Return each label's share of gaps, as if it had one more row like all. A gap comes last."""
    places = np.nan_to_num(codes, nan=size).astype(np.intp)
    missing, rows = (np.bincount(places, w, size + 1) for w in (weights * gaps, weights))
    return np.asarray((missing + missing.sum() / rows.sum()) / (rows + 1))


def _features(X: np.ndarray, scores: np.ndarray, rates: dict[int, np.ndarray]) -> np.ndarray:
    features = scores.copy() if rates else scores
    for i, own in rates.items():
        features[:, i] = own[np.nan_to_num(X[:, i], nan=-1).astype(np.intp)]
    return features
