"""The roughness of a polynomial, as one more variable of its cone.

Each block X of the cone is a Gram matrix in polynomials that are orthonormal for the base, scaled
so that its trace is about the mass that it contributes. The roughness is R = Σ k³ X_kk, where 2k is
the degree of the square on the diagonal, counted from the lowest that the cone holds. R is linear
in the blocks, and 0 for the model of the lowest degree.
"""

from __future__ import annotations

import functools

import numpy as np
import scipy.linalg

from .bases.base import BaseDensity
from .cone import ConeMaps, DensityCone, _GramBlock


class PenalisedCone(DensityCone):
    """A cone whose last variable is the roughness, divided by `roughness_unit`."""

    def __init__(
        self,
        base: BaseDensity,
        degree: int,
        shape: str | None,
        symmetric: bool,
        vanishing_order: int,
    ) -> None:
        self._degrees: list[np.ndarray] = []
        super().__init__(base, degree, shape, symmetric, vanishing_order)
        degrees = np.concatenate(self._degrees)
        weights = np.r_[((degrees - degrees.min()) / 2) ** 3, np.zeros(self.n_heights)]
        self.roughness_unit = max(weights.max(), 1.0)
        weights = np.tile(weights / self.roughness_unit, 2)
        self._at_nodes = np.hstack([self._at_nodes, np.eye(self.factor_size)])
        self._project = scipy.linalg.block_diag(self._project, weights[:, None])
        self.forms = np.concatenate([self.forms, np.diag(weights)[None]])
        self.n_variables += 1
        self._by_variable = self.forms.reshape(self.n_variables, -1)
        self._by_factor = 2 * self.forms.transpose(1, 2, 0).reshape(self.factor_size, -1)

    def _block_values(self, block: _GramBlock) -> np.ndarray:
        self._degrees.append(2 * block.indices + sum(block.powers))
        return super()._block_values(block)

    def penalised_maps(self, smoothing: float) -> ConeMaps:
        """Return the maps of a cone without a shape, with the penalty added to the cost."""
        lift = np.eye(self.basis.size, self.n_variables)[None]
        return ConeMaps(lift, np.r_[self.basis.mass, smoothing * self.roughness_unit][None], None)


penalised_cone = functools.lru_cache(maxsize=64)(PenalisedCone)
