"""The choice of axes within a subspace, the least Gaussian first."""

from __future__ import annotations

import numpy as np

from .._dimension_test import measure_non_gaussianity
from .._linear_algebra import complement, orthonormalise, separate_directions
from .ascent import polish

# Up to this many axes are sought one at a time, and more in batches. A higher limit places
# dependent axes better, and the time grows with its square. `benchmarks/ngca/waits.py` has many.
FEW_AXES = 4


def principal_axes(basis: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Rotate a basis within its span so that each row in turn is as non-Gaussian as it can be."""
    rank = sample.shape[1]
    axes = []
    while len(basis) > 1:
        data = (basis @ sample.T).astype(np.float32)
        count = len(basis) // 2 if len(basis) > FEW_AXES else 1
        starts = _best_first(_spread_directions(len(basis)).astype(np.float32), data, rank)
        peaks = _best_first(polish(data, starts[: count + 2], rank, 12), data, rank)
        best = separate_directions(peaks, count, len(sample))
        axes.append(best @ basis)
        basis = complement(best) @ basis
    return np.vstack([*axes, basis])


def _best_first(directions: np.ndarray, data: np.ndarray, rank: int) -> np.ndarray:
    values = measure_non_gaussianity(directions @ data, rank)[0]
    return directions[np.argsort(-values, kind="stable")]


def balanced_axes(basis: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return the principal axes, with adjacent pairs rotated to raise their non-Gaussianity.

    Among dependent scores, the direction across the least Gaussian one can look almost Gaussian,
    and would then fail the test although the plane of the two is all signal.
    """
    axes = principal_axes(basis, sample)
    angles = np.linspace(0, np.pi, 36, endpoint=False)
    turns = np.column_stack([np.cos(angles), np.sin(angles)]).reshape(2, -1, 2).swapaxes(0, 1)
    for start in range(len(axes) - 1):
        pairs = turns @ axes[start : start + 2]
        scores = turns.reshape(-1, 2) @ (axes[start : start + 2] @ sample.T)
        totals = measure_non_gaussianity(scores, sample.shape[1])[0].reshape(-1, 2).sum(axis=1)
        if totals.max() > totals[0] + 0.05 * abs(totals[0]):
            axes[start : start + 2] = pairs[totals.argmax()]
    return axes


def _spread_directions(dimension: int) -> np.ndarray:
    """Return the coordinate axes, and a fixed set of directions between them."""
    between = np.random.default_rng(0).standard_normal((min(12 * dimension, 60), 1, dimension))
    return np.vstack([np.eye(dimension), orthonormalise(between)[:, 0]])
