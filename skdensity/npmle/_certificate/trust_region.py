"""Trust-region steps up log S, for many points at once. S is the mean likelihood ratio.

Each step raises the point's quadratic model of log S, and is at most `radius` widths long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .gradient_function import RatioDerivatives
from .local_axes import LocalAxes, unit_axes, within_box

# In most directions log S bends as a single row's likelihood does, so a few steps of conjugate
# gradients come close to the top. More would cost as much as the exact steps.
_CONJUGATE_STEPS = 5


class Steps(NamedTuple):
    """The `moves`, the `rises` that the models expect of them, and the `tops` of the models.

    A point whose model has no top is its own.
    """

    moves: np.ndarray
    rises: np.ndarray
    tops: np.ndarray


def exact_steps(
    box: np.ndarray, points: np.ndarray, derivatives: RatioDerivatives, radius: np.ndarray
) -> Steps:
    """Return damped Newton steps along the eigenvectors of the Hessian, which leave any saddle."""
    axes = LocalAxes(box, points, _of_logarithm(derivatives))
    # A point exactly on a saddle has no slope, so it is given a tiny one.
    slopes = axes.axis_slopes + np.where(
        axes.curvatures > 0, np.copysign(1e-9, axes.axis_slopes), 0.0
    )
    damping = np.linalg.norm(slopes, axis=1) / radius + 1e-300
    steps = slopes / (np.maximum(-axes.curvatures, 0.0) + damping[:, None])
    rises = (steps * (axes.axis_slopes + axes.curvatures * steps / 2)).sum(axis=1)
    concave = axes.curvatures[:, -1:] < 0
    to_top = slopes / np.where(concave, np.maximum(-axes.curvatures, 1e-6), np.inf)
    moves = np.einsum("kda,ska->skd", axes.basis, np.array([steps, to_top]))
    return Steps(moves[0], rises, points + moves[1])


def conjugate_gradient_steps(
    box: np.ndarray, points: np.ndarray, derivatives: RatioDerivatives, radius: np.ndarray
) -> Steps:
    """Return the steps of Steihaug (1983): conjugate gradients, cut where they leave the region.

    They need no eigenvectors, which in many dimensions cost more than a pass over the rows.
    """
    _, (_, slope, hessian, metric) = within_box(box, points, _of_logarithm(derivatives))
    basis, _ = unit_axes(metric)
    slope, hessian = _times(basis.transpose(0, 2, 1), slope), basis.transpose(0, 2, 1) @ hessian
    hessian = hessian @ basis
    step, to_top = np.zeros((2, *slope.shape))
    inside, concave = np.ones((2, len(slope)), dtype=bool)
    residual = direction = slope
    size = _dots(slope, slope) + 1e-100
    for _ in range(min(_CONJUGATE_STEPS, slope.shape[1])):
        change = _times(hessian, direction)
        square, bend = _dots(direction, direction) + 1e-100, -_dots(direction, change)
        concave &= bend >= 0
        length = size / np.maximum(bend, 1e-6 * square)
        along = _dots(step, direction)
        room = np.sqrt(along**2 + square * np.maximum(radius**2 - _dots(step, step), 0.0))
        to_edge = (room - along) / square
        step += (inside * np.minimum(length, to_edge))[:, None] * direction
        inside &= concave & (length < to_edge)
        length *= concave
        to_top += length[:, None] * direction
        residual = residual + length[:, None] * change
        size, previous = _dots(residual, residual) + 1e-100, size
        direction = residual + (concave * size / previous)[:, None] * direction
    rises = _dots(step, slope + _times(hessian, step) / 2)
    return Steps(_times(basis, step), rises, points + _times(basis, concave[:, None] * to_top))


def _of_logarithm(derivatives: RatioDerivatives) -> RatioDerivatives:
    """Return the derivatives of log S."""
    value, slope, hessian, metric = derivatives
    slope = slope / value[:, None]
    hessian = hessian / value[:, None, None] - slope[:, :, None] * slope[:, None]
    return RatioDerivatives(np.log(value), slope, hessian, metric)


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ka,ka->k", first, second)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("kab,kb->ka", matrices, vectors)
