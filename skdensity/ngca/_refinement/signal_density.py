"""The density of the data's projection on a subspace, and its stored form.

The scores y = W z - b of the whitened rows z have the density q, a product of densities for blocks
of scores. The rest of z is standard normal.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.scores import penalty_per_parameter
from .._linear_algebra import orthonormalise
from .._subsample import WhitenedRows
from .block_densities import BlockDensity, density_from_state


class SignalDensity(NamedTuple):
    """A product of densities for consecutive blocks of the scores `filters @ z - offset`."""

    filters: np.ndarray
    offset: np.ndarray
    densities: tuple[BlockDensity, ...]

    @property
    def n_parameters(self) -> int:
        """Count the parameters of the density inside the subspace."""
        within_blocks = sum(density.dimension**2 for density in self.densities)
        rotation = (len(self.filters) ** 2 - within_blocks) // 2
        return rotation + sum(density.n_parameters for density in self.densities)

    @property
    def is_independent(self) -> bool:
        """Whether each score is a block of its own."""
        return len(self.densities) == len(self.filters)

    @property
    def log_jacobian(self) -> float:
        return float(np.log(np.linalg.svd(self.filters, compute_uv=False)).sum())

    def points(self, rows: np.ndarray) -> np.ndarray:
        """Return the scores of `rows`, with one column per observation."""
        return self.filters @ rows.T - self.offset[:, None]

    def blocks(self, points: np.ndarray) -> Iterator[tuple[BlockDensity, np.ndarray]]:
        start = 0
        for density in self.densities:
            yield density, points[start : start + density.dimension]
            start += density.dimension

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Return the log density of the rows' projection on the subspace."""
        blocks = self.blocks(self.points(rows))
        values = [density.posterior(block)[0] for density, block in blocks]
        return np.sum(values, 0) + self.log_jacobian

    def log_likelihood_and_gradient(self, points: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the sum of log q over `points`, and the gradient at each."""
        parts = [density.log_density_and_gradient(block) for density, block in self.blocks(points)]
        return sum(part[0].sum() for part in parts), np.vstack([part[1] for part in parts])

    def criterion(self, rows: np.ndarray, cost: float | None = None) -> float:
        """Return the log-likelihood less `cost` per parameter, by default the Bayesian one."""
        return self.log_density(rows).sum() - (cost or bayesian_cost(rows)) * self.n_parameters

    def refitted(self, rows: np.ndarray, n_steps: int) -> SignalDensity:
        """Take EM steps on the densities."""
        blocks = self.blocks(self.points(rows))
        return self._replace(
            densities=tuple(density.after_em(block, n_steps)[0] for density, block in blocks)
        )

    def from_sample(self, rows: WhitenedRows) -> SignalDensity:
        """Return this density of `rows.sample` as a density of `rows.white`."""
        filters = self.filters @ rows.root
        return SignalDensity(filters, self.offset + filters @ rows.mean, self.densities)

    def to_state(self) -> dict[str, Any]:
        """Return plain data for a pickle, under keys that must never change."""
        densities = [(density.stored_name, density.to_state()) for density in self.densities]
        return {"filters": self.filters, "offset": self.offset, "laws": densities}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> SignalDensity:
        """Undo `to_state`."""
        densities = tuple(density_from_state(name, stored) for name, stored in state["laws"])
        return cls(state["filters"], state["offset"], densities)


def bayesian_cost(rows: np.ndarray) -> float:
    """Return what BIC charges for one parameter, in nats."""
    return penalty_per_parameter("bic", len(rows)) / 2


def whole_log_density(white: np.ndarray, signal: SignalDensity) -> np.ndarray:
    """Return the log density of whitened rows: the signal's in its subspace, normal outside."""
    basis = orthonormalise(signal.filters)
    if len(basis) == white.shape[1]:  # The rounding of a far row would pass for a normal part.
        return signal.log_density(white)
    outside = white - white @ basis.T @ basis
    values = signal.log_density(white) - (outside**2).sum(axis=1) / 2
    return values - (white.shape[1] - len(basis)) / 2 * np.log(2 * np.pi)
