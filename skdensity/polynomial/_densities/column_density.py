"""The two kinds of fitted density that a column can have, which share their methods."""

from __future__ import annotations

from typing import Any

from .._adaptive.density import AdaptiveDensity
from .average import AveragedDensity

ColumnDensity = AveragedDensity | AdaptiveDensity


def column_density(state: dict[str, Any]) -> ColumnDensity:
    """Rebuild either kind from the result of its `to_state`."""
    return (AdaptiveDensity if "adaptive_base" in state else AveragedDensity).from_state(state)
