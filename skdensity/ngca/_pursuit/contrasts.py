"""The contrasts that pursuit maximises: each is a mean E G(y) over the scores y of a basis.

A contrast is given by its gradient ∇G, up to a positive factor. Which contrasts are searched
decides which kinds of structure are found. Each further one costs a search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Gradient = Callable[[np.ndarray], np.ndarray]


def _light_tailed(y: np.ndarray) -> np.ndarray:
    return np.sin(y)


def _heavy_tailed(y: np.ndarray) -> np.ndarray:
    return -np.tanh(y)


def _asymmetric(y: np.ndarray) -> np.ndarray:
    return np.cos(y)


def _two_modes(y: np.ndarray) -> np.ndarray:
    return np.sin(2 * y)


def _three_modes(y: np.ndarray) -> np.ndarray:
    return -np.sin(2.5 * y)


def _uneven_modes(y: np.ndarray) -> np.ndarray:
    return np.cos(2 * y)


def _skewed(y: np.ndarray) -> np.ndarray:
    return y * y


def _outlying(y: np.ndarray) -> np.ndarray:
    return y * y * y


def _upper_tail(y: np.ndarray) -> np.ndarray:
    # It levels off, so that a set of rows counts for more than one row that lies further out.
    return np.tanh(np.maximum(y - 1.5, 0))


@dataclass(frozen=True)
class RadialContrast:
    """The contrast sign × E exp(-|y|² / (k × width)) of the k scores y of a basis."""

    sign: float
    width: float

    def __call__(self, y: np.ndarray, /) -> np.ndarray:
        """Return the gradient, up to a positive factor."""
        return y * (-self.sign * self._gaussian_weight(y))[..., None, :]

    def value(self, y: np.ndarray) -> float:
        return self.sign * float(self._gaussian_weight(y).mean())

    def _gaussian_weight(self, y: np.ndarray) -> np.ndarray:
        squares = np.einsum("...kn,...kn->...n", y, y)
        # The cap keeps far rows from underflowing, which is slow.
        return np.exp(-np.minimum(squares / (self.width * y.shape[-2]), 30))


#: Gradients of contrasts of one direction, named for the shape that each rewards.
AXIS_CONTRASTS: tuple[Gradient, ...] = (
    _light_tailed,
    _heavy_tailed,
    _asymmetric,
    _two_modes,
    _three_modes,
    _uneven_modes,
    _skewed,
    _outlying,
)
#: Those that groups raise, and that heavy tails do not.
GROUP_CONTRASTS: tuple[Gradient, ...] = (_light_tailed, _two_modes, _uneven_modes)
#: Those that a few far rows on one side raise.
OUTLIER_CONTRASTS: tuple[Gradient, ...] = (_skewed, _upper_tail)
#: The first rewards few rows near the centre, as in a ring, and the second many. Each adds up
#: evidence over all the directions of a basis, where one alone may show too little.
RADIAL_CONTRASTS = (RadialContrast(-1.0, 3.0), RadialContrast(1.0, 1.2))
