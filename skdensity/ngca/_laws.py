"""Densities for the scores inside the subspace.

Each law is a mixture of a standard multivariate Cauchy density with a body: a mixture of normal
densities, which can take any shape, or one radial density exp(-(|y|/s)^β), which spends two
parameters on everything from a cusp (β = 1) to a sharp edge (β large). The Cauchy part carries
heavy tails, and keeps a stray row from dragging the fit or from scoring minus infinity.

`points` always holds one *column* per observation, in units where the bulk has a spread near 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

# Each normal component sees one imaginary row of this variance, so none can collapse on ties.
_PRIOR_VARIANCE = 0.05
_MAX_COMPONENTS = 20
_MAX_POWER = 40.0


@dataclass(frozen=True)
class Law:
    """A body mixed with a Cauchy density, whose weight comes last in `weights`."""

    weights: np.ndarray

    @property
    def dimension(self) -> int:
        raise NotImplementedError

    @property
    def n_parameters(self) -> int:
        """Count the parameters, location and scatter included."""
        raise NotImplementedError

    def _body(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return the log density of each part of the body, and what its gradient needs."""
        raise NotImplementedError

    def _body_gradient(self, points: np.ndarray, shares: np.ndarray, work: Any) -> np.ndarray:
        raise NotImplementedError

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> Law:
        raise NotImplementedError

    def posterior(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        """Return the log density, each part's share of it, and what the gradient needs."""
        half = (self.dimension + 1) / 2
        body, work = self._body(points)
        cauchy = math.lgamma(half) - half * (math.log(math.pi) + np.log1p(_squares(points)))
        shares = np.concatenate([body, cauchy[None]])
        shares += np.log(self.weights)[:, None]
        top = shares.max(axis=0)
        shares -= top
        np.exp(np.maximum(shares, -200, out=shares), out=shares)
        total = shares.sum(axis=0)
        shares /= total
        return top + np.log(total), shares, work

    def log_density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density at each point, and its gradient."""
        values, shares, work = self.posterior(points)
        pull = shares[-1] * (self.dimension + 1) / (1 + _squares(points))
        return values, self._body_gradient(points, shares[:-1], work) - pull * points

    def improved(self, points: np.ndarray, n_steps: int) -> tuple[Law, float]:
        """Take EM steps until they stall, and return the law with its log-likelihood."""
        law, previous = self, -math.inf
        for step in range(n_steps + 1):
            values, shares, _ = law.posterior(points)
            total = float(values.sum())
            if step == n_steps or abs(total - previous) < 5e-5 * len(values):
                break
            counts = shares.sum(axis=1) + 0.5
            law = replace(law._refit_body(points, shares[:-1]), weights=counts / counts.sum())
            previous = total
        return law, total


@dataclass(frozen=True)
class RadialLaw(Law):
    """A body proportional to exp(-(|y| / scale)^power) in `size` dimensions."""

    size: int
    power: float
    scale: float

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def n_parameters(self) -> int:
        return _n_moments(self.size) + 1

    def _log_constant(self, power: float, log_scale: float) -> float:
        log_ball = self.size / 2 * math.log(math.pi) - math.lgamma(self.size / 2 + 1)
        return -log_ball - math.lgamma(self.size / power + 1) - self.size * log_scale

    def _body(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        squares = _squares(points) + 1e-12
        exponent = self.power * (np.log(squares) / 2 - math.log(self.scale))
        energy = np.exp(np.clip(exponent, -200, 50))
        constant = self._log_constant(self.power, math.log(self.scale))
        return (constant - energy)[None], self.power * energy / squares

    def _body_gradient(self, points: np.ndarray, shares: np.ndarray, work: Any) -> np.ndarray:
        return -(shares[0] * work) * points

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> Law:
        inside = shares[0] > 1e-6 * shares.max()
        weights = shares[0, inside] / shares[0, inside].sum()
        log_radii = np.log(_squares(points)[inside] + 1e-6) / 2
        top = log_radii.max()

        def log_scale(power: float) -> float:
            moment = weights @ np.exp(np.maximum(power * (log_radii - top), -200))
            return top + math.log(power * moment / self.size) / power

        def loss(log_power: float) -> float:
            power = math.exp(log_power)
            return self.size / power - self._log_constant(power, log_scale(power))

        limits = (0.0, math.log(_MAX_POWER))
        power = math.exp(minimize_scalar(loss, bounds=limits, options={"xatol": 0.02}).x)
        return replace(self, power=power, scale=math.exp(log_scale(power)))


@dataclass(frozen=True)
class MixtureLaw(Law):
    """A body of normal components: `roots[k] @ (y - means[k])` is standard normal in the k-th."""

    means: np.ndarray
    roots: np.ndarray

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @property
    def n_parameters(self) -> int:
        return len(self.means) * _n_moments(self.dimension)

    def _body(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        standard = np.dot(self.roots.reshape(-1, self.dimension), points)
        standard = standard.reshape(*self.means.shape, -1)
        standard -= self.roots @ self.means[:, :, None]
        constant = np.log(self.roots.diagonal(axis1=1, axis2=2) / math.sqrt(2 * math.pi)).sum(1)
        return constant[:, None] - np.einsum("kmn,kmn->kn", standard, standard) / 2, standard

    def _body_gradient(self, points: np.ndarray, shares: np.ndarray, work: Any) -> np.ndarray:
        pulls = (work * shares[:, None]).reshape(-1, points.shape[1])
        return -self.roots.reshape(-1, self.dimension).T @ pulls

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> Law:
        counts = shares.sum(axis=1)[:, None] + 1e-9
        means = shares @ points.T / counts
        centred = points - means[:, :, None]
        scatter = (centred * shares[:, None]) @ centred.swapaxes(1, 2)
        scatter += _PRIOR_VARIANCE * np.eye(self.dimension)
        return replace(self, means=means, roots=_inverse_roots(scatter / (counts[:, None] + 1)))

    def split(self, points: np.ndarray, n_splits: int) -> MixtureLaw:
        """Replace each of the `n_splits` components that fit their rows worst with two."""
        _, shares, standard = self.posterior(points)
        flaws = [_flaw(rows, share) for rows, share in zip(standard, shares, strict=False)]
        worst = np.argsort([-flaw[0] for flaw in flaws], kind="stable")[:n_splits]
        weights, means, covariances = [], [], []
        for index, factor in enumerate(np.linalg.inv(self.roots)):
            _, direction, halves = flaws[index]
            axis = factor @ direction
            for share, shift, variance in halves if index in worst else [(1.0, 0.0, 1.0)]:
                weights.append(share * self.weights[index])
                means.append(self.means[index] + shift * axis)
                covariances.append(factor @ factor.T + (variance - 1) * np.outer(axis, axis))
        weights.append(self.weights[-1])
        return MixtureLaw(np.array(weights), np.array(means), _inverse_roots(np.array(covariances)))


LAWS: dict[str, type[Law]] = {"radial": RadialLaw, "mixture": MixtureLaw}


def _squares(points: np.ndarray) -> np.ndarray:
    return np.einsum("mn,mn->n", points, points)


def _n_moments(dimension: int) -> int:
    """Count a weight, a mean and a covariance."""
    return (dimension + 1) * (dimension + 2) // 2


def _inverse_roots(covariances: np.ndarray) -> np.ndarray:
    # The ridge keeps the factorisation alive when one far row stretches a component.
    diagonal = 1 + 1e-10 * np.eye(covariances.shape[-1])
    return np.linalg.inv(np.linalg.cholesky(covariances * diagonal))


def _flaw(standard: np.ndarray, share: np.ndarray) -> tuple[float, np.ndarray, list[Any]]:
    """Return how far a component's rows are from normal, along which direction, and a remedy.

    The remedy is two (share, mean, variance) along that direction.
    """
    count = share.sum() + 1e-9
    standard = np.clip(standard, -6, 6)
    weighted = standard * (share * _squares(standard))
    lean = weighted.sum(axis=1) + 1e-12
    axes = np.linalg.eigh(weighted @ standard.T)[1].T
    directions = np.vstack([axes, np.eye(len(axes)), lean / np.linalg.norm(lean)])
    scores = directions @ standard
    cubes = scores * scores * scores
    skew, kurtosis = cubes @ share / count, (cubes * scores) @ share / count - 3
    # Light tails cost far more likelihood than heavy ones of the same excess kurtosis.
    tails = np.where(kurtosis < 0, 2 * kurtosis, np.log1p(np.abs(kurtosis)))
    misfit = np.log1p(skew**2) / 12 + tails**2 / 48
    best = misfit.argmax()
    sign = math.copysign(1, skew[best])
    if kurtosis[best] > 0:
        lean_by = sign * min(abs(skew[best]), 1.0)
        halves = [(0.7, -0.3 * lean_by, 0.45), (0.3, 0.7 * lean_by, 1.8)]
    else:
        halves = [(0.5, -0.8 * sign, 0.36), (0.5, 0.8 * sign, 0.36)]
    return count * misfit[best], directions[best], halves


def parameter_cost(n_rows: int) -> float:
    """Return the log-likelihood that a parameter must earn: the Bayesian criterion's."""
    return math.log(n_rows) / 2


def fit_radial(points: np.ndarray) -> tuple[Law, float]:
    """Return the best radial law, and its penalised log-likelihood."""
    start = RadialLaw(np.array([0.99, 0.01]), len(points), 2.0, 1.7)
    law, total = start.improved(points, 5)
    return law, total - parameter_cost(points.shape[1]) * law.n_parameters


def fit_mixture(points: np.ndarray) -> tuple[Law, float]:
    """Grow a mixture by splitting, and return the best one with its penalised log-likelihood."""
    dimension, n_rows = points.shape
    limit = min(_MAX_COMPONENTS, n_rows // (3 * _n_moments(dimension)))
    law = MixtureLaw(np.array([0.99, 0.01]), np.zeros((1, dimension)), np.eye(dimension)[None])
    best, best_value, n_failures = law, -math.inf, 0
    while True:
        law, total = law.improved(points, 15)
        value = total - parameter_cost(n_rows) * law.n_parameters
        if value > best_value:
            best, best_value, n_failures = law, value, 0
        else:
            n_failures += 1
        size = len(law.means)
        if n_failures == 2 or size >= limit:
            return best, best_value
        law = law.split(points, min(1 + size // 3, limit - size))
