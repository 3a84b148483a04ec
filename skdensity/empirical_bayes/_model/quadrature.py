"""Posteriors without a closed form: a component's density times a row's likelihood, integrated.

The axis is cut into panels at landmarks of both factors, so that neither can hide between nodes
however narrow it is beside the other. Each panel gets a Gauss-Legendre rule.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..._distributions.closed_forms import Distributions
from ..._likelihoods import Likelihood
from .space import ParameterSpace

# Four nodes on these panels give about five digits. The time is in proportion to both counts.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
# In widths from a row's own estimate. The far ones are for likelihoods with heavy tails.
_ROW_LANDMARKS = np.array([-100, -20, -7, -3, -1.2, 0, 1.2, 3, 7, 20, 100])
NODES_PER_INTEGRAL = 80


@dataclasses.dataclass(eq=False)
class Integrand:
    """`density`, of the link of θ, times the kernel of `rows`. Without rows it is the prior."""

    density: Distributions
    space: ParameterSpace
    rows: Likelihood | None

    def log(self, points: np.ndarray) -> np.ndarray:
        """Return the logarithm at `points`, of shape (..., k, n)."""
        logs = self.density.logpdf(points)
        if self.rows is not None:
            working = self.rows.to_working(self.space.inverse_link(points))
            logs += self.rows.log_kernel(working.reshape(1, -1, logs.shape[-1])).reshape(logs.shape)
        return logs

    def panels(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the nodes between two arrays of ends, the logarithm there, and their weights."""
        half, axes = (right - left) / 2, (-1,) + (1,) * left.ndim
        nodes = left + half * (1 + _NODES.reshape(axes))
        return nodes, self.log(nodes), half * _NODE_WEIGHTS.reshape(axes)

    def edges(self, landmarks: np.ndarray, ends: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Return the panels' edges between `ends`, given the density's `landmarks` (p, k, n)."""
        if self.rows is not None:
            rows = self.rows
            around = rows.centre + rows.width * _ROW_LANDMARKS[:, None]
            around = np.clip(around, *rows.to_working(rows.limits)[:, 0])
            own = self.space.link(rows.to_parameters(np.minimum(around, self._largest_working)))
            own = np.where(np.isfinite(own[:, None]), own[:, None], landmarks[0])
            shared = np.broadcast_to(landmarks, (len(landmarks), *own.shape[1:]))
            landmarks = np.concatenate([shared, own])
        return np.sort(np.clip(landmarks, *ends), axis=0)

    @property
    def _largest_working(self) -> float:
        assert self.rows is not None
        return float(self.rows.to_working(np.minimum(self.rows.limits[1], 1e150))[0])

    def integrate(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the nodes, the share of the integral at each, and the integral's logarithm."""
        nodes, logs, weights = self.panels(edges[:-1], edges[1:])
        # A panel of no length may sit on a pole of the likelihood.
        logs[weights == 0] = -np.inf
        top = np.maximum(logs.max(axis=(0, 1)), -1e300)
        logs -= top
        masses = np.exp(np.maximum(logs, -300.0, out=logs), out=logs)
        masses *= weights
        total = np.maximum(masses.sum(axis=(0, 1)), 1e-300)
        return nodes, masses / total, np.log(total) + top


@dataclasses.dataclass(eq=False)
class Integrated(Distributions):
    """The distributions of θ whose densities are in proportion to an `Integrand`."""

    integrand: Integrand
    edges: np.ndarray
    masses: np.ndarray
    log_total: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, integrand: Integrand, edges: np.ndarray) -> Integrated:
        nodes, masses, log_total = integrand.integrate(edges)
        values = integrand.space.inverse_link(nodes)
        means = (masses * values).sum(axis=(0, 1))
        variances = (masses * np.minimum(np.abs(values - means), 1e150) ** 2).sum(axis=(0, 1))
        return cls(integrand, edges, masses.sum(axis=0), log_total, means, variances)

    def take(self, index: np.ndarray) -> Integrated:
        density, rows = self.integrand.density.take(index), self.integrand.rows
        part = Integrand(density, self.integrand.space, None if rows is None else rows.take(index))
        return dataclasses.replace(super().take(index), integrand=part)

    def stacked(self, shape: tuple[int, ...]) -> Integrated:
        prior = Integrand(self.integrand.density.stacked(shape), self.integrand.space, None)
        return dataclasses.replace(super().stacked(shape), integrand=prior)

    def mean(self) -> np.ndarray:
        return self.means

    def var(self) -> np.ndarray:
        return self.variances

    def cdf(self, t: np.ndarray) -> np.ndarray:
        point = np.clip(self.integrand.space.link(t), self.edges[0], self.edges[-1])
        whole = (self.masses * (self.edges[1:] <= point)).sum(axis=0)
        start = np.where(self.edges <= point, self.edges, -np.inf).max(axis=0)
        return whole + self._mass_between(start, point)

    def sf(self, t: np.ndarray) -> np.ndarray:
        point = np.clip(self.integrand.space.link(t), self.edges[0], self.edges[-1])
        whole = (self.masses * (self.edges[:-1] >= point)).sum(axis=0)
        stop = np.where(self.edges >= point, self.edges, np.inf).min(axis=0)
        return whole + self._mass_between(point, stop)

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        space = self.integrand.space
        wanted = space.link(t)
        point = np.clip(wanted, self.edges[0], self.edges[-1])
        logs = self.integrand.log(point) - self.log_total + np.log(space.link_slope(t))
        return np.where(point == wanted, logs, -np.inf)

    def _mass_between(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        _, logs, weights = self.integrand.panels(left, right)
        masses = weights * np.exp(np.minimum(logs - self.log_total, 600.0))
        return np.minimum(masses.sum(axis=0), 1.0)
