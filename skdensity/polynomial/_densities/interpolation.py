"""A costly smooth function at millions of ascending points, from a few values in each block."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

# Larger blocks need fewer exact values, and are more often too wide for one polynomial.
_BLOCK_ROWS, _DEGREE = 4096, 8
# A block whose polynomial errs by more, at its ends or in between, is evaluated exactly.
_TOLERANCE = 1e-11
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_CHECKS = np.array([-1.0, -0.5, 0.17, 1.0])
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T


@np.errstate(all="ignore")
def at_ascending(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Return `function(x)`, to about `_TOLERANCE`."""
    if len(x) <= 4 * _BLOCK_ROWS:
        return function(x)
    starts = np.arange(0, len(x), _BLOCK_ROWS)
    first, last = x[starts], x[np.minimum(starts + _BLOCK_ROWS, len(x)) - 1]
    radii = (last - first) / 2
    points = first[:, None] + radii[:, None] * (1 + np.r_[_NODES, _CHECKS])
    exact = function(points.ravel()).reshape(points.shape)
    coefficients = exact[:, : len(_NODES)] @ _TO_POWERS
    errors = coefficients @ np.vander(_CHECKS, len(_NODES), True).T - exact[:, len(_NODES) :]
    accurate = (np.abs(errors).max(axis=1) < _TOLERANCE) & (radii > 0)
    result = np.empty(len(x))
    for block, start in enumerate(starts):
        rows = slice(start, start + _BLOCK_ROWS)
        if not accurate[block]:
            result[rows] = function(x[rows])
            continue
        t, values = (x[rows] - first[block]) / radii[block] - 1, result[rows]
        values[:] = coefficients[block, -1]
        for coefficient in coefficients[block, -2::-1]:
            values *= t
            values += coefficient
    return result
