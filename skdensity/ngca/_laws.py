"""Densities for the scores inside the subspace.

Each law is a mixture of a standard multivariate Cauchy density with a body: a mixture of normal
densities, which can take any shape, or a radial density with one parameter of shape. Of these,
exp(-(|y|/s)^β) runs from a cusp (β = 1) to a sharp edge (β large), and Student's t has heavy tails.
The Cauchy part keeps a stray row from dragging the fit or from scoring minus infinity.

`points` always holds one *column* per observation, in units where the bulk has a spread near 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

# Each normal component sees one imaginary row of this variance, so none can collapse on ties.
_PRIOR_VARIANCE = 0.05
_MAX_SHAPE = 40.0

_Law = TypeVar("_Law", bound="Law")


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

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> dict[str, Any]:
        """Return the body's fields after one M-step."""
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

    def improved(self: _Law, points: np.ndarray, n_steps: int) -> tuple[_Law, float]:
        """Take EM steps until they stall, and return the law with its log-likelihood."""
        law, previous = self, -math.inf
        for step in range(n_steps + 1):
            values, shares, _ = law.posterior(points)
            total = float(values.sum())
            if step == n_steps or abs(total - previous) < 5e-5 * len(values):
                break
            counts = shares.sum(axis=1) + 0.5
            law = replace(
                law, weights=counts / counts.sum(), **law._refit_body(points, shares[:-1])
            )
            previous = total
        return law, total


@dataclass(frozen=True)
class RadialLaw(Law):
    """A body that depends on |y| / scale alone, in `size` dimensions.

    Its `_body` returns the slope of minus the log density in |y|²/2.
    """

    size: int
    scale: float

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def n_parameters(self) -> int:
        return n_moments(self.size) + 1

    def _body_gradient(self, points: np.ndarray, shares: np.ndarray, work: Any) -> np.ndarray:
        return -(shares[0] * work) * points


@dataclass(frozen=True)
class StudentLaw(RadialLaw):
    """A body with Student's t distribution."""

    df: float

    def _log_body(self, squares: np.ndarray, df: float, scale: float) -> np.ndarray:
        half, width = (df + self.size) / 2, df * scale**2
        constant = (
            math.lgamma(half) - math.lgamma(df / 2) - self.size / 2 * math.log(math.pi * width)
        )
        return constant - half * np.log1p(squares / width)

    def _body(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        squares = _squares(points)
        slope = (self.df + self.size) / (self.df * self.scale**2 + squares)
        return self._log_body(squares, self.df, self.scale)[None], slope

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> dict[str, Any]:
        squares = _squares(points)
        weights = shares[0] * self._body(points)[1]
        scale = math.sqrt(weights @ squares / (self.size * weights.sum()) + 1e-6)
        df = _best_shape(lambda df: -shares[0] @ self._log_body(squares, df, scale))
        return {"df": df, "scale": scale}


@dataclass(frozen=True)
class PowerLaw(RadialLaw):
    """A body proportional to exp(-(|y| / scale)^power)."""

    power: float

    def _log_constant(self, power: float, log_scale: float) -> float:
        log_ball = self.size / 2 * math.log(math.pi) - math.lgamma(self.size / 2 + 1)
        return -log_ball - math.lgamma(self.size / power + 1) - self.size * log_scale

    def _body(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        squares = _squares(points) + 1e-12
        exponent = self.power * (np.log(squares) / 2 - math.log(self.scale))
        energy = np.exp(np.clip(exponent, -200, 50))
        constant = self._log_constant(self.power, math.log(self.scale))
        return (constant - energy)[None], self.power * energy / squares

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> dict[str, Any]:
        inside = shares[0] >= 1e-6 * shares.max()
        weights = shares[0, inside] / shares[0, inside].sum()
        log_radii = np.log(_squares(points)[inside] + 1e-6) / 2
        top = log_radii.max()

        def log_scale(power: float) -> float:
            moment = weights @ np.exp(np.maximum(power * (log_radii - top), -200))
            return top + math.log(power * moment / self.size) / power

        power = _best_shape(lambda p: self.size / p - self._log_constant(p, log_scale(p)))
        return {"power": power, "scale": math.exp(log_scale(power))}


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
        return len(self.means) * n_moments(self.dimension)

    def _body(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        standard = np.dot(self.roots.reshape(-1, self.dimension), points)
        standard = standard.reshape(*self.means.shape, -1)
        standard -= self.roots @ self.means[:, :, None]
        constant = np.log(self.roots.diagonal(axis1=1, axis2=2) / math.sqrt(2 * math.pi)).sum(1)
        return constant[:, None] - np.einsum("kmn,kmn->kn", standard, standard) / 2, standard

    def _body_gradient(self, points: np.ndarray, shares: np.ndarray, work: Any) -> np.ndarray:
        pulls = (work * shares[:, None]).reshape(-1, points.shape[1])
        return -self.roots.reshape(-1, self.dimension).T @ pulls

    def _refit_body(self, points: np.ndarray, shares: np.ndarray) -> dict[str, Any]:
        counts = shares.sum(axis=1)[:, None] + 1e-9
        means = shares @ points.T / counts
        centred = points - means[:, :, None]
        scatter = (centred * shares[:, None]) @ centred.swapaxes(1, 2)
        scatter += _PRIOR_VARIANCE * np.eye(self.dimension)
        return {"means": means, "roots": _inverse_roots(scatter / (counts[:, None] + 1))}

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


LAWS: dict[str, type[Law]] = {"power": PowerLaw, "student": StudentLaw, "mixture": MixtureLaw}


def _best_shape(loss: Callable[[float], float]) -> float:
    """Minimise over a power or a number of degrees of freedom."""
    limits = (0.0, math.log(_MAX_SHAPE))
    search = minimize_scalar(lambda x: loss(math.exp(x)), bounds=limits, options={"xatol": 0.02})
    return math.exp(search.x)


def _squares(points: np.ndarray) -> np.ndarray:
    return np.einsum("mn,mn->n", points, points)


def n_moments(dimension: int) -> int:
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
