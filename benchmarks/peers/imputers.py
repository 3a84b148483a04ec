"""Imputers of tables with labels. They take pandas frames with text, and fill copies."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from .._harness import import_peer
from ._rscript import run_r

_MICE = """
set.seed(0)
sizes <- numbers("sizes")
cells <- array(numbers("cells"), sizes[1:3])
out <- file("result", "wb")
for (k in seq_len(sizes[3])) {
  table <- as.data.frame(t(cells[, , k]))
  for (j in numbers("labels")) table[[j]] <- factor(table[[j]], exclude = NaN)
  imputed <- mice::complete(mice::mice(table, m = sizes[4], printFlag = FALSE), "long")
  writeBin(as.double(t(data.matrix(imputed[names(table)]))), out)
}
close(out)
"""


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


def mice(tables: list[Any], n_imputations: int) -> list[list[Any]]:
    """R's mice with its defaults, on tables that have the same shape and the same labels."""
    pandas, first = import_peer("pandas"), tables[0]
    labels = {name: np.unique(x.dropna()) for name, x in first.items() if x.dtype.kind == "O"}
    codes = {name: {label: k + 1 for k, label in enumerate(own)} for name, own in labels.items()}
    cells = [t.assign(**{name: t[name].map(codes[name]) for name in codes}) for t in tables]
    result = run_r(
        "mice",
        "conda install -c conda-forge r-mice",
        _MICE,
        sizes=np.array([*first.shape[::-1], len(tables), n_imputations]),
        cells=np.array(cells, dtype=float),
        labels=first.columns.get_indexer(list(labels)) + 1,
    )

    def as_table(values: np.ndarray) -> Any:
        table = pandas.DataFrame(values, columns=first.columns)
        return table.assign(**{n: own[table[n].astype(int) - 1] for n, own in labels.items()})

    return [list(map(as_table, own)) for own in result.reshape(len(tables), -1, *first.shape)]
