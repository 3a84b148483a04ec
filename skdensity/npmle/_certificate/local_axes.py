"""Local axes for Newton steps on the positions of points."""

from __future__ import annotations

import numpy as np

from .gradient_function import RatioDerivatives


class LocalAxes:
    """At each point, axes in which the local metric is the identity and the Hessian is diagonal.

    The columns of `basis` are the axes. `axis_slopes` and `curvatures` are the first and second
    derivatives along them, with the flattest or most convex axis last. `dual_basis` takes a move to
    its lengths along them. A coordinate is `at_bound` if it lies on the box and its slope points
    outward; it is then given no slope, and no coupling to the others.
    """

    def __init__(self, box: np.ndarray, points: np.ndarray, derivatives: RatioDerivatives) -> None:
        _, slope, hessian, metric = derivatives
        d = points.shape[1]
        self.at_bound = ((points <= box[0]) & (slope <= 0)) | ((points >= box[1]) & (slope >= 0))
        if self.at_bound.any():
            coupled = ~(self.at_bound[:, :, None] | self.at_bound[:, None, :])
            metric = metric * (coupled | np.eye(d, dtype=bool))
            slope, hessian = slope * ~self.at_bound, np.where(coupled, hessian, -metric)
        self.slope = slope
        if d == 1:
            self.basis, self.dual_basis, self.curvatures = (
                metric**-0.5,
                metric**0.5,
                (hessian / metric)[:, 0],
            )
        else:
            self.dual_basis = np.linalg.cholesky(metric)
            inverse = np.linalg.inv(self.dual_basis)
            self.curvatures, rotation = np.linalg.eigh(
                inverse @ hessian @ inverse.transpose(0, 2, 1)
            )
            self.basis, self.dual_basis = (
                inverse.transpose(0, 2, 1) @ rotation,
                self.dual_basis @ rotation,
            )
        self.axis_slopes = np.einsum("kda,kd->ka", self.basis, slope)

    def lengths(self, moves: np.ndarray) -> np.ndarray:
        """Return the lengths of moves, in widths."""
        return np.linalg.norm(np.einsum("kda,kd->ka", self.dual_basis, moves), axis=1)
