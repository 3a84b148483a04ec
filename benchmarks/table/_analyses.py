"""Whether an analysis of synthetic rows reaches the conclusions of one of the real rows."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor

from ..data.text_tables import TextTable
from ._text import one_hot

ANALYSES = """\
*Overlap* is Karr's mean overlap of the 95% intervals of a linear regression's coefficients, on the
draws and on the training rows: 1 is perfect, and a fresh real sample would get about 0.71. The last
numeric column is regressed on the other numbers, and on the labels with 30 rows or more. *R²* and
*accuracy* are those on the unseen rows of forests that were trained on the draws, for that column
and for the last text column. An R² below 0 counts as 0. Where one number is at most another in all
real rows, but not in 5% of random pairings, *broken orders* is the share of draws that break that,
for the worst such pair."""


def interval_overlap(table: TextTable, draws: Any) -> float:
    """Return the mean overlap of the coefficients' intervals, with none counted as 0."""
    *numbers, target = table.numeric
    counts = {name: table.train[name].value_counts()[1:] for name in table.text}
    labels = [(name, label) for name, n in counts.items() for label in n.index[n >= 30]]

    def design(frame: Any) -> np.ndarray:
        standard = (frame[numbers] - table.train[numbers].mean()) / table.train[numbers].std()
        marks = [frame[name] == label for name, label in labels]
        return np.column_stack([np.ones(len(frame)), standard, *marks]).astype(float)

    # A term that those before it determine in the real rows has no coefficient.
    kept = np.abs(np.diag(np.linalg.qr(design(table.train), "r"))) > 1e-6
    ends = []
    for frame in (table.train, draws):
        X, y = design(frame)[:, kept], frame[target].to_numpy(dtype=float)
        solver = np.linalg.pinv(X)
        error = np.sqrt(((y - X @ solver @ y) ** 2).sum() / (len(y) - X.shape[1]))
        half = 1.96 * error * np.linalg.norm(solver, axis=1) + 1e-9 * y.std()
        ends.append(np.array([solver @ y - half, solver @ y + half])[:, 1:])
    (low, high), (other_low, other_high) = ends
    shared = (np.minimum(high, other_high) - np.maximum(low, other_low)).clip(0)
    return float(np.mean(shared / (high - low) + shared / (other_high - other_low)) / 2)


def trained_on(table: TextTable, draws: Any, target: str) -> float:
    """Return the score on the unseen rows of a forest that learnt `target` from the draws."""
    rest = table._replace(train=table.train.drop(columns=target))
    kind = ExtraTreesClassifier if target in table.text else ExtraTreesRegressor
    forest = kind(30, min_samples_leaf=3, max_features=0.5, random_state=0)
    forest.fit(one_hot(rest, draws), draws[target])
    return max(float(forest.score(one_hot(rest, table.test), table.test[target])), 0.0)


def broken_orders(table: TextTable, draws: Any) -> float:
    """Return the largest share of draws that break an order, or NaN if there is no order."""
    shares = []
    for a, b in itertools.permutations(table.numeric, 2):
        holds = all((real[a] <= real[b]).all() for real in (table.train, table.test))
        x, y = table.train[a].to_numpy(), table.train[b].to_numpy()
        if holds and (x[:, None] > y).mean() >= 0.05:
            shares.append((draws[a] > draws[b]).mean())
    return float(max(shares, default=np.nan))


def analyses(table: TextTable, draws: Any) -> dict[str, float]:
    """Return every measure of as many draws as there are training rows."""
    return {
        "overlap": interval_overlap(table, draws),
        "R²": trained_on(table, draws, table.numeric[-1]),
        "accuracy": trained_on(table, draws, table.text[-1]),
        "broken orders": broken_orders(table, draws),
    }
