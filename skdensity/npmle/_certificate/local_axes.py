"""Local axes for Newton steps on the positions of points."""

from __future__ import annotations

import numpy as np

from .gradient_function import RatioDerivatives


class LocalAxes:
    """At each point, axes in which the local metric is the identity and the Hessian is diagonal.

    The columns of `basis` are the axes. `axis_slopes` and `curvatures` are the first and second
    derivatives along them, with the flattest or most convex axis last. `dual_basis` takes a move to
    its lengths along them. For `at_bound`, see `within_box`.
    """

    def __init__(self, box: np.ndarray, points: np.ndarray, derivatives: RatioDerivatives) -> None:
        self.at_bound, (_, self.slope, hessian, metric) = within_box(box, points, derivatives)
        if points.shape[1] == 1:
            self.basis, self.dual_basis = metric**-0.5, metric**0.5
            self.curvatures = (hessian / metric)[:, 0]
        else:
            basis, dual_basis = unit_axes(metric)
            self.curvatures, rotation = np.linalg.eigh(basis.transpose(0, 2, 1) @ hessian @ basis)
            self.basis, self.dual_basis = basis @ rotation, dual_basis @ rotation
        self.axis_slopes = np.einsum("kda,kd->ka", self.basis, self.slope)

    def lengths(self, moves: np.ndarray) -> np.ndarray:
        """Return the lengths of moves, in widths."""
        return np.linalg.norm(np.einsum("kda,kd->ka", self.dual_basis, moves), axis=1)


def within_box(
    box: np.ndarray, points: np.ndarray, derivatives: RatioDerivatives
) -> tuple[np.ndarray, RatioDerivatives]:
    """Find the coordinates that lie on the box with a slope that points outward.

    Return their mask, and derivatives that give them no slope and no coupling to the others.
    """
    value, slope, hessian, metric = derivatives
    at_bound = ((points <= box[0]) & (slope <= 0)) | ((points >= box[1]) & (slope >= 0))
    if at_bound.any():
        coupled = ~(at_bound[:, :, None] | at_bound[:, None, :])
        metric = metric * (coupled | np.eye(points.shape[1], dtype=bool))
        slope, hessian = slope * ~at_bound, np.where(coupled, hessian, -metric)
    return at_bound, RatioDerivatives(value, slope, hessian, metric)


def unit_axes(metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return axes in which each metric is the identity, as columns, and their dual basis."""
    diagonal = np.diagonal(metric, axis1=1, axis2=2)
    if np.count_nonzero(metric) == diagonal.size:
        identity, roots = np.eye(metric.shape[1]), np.sqrt(diagonal)[:, None]
        return identity / roots, identity * roots
    dual_basis = np.linalg.cholesky(metric)
    return np.linalg.inv(dual_basis).transpose(0, 2, 1), dual_basis
