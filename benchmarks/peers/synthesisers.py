"""Generators of synthetic rows. Each takes a pandas frame with text, and a number of draws."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from .._harness import import_peer


def adversarial_forest(frame: Any, n_draws: int) -> Any:
    """arfpy with its defaults. Whole numbers are rounded, which it leaves to its user."""
    arf = import_peer("arfpy.arf", "arfpy")
    if not hasattr(np, "in1d"):  # arfpy 0.1.1 calls it, and NumPy 2.4 has dropped it.
        np.in1d = np.isin  # noqa: NPY201
    np.random.seed(0)  # noqa: NPY002  It draws from the global generator.
    forest = arf.arf(frame, verbose=False)
    forest.forde()
    # A leaf in which a column is constant has no spread, and SciPy refuses to draw from that.
    forest.params["sd"] = forest.params["sd"].fillna(0).clip(lower=1e-9)
    draws = forest.forge(n_draws)
    numbers = frame.select_dtypes("number")
    return draws.round({name: 0 for name, x in numbers.items() if (x == x.round()).all()})


def sequential_trees(frame: Any, n_draws: int) -> Any:
    """The default method of R's synthpop, on scikit-learn's trees with leaves of 5.

    Each column is copied from a random training row in the leaf that the earlier columns lead to.
    """
    pandas, rng = import_peer("pandas"), np.random.default_rng(0)
    real, drawn, draws = np.zeros((len(frame), 1)), np.zeros((n_draws, 1)), {}
    for name, column in frame.items():
        grower = DecisionTreeClassifier if column.dtype.kind == "O" else DecisionTreeRegressor
        tree = grower(min_samples_leaf=5, random_state=0).fit(real, column)
        leaves, wanted = tree.apply(real), tree.apply(drawn)
        order = np.argsort(leaves)
        ends = [np.searchsorted(leaves[order], wanted, side) for side in ("left", "right")]
        donors = order[rng.integers(*ends)]
        draws[name] = column.iloc[donors].reset_index(drop=True)
        inputs = pandas.get_dummies(column.to_frame()).to_numpy(dtype=float)
        real, drawn = np.hstack([real, inputs]), np.hstack([drawn, inputs[donors]])
    return pandas.DataFrame(draws)
