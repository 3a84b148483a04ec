"""Imputers of tables with labels. Each takes a pandas frame with text, and fills a copy."""

from __future__ import annotations

from typing import Any

from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from .._harness import import_peer


def commonest_or_mean(holed: Any) -> Any:
    """Each column's commonest label, or its mean."""
    return holed.fillna(
        {name: x.mode()[0] if x.dtype.kind == "O" else x.mean() for name, x in holed.items()}
    )


def iterated_forests(holed: Any, n_rounds: int = 3) -> Any:
    """The method of R's missForest, on scikit-learn's forests of 100 trees."""
    pandas, filled, gaps = import_peer("pandas"), commonest_or_mean(holed), holed.isna()
    for name in [name for name in gaps.sum().sort_values().index if gaps[name].any()] * n_rounds:
        others = pandas.get_dummies(filled.drop(columns=name)).to_numpy(dtype=float)
        if holed[name].dtype.kind == "O":
            forest = RandomForestClassifier(random_state=0)
        else:
            forest = RandomForestRegressor(max_features=1 / 3, min_samples_split=5, random_state=0)
        forest.fit(others[~gaps[name]], holed.loc[~gaps[name], name])
        filled.loc[gaps[name], name] = forest.predict(others[gaps[name]])
    return filled


def mice_forest(holed: Any, n_rounds: int = 3) -> Any:
    """miceforest without mean matching, which gives its best guess in place of a draw."""
    miceforest = import_peer("miceforest")
    text = {name: "category" for name, dtype in holed.dtypes.items() if dtype.kind == "O"}
    # LightGBM refuses some characters in names.
    plain = holed.astype(text).set_axis([f"x{j}" for j in range(holed.shape[1])], axis=1)
    kernel = miceforest.ImputationKernel(plain, mean_match_candidates=0, random_state=0)
    kernel.mice(n_rounds, num_threads=1)
    return (
        kernel.complete_data().set_axis(holed.columns, axis=1).astype(dict.fromkeys(text, object))
    )
