"""Columns as users point to them, and settings that take a value for each column."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._core.validation import check_int


def column_labels(estimator: BaseEstimator) -> list[Any]:
    """Return the names of the columns that `estimator` was fitted on, or else their positions."""
    return list(getattr(estimator, "feature_names_in_", range(estimator.n_features_in_)))


def check_feature(feature: Any, names: Iterable[str], n_features: int) -> int:
    """Return the position of a feature that is given by position or by one of `names`."""
    if not isinstance(feature, str):
        return check_int(feature, "feature", 0, n_features - 1)
    names = list(names)
    if feature not in names:
        raise ValueError(f"No feature is called {feature!r}. The names are {names}.")
    return names.index(feature)


def is_listed(value: Any) -> bool:
    """Tell a list, tuple, array or series from a single value and from a dict."""
    return not isinstance(value, str | Mapping) and np.iterable(value) and hasattr(value, "__len__")


def per_column(
    value: Any, name: str, labels: Sequence[Any], default: Any = None, *, pairs: bool = False
) -> list[Any]:
    """Return a setting as a list, with an unchecked value for each of the columns `labels`.

    It may be one value for all, a list, or a dict by name or position, in which a column that is
    left out gets `default`. With `pairs`, one value is itself a pair, such as `(0, None)`.
    """
    n_columns = len(labels)
    if isinstance(value, Mapping):
        try:
            named = {check_feature(key, labels, n_columns): item for key, item in value.items()}
        except ValueError as error:
            raise ValueError(f"{name} has a key that is no column of X. {error}") from None
        return [named.get(j, default) for j in range(n_columns)]
    if not is_listed(value):
        return [value] * n_columns
    no_pairs_at_all = len(value) == n_columns and all(item is None for item in value)
    if pairs and not no_pairs_at_all and not any(map(is_listed, value)):
        return [value] * n_columns
    if len(value) != n_columns:
        raise ValueError(
            f"{name} has {len(value)} entries, but X has {n_columns} column(s). It must be one "
            "value for all columns, a list with one for each, or a dict by name or position."
        )
    return list(value)
