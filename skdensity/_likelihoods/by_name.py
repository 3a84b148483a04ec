"""Settings that are given as a dict by the name or position of a column, put in column order."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from .._tables.per_column import is_listed, per_column


def values_in_order(
    value: Any, name: str, labels: Sequence[Any], default: float | None = None
) -> Any:
    """Return a dict as a list, and anything else as it is. Only a `default` may fill a gap."""
    if not isinstance(value, Mapping):
        return value
    values = per_column(value, name, labels, default)
    if absent := [label for label, item in zip(labels, values, strict=True) if item is None]:
        raise ValueError(f"{name} has no value for the column(s) {absent}. Give each column one.")
    return values


def bounds_in_order(bounds: Any, labels: Sequence[Any]) -> Any:
    """Return `(lower, upper)`, given a dict of such pairs, or a pair that may hold dicts."""
    if isinstance(bounds, Mapping):
        pairs = per_column(bounds, "bounds", labels, (None, None))
        if not all(is_listed(pair) and len(pair) == 2 for pair in pairs):
            raise ValueError(f"bounds must give each column a pair (lower, upper); got {bounds!r}.")
        return tuple(zip(*pairs, strict=True))
    if isinstance(bounds, tuple | list) and any(isinstance(end, Mapping) for end in bounds):
        return tuple(per_column(end, "bounds", labels) for end in bounds)
    return bounds
