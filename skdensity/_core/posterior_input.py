"""The arguments that the methods of every posterior share."""

from __future__ import annotations

from typing import Any

import numpy as np

from .validation import as_float_array, check_per_row


def read_levels(q: Any) -> np.ndarray:
    """Return one probability, or a vector of them."""
    levels = as_float_array(q, "q")
    if levels.ndim > 1 or not levels.size or levels.min() < 0 or levels.max() > 1:
        raise ValueError(f"q must be a probability from 0 to 1, or a list of them; got {q!r}.")
    return levels


def read_thresholds(value: Any, name: str, shape: tuple[int, int]) -> np.ndarray:
    """Return one value, or one per row, dimension or cell, broadcast to `shape`."""
    given = as_float_array(value, name, allow_inf=True)
    if given.shape == shape[:1] == shape[1:] and (given != given[:1]).any():
        raise ValueError(
            f"With {shape[0]} rows and as many dimensions, {name} could hold a threshold for each "
            f"row or for each dimension. Give it the shape ({shape[0]}, 1) for rows, or "
            f"(1, {shape[0]}) for dimensions."
        )
    if given.shape not in ((1, shape[1]), shape[1:]):
        given = check_per_row(given, name, shape, allow_inf=True)
    return np.broadcast_to(given, shape)
