"""Columns as users point to them, and settings that take a value for each column."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._core.runtime import warn
from .._core.validation import check_int


def column_labels(estimator: BaseEstimator) -> list[Any]:
    """Return the names or integer labels of the fitted columns, or else their positions."""
    labels = getattr(estimator, "_integer_labels_", range(estimator.n_features_in_))
    return list(getattr(estimator, "feature_names_in_", labels))


def check_feature(feature: Any, names: Iterable[Any], n_features: int) -> int:
    """Return the position of a feature that is given as one of `names`, or else by position."""
    names = list(names)
    if isinstance(feature, numbers.Integral) and not isinstance(feature, bool) and feature in names:
        position = names.index(feature)
        # Unless every position is a label, a loop over positions would meet some column twice.
        if (
            position != feature
            and feature in range(n_features)
            and set(range(n_features)) - set(names)
        ):
            warn(
                f"{feature} is both the label of a column and the position of another, and is "
                "taken as the label. To avoid doubt, fit on X.rename(columns=str)."
            )
        return position
    if not isinstance(feature, str):
        return check_int(feature, "feature", 0, n_features - 1)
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
