"""Local axes for Newton steps on the positions of points."""

from __future__ import annotations

import numpy as np

from ._gradient import Shape


class Frames:
    """At each point, `axes` in which the local metric is the identity and the Hessian is diagonal.

    `rises` and `bends` are the first and second derivatives along them, with the flattest or most
    convex axis last. `duals` take a move to its lengths along them. A coordinate that presses
    against the box is `pinned`, and has no slope or coupling.
    """

    def __init__(self, box: np.ndarray, points: np.ndarray, shape: Shape) -> None:
        _, slope, hessian, metric = shape
        d = points.shape[1]
        self.pinned = ((points <= box[0]) & (slope <= 0)) | ((points >= box[1]) & (slope >= 0))
        if self.pinned.any():
            coupled = ~(self.pinned[:, :, None] | self.pinned[:, None, :])
            metric = metric * (coupled | np.eye(d, dtype=bool))
            slope, hessian = slope * ~self.pinned, np.where(coupled, hessian, -metric)
        self.slope = slope
        if d == 1:
            self.axes, self.duals, self.bends = metric**-0.5, metric**0.5, (hessian / metric)[:, 0]
        else:
            self.duals = np.linalg.cholesky(metric)
            inverse = np.linalg.inv(self.duals)
            self.bends, turn = np.linalg.eigh(inverse @ hessian @ inverse.transpose(0, 2, 1))
            self.axes, self.duals = inverse.transpose(0, 2, 1) @ turn, self.duals @ turn
        self.rises = np.einsum("kda,kd->ka", self.axes, slope)

    def lengths(self, moves: np.ndarray) -> np.ndarray:
        """Return the lengths of moves, in widths."""
        return np.linalg.norm(np.einsum("kda,kd->ka", self.duals, moves), axis=1)
