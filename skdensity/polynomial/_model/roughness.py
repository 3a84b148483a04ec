"""The roughness penalty, as one more variable of a density's cone.

Each block X of the cone is a Gram matrix in polynomials that are orthonormal for the base, scaled
so that its trace is about the mass that it contributes. The roughness is R = Σ k³ X_kk, where 2k is
the degree of the square on the diagonal, counted from the lowest that the cone holds. It is linear
in the blocks, so the penalised problem only has another cost: mass + smoothing R in place of the
mass. For a density of mass 1, the objective per row is then

    mean log-likelihood - log(1 + smoothing R).

Near the base itself, this shrinks the polynomial's term of degree k by 1 / (1 + smoothing k³ / 2),
up to half the polynomial's degree.
"""

from __future__ import annotations

import functools
import math

import numpy as np
import scipy.linalg

from .cone import ConeMaps, DensityCone

# The values that an automatic smoothing is chosen from. A finer grid costs time and gains little.
SMOOTHINGS = np.array([float(f"{m}e{e}") for e in range(0, -6, -1) for m in (10, 3)])
# An automatic degree leaves out the terms that the penalty would shrink below this share. A smaller
# share changes the density little, and makes it slower to fit and to evaluate.
_LEAST_SHARE = 0.1
# Of the blocks. Optima seldom need more than 3, and memory grows with its square.
_HIGHEST_RANK = 8
# The ratio of successive smoothings on the way to a small one: fewer solves against longer ones.
_STIFFER = 10.0
_NO_PENALTY = 1e-12  # Below any tolerance that rounding allows.
_LARGEST = 1e100  # A larger smoothing changes nothing, and could overflow.


def term_penalties(smoothings: np.ndarray, n_terms: int) -> np.ndarray:
    """Return the curvature that each smoothing (first axis) adds for the degrees 1, 2, ..."""
    return np.minimum(smoothings, _LARGEST)[:, None] * np.arange(1, n_terms + 1) ** 3 / 2


def useful_degree(smoothing: float) -> float:
    """Return the even degree from which on more terms change little."""
    n_terms = (2 / _LEAST_SHARE - 2) ** (1 / 3) / smoothing ** (1 / 3) if smoothing else math.inf
    return 2 * float(np.ceil(n_terms))


class PenalisedCone(DensityCone):
    """The densities of another cone, with smoothing R as a last variable.

    Each entry of the factor is scaled so that its cost is about 1 at any smoothing, which keeps the
    problem as well conditioned as the one without a penalty.
    """

    def __init__(self, plain: DensityCone, smoothing: float) -> None:
        vars(self).update(vars(plain))
        self._plain, self._smoothing = plain, smoothing
        orders = (plain.square_degrees - plain.square_degrees.min()) / 2
        penalties = np.r_[min(smoothing, _LARGEST) * orders**3, np.zeros(plain.n_heights)]
        self._largest_penalty, self.scales = penalties.max(), (1 + penalties) ** -0.5
        scales = np.tile(self.scales, 2)
        self._set_variables(
            np.hstack([scales[:, None] * plain._at_nodes, np.diag(scales)]),
            scipy.linalg.block_diag(plain._project, np.tile(penalties, 2)[:, None]),
        )

    def stiffer_cones(self) -> list[PenalisedCone]:
        """List cones whose penalty falls from about the size of the mass towards this one's."""
        if not _NO_PENALTY < self._largest_penalty < 1:
            return []
        n_steps = int(-math.log(self._largest_penalty, _STIFFER))
        factors = _STIFFER ** np.arange(n_steps, 0, -1)
        return [PenalisedCone(self._plain, factor * self._smoothing) for factor in factors]

    @property
    def can_widen(self) -> bool:
        """Whether to try a higher rank. Rank two reaches every p, but not always its least R."""
        return self.factor_size < _HIGHEST_RANK * self.blocks[-1].stop

    @property
    def mode_range(self) -> tuple[float, float]:  # type: ignore[override]
        """That of the cone without the penalty."""
        return self._plain.mode_range

    def maps(self, mode: np.ndarray, tilt: np.ndarray | None) -> ConeMaps:
        """Return the maps of the plain cone, with the penalty added to the cost."""
        lift, cost, equality = self._plain.maps(mode, tilt)
        if lift is None:
            lift = np.broadcast_to(np.eye(self.basis.size), (len(mode), *[self.basis.size] * 2))
        return ConeMaps(
            _appended(lift, 0.0),
            _appended(cost, 1.0),
            None if equality is None else _appended(equality, 0.0),
        )


def _appended(maps: np.ndarray, value: float) -> np.ndarray:
    return np.concatenate([maps, np.full((*maps.shape[:-1], 1), value)], axis=-1)


@functools.lru_cache(maxsize=32)
def with_penalty(cone: DensityCone, smoothing: float) -> DensityCone:
    """Return the cone whose cost holds the penalty."""
    return PenalisedCone(cone, smoothing) if smoothing else cone
