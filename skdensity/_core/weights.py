"""How many observations the weights of some rows stand for."""

from __future__ import annotations

import numpy as np


def effective_weights(weights: np.ndarray) -> np.ndarray:
    """Rescale positive weights to sum to Kish's effective number of rows."""
    relative = weights / weights.max()
    return np.asarray(relative * (relative.sum() / (relative @ relative)))


def are_counts(weights: np.ndarray) -> bool:
    """Tell whether the weights are whole numbers, and so repeat their rows."""
    return bool((weights == np.round(weights)).all() and weights.max() < 2.0**53)
