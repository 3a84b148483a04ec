"""Densities for one block of the scores inside the subspace.

Each density is a mixture of a standard multivariate Cauchy density with a main part: a mixture of
normal densities, which can take any shape, or a radial density with one parameter of shape. Of
these, exp(-(|y|/s)^β) runs from a cusp (β = 1) to a sharp edge (β large), and Student's t has heavy
tails. The Cauchy part keeps an outlier from dominating the fit or from scoring minus infinity.

`points` always holds one *column* per observation, in units where the bulk has a spread near 1.
To fit many blocks at once, a normal mixture and its points may be stacks, along a leading axis.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy.optimize import minimize_scalar

from .._linear_algebra import orthonormalise

# Each normal component gets one pseudo-row of this variance. A larger one guards better against a
# collapse on tied rows, and blurs narrow groups more.
_PRIOR_VARIANCE = 0.05
# The largest power, or degrees of freedom. A higher power fits a hard edge more closely, and makes
# the likelihood steeper there and so harder to maximise.
_MAX_SHAPE = 40.0
# The longest Newton step in the log of a shape that is taken in place of a search. A longer one
# saves more searches, and misses the best shape by more.
_MAX_SHAPE_STEP = 0.2
_Density = TypeVar("_Density", bound="BlockDensity")


@dataclass(frozen=True)
class BlockDensity:
    """A main part, mixed with a Cauchy density whose weight comes last in `weights`."""

    weights: np.ndarray
    #: The name of this kind of density in users' pickles, which must never change.
    stored_name: ClassVar[str]

    def to_state(self) -> dict[str, Any]:
        """Return the parameters as plain data, under keys that must never change."""
        raise NotImplementedError

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> BlockDensity:
        """Undo `to_state`."""
        raise NotImplementedError

    @property
    def dimension(self) -> int:
        raise NotImplementedError

    @property
    def n_parameters(self) -> int:
        """Count the parameters, location and scatter included."""
        raise NotImplementedError

    def _main_log_density(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        """Return the log density of each main component, and a cache for the gradient."""
        raise NotImplementedError

    def _main_gradient(
        self, points: np.ndarray, responsibilities: np.ndarray, cache: Any
    ) -> np.ndarray:
        raise NotImplementedError

    def _refit_main(self, points: np.ndarray, responsibilities: np.ndarray) -> dict[str, Any]:
        """Return the main part's parameters after one M-step."""
        raise NotImplementedError

    def posterior(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
        """Return the log density, each component's responsibility, and a cache for the gradient."""
        half = (self.dimension + 1) / 2
        main, cache = self._main_log_density(points)
        cauchy = math.lgamma(half) - half * (math.log(math.pi) + np.log1p(_squared_norms(points)))
        responsibilities = np.concatenate([main, cauchy[..., None, :]], axis=-2)
        responsibilities += np.log(self.weights)[..., None]
        top = responsibilities.max(axis=-2, keepdims=True)
        responsibilities -= top
        np.exp(np.maximum(responsibilities, -200, out=responsibilities), out=responsibilities)
        total = responsibilities.sum(axis=-2, keepdims=True)
        responsibilities /= total
        return (top + np.log(total))[..., 0, :], responsibilities, cache

    def log_density_and_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density at each point, and its gradient."""
        values, responsibilities, cache = self.posterior(points)
        cauchy_slope = responsibilities[-1] * (self.dimension + 1) / (1 + _squared_norms(points))
        main_gradient = self._main_gradient(points, responsibilities[:-1], cache)
        return values, main_gradient - cauchy_slope * points

    def after_em(
        self: _Density, points: np.ndarray, n_steps: int, counts: np.ndarray | None = None
    ) -> tuple[_Density, Any]:
        """Take EM steps until they stall, and return the density with its log-likelihood.

        `counts` is the number of rows that each point stands for.
        """
        counts = np.ones(points.shape[-1]) if counts is None else counts
        density, previous, tolerance = self, -math.inf, 5e-5 * counts.sum(axis=-1)
        for step in range(n_steps + 1):
            values, responsibilities, _ = density.posterior(points)
            total = (values * counts).sum(axis=-1)
            if step == n_steps or (abs(total - previous) < tolerance).all():
                break
            responsibilities *= counts[..., None, :]
            sizes = responsibilities.sum(axis=-1) + 0.5
            density = replace(
                density,
                weights=sizes / sizes.sum(axis=-1, keepdims=True),
                **density._refit_main(points, responsibilities[..., :-1, :]),
            )
            previous = total
        return density, total


@dataclass(frozen=True)
class RadialDensity(BlockDensity):
    """A main part that depends on |y| / scale alone, in `size` dimensions.

    Its cache is the derivative of minus the log density with respect to |y|²/2.
    """

    size: int
    scale: float

    @property
    def dimension(self) -> int:
        return self.size

    @property
    def n_parameters(self) -> int:
        return n_moments(self.size) + 1

    def _main_gradient(
        self, points: np.ndarray, responsibilities: np.ndarray, cache: Any
    ) -> np.ndarray:
        return -(responsibilities[0] * cache) * points


@dataclass(frozen=True)
class StudentDensity(RadialDensity):
    """A main part with Student's t distribution."""

    df: float
    stored_name: ClassVar[str] = "student"

    def to_state(self) -> dict[str, Any]:
        return {"weights": self.weights, "size": self.size, "scale": self.scale, "df": self.df}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> StudentDensity:
        return cls(
            weights=state["weights"], size=state["size"], scale=state["scale"], df=state["df"]
        )

    def _log_student(self, squares: np.ndarray, df: float, scale: float) -> np.ndarray:
        half, width = (df + self.size) / 2, df * scale**2
        constant = (
            math.lgamma(half) - math.lgamma(df / 2) - self.size / 2 * math.log(math.pi * width)
        )
        return constant - half * np.log1p(squares / width)

    def _main_log_density(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        squares = _squared_norms(points)
        slope = (self.df + self.size) / (self.df * self.scale**2 + squares)
        return self._log_student(squares, self.df, self.scale)[None], slope

    def _refit_main(self, points: np.ndarray, responsibilities: np.ndarray) -> dict[str, Any]:
        squares = _squared_norms(points)
        weights = responsibilities[0] * self._main_log_density(points)[1]
        scale = math.sqrt(weights @ squares / (self.size * weights.sum()) + 1e-6)
        df = _best_shape(
            lambda df: -responsibilities[0] @ self._log_student(squares, df, scale), self.df
        )
        return {"df": df, "scale": scale}


@dataclass(frozen=True)
class ExponentialPowerDensity(RadialDensity):
    """A main part proportional to exp(-(|y| / scale)^power)."""

    power: float
    stored_name: ClassVar[str] = "power"

    def to_state(self) -> dict[str, Any]:
        return {
            "weights": self.weights,
            "size": self.size,
            "scale": self.scale,
            "power": self.power,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> ExponentialPowerDensity:
        return cls(
            weights=state["weights"], size=state["size"], scale=state["scale"], power=state["power"]
        )

    def _log_constant(self, power: float, log_scale: float) -> float:
        log_ball = self.size / 2 * math.log(math.pi) - math.lgamma(self.size / 2 + 1)
        return -log_ball - math.lgamma(self.size / power + 1) - self.size * log_scale

    def _main_log_density(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        squares = _squared_norms(points) + 1e-12
        exponent = self.power / 2 * np.log(squares / self.scale**2)
        powered = np.exp(exponent.clip(-200, 50))
        constant = self._log_constant(self.power, math.log(self.scale))
        return (constant - powered)[None], self.power * powered / squares

    def _refit_main(self, points: np.ndarray, responsibilities: np.ndarray) -> dict[str, Any]:
        inside = responsibilities[0] >= 1e-6 * responsibilities.max()
        weights = responsibilities[0, inside] / responsibilities[0, inside].sum()
        log_radii = np.log(_squared_norms(points)[inside] + 1e-6) / 2
        top = log_radii.max()

        def log_scale(power: float) -> float:
            moment = weights @ np.exp(np.maximum(power * (log_radii - top), -200))
            return top + math.log(power * moment / self.size) / power

        power = _best_shape(
            lambda p: self.size / p - self._log_constant(p, log_scale(p)), self.power
        )
        return {"power": power, "scale": math.exp(log_scale(power))}


@dataclass(frozen=True)
class NormalMixtureDensity(BlockDensity):
    """A normal mixture as main part. In component k, `roots[k] @ (y - means[k])` is N(0, I)."""

    means: np.ndarray
    roots: np.ndarray
    stored_name: ClassVar[str] = "mixture"

    def to_state(self) -> dict[str, Any]:
        return {"weights": self.weights, "means": self.means, "roots": self.roots}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> NormalMixtureDensity:
        return cls(weights=state["weights"], means=state["means"], roots=state["roots"])

    @property
    def dimension(self) -> int:
        return self.means.shape[-1]

    @property
    def n_parameters(self) -> int:
        return self.means.shape[-2] * n_moments(self.dimension)

    @classmethod
    def stacked(cls, mixtures: list[NormalMixtureDensity]) -> NormalMixtureDensity:
        """Return one stack of mixtures that have the same shape."""
        parts = zip(*((each.weights, each.means, each.roots) for each in mixtures), strict=True)
        return cls(*map(np.array, parts))

    def unstacked(self) -> list[NormalMixtureDensity]:
        """Undo `stacked`."""
        parts = zip(self.weights, self.means, self.roots, strict=True)
        return [NormalMixtureDensity(*each) for each in parts]

    def _main_log_density(self, points: np.ndarray) -> tuple[np.ndarray, Any]:
        roots = self.roots.reshape(*points.shape[:-2], -1, self.dimension)
        # A product of matrices is slow where their inner dimension is 1.
        standardised = roots * points if self.dimension == 1 else roots @ points
        standardised = standardised.reshape(*self.means.shape, -1)
        standardised -= self.roots @ self.means[..., None]
        constant = np.log(self.roots.diagonal(axis1=-2, axis2=-1) / math.sqrt(2 * math.pi)).sum(-1)
        return constant[..., None] - _squared_norms(standardised) / 2, standardised

    def _main_gradient(
        self, points: np.ndarray, responsibilities: np.ndarray, cache: Any
    ) -> np.ndarray:
        weighted = (cache * responsibilities[:, None]).reshape(-1, points.shape[1])
        return -self.roots.reshape(-1, self.dimension).T @ weighted

    def _refit_main(self, points: np.ndarray, responsibilities: np.ndarray) -> dict[str, Any]:
        counts = responsibilities.sum(axis=-1)[..., None] + 1e-9
        means = responsibilities @ points.swapaxes(-1, -2) / counts
        centred = points[..., None, :, :] - means[..., None]
        scatter = (centred * responsibilities[..., None, :]) @ centred.swapaxes(-1, -2)
        scatter += _PRIOR_VARIANCE * np.eye(self.dimension)
        return {"means": means, "roots": _inverse_roots(scatter / (counts[..., None] + 1))}

    def split(self, points: np.ndarray, counts: np.ndarray, n_splits: int) -> NormalMixtureDensity:
        """Replace each of the `n_splits` components that fit their rows worst with two."""
        _, responsibilities, standardised = self.posterior(points)
        misfit, directions, skew, kurtosis = _least_normal_directions(
            standardised, responsibilities[:-1] * counts
        )
        worst = np.argsort(-misfit, kind="stable")[:n_splits].tolist()
        weights, means, covariances = [], [], []
        for index, factor in enumerate(np.linalg.inv(self.roots)):
            axis = factor @ directions[index]
            parts = _halves(skew[index], kurtosis[index]) if index in worst else [(1.0, 0.0, 1.0)]
            for proportion, shift, variance in parts:
                weights.append(proportion * self.weights[index])
                means.append(self.means[index] + shift * axis)
                covariances.append(factor @ factor.T + (variance - 1) * np.outer(axis, axis))
        weights.append(self.weights[-1])
        return NormalMixtureDensity(
            np.array(weights), np.array(means), _inverse_roots(np.array(covariances))
        )


def density_from_state(stored_name: str, state: dict[str, Any]) -> BlockDensity:
    """Rebuild the density that gave this `stored_name` and `to_state()`."""
    kinds: tuple[type[BlockDensity], ...] = (
        ExponentialPowerDensity,
        StudentDensity,
        NormalMixtureDensity,
    )
    return {kind.stored_name: kind for kind in kinds}[stored_name].from_state(state)


def _best_shape(loss: Callable[[float], float], last: float) -> float:
    """Minimise over a power or a number of degrees of freedom, whose `last` value may be close."""
    limits = (0.0, math.log(_MAX_SHAPE))
    below, here, above = (loss(last * math.exp(nudge)) for nudge in (-0.02, 0, 0.02))
    if above + below > 2 * here:
        step = 0.01 * (below - above) / (above + below - 2 * here)
        shape = math.exp(min(max(math.log(last) + step, limits[0]), limits[1]))
        if abs(math.log(shape / last)) < _MAX_SHAPE_STEP:
            return shape
    search = minimize_scalar(lambda x: loss(math.exp(x)), bounds=limits, options={"xatol": 0.02})
    return math.exp(search.x)


def _squared_norms(points: np.ndarray) -> np.ndarray:
    if points.shape[-2] == 1:  # Three times as fast.
        return np.square(points[..., 0, :])
    return np.einsum("...mn,...mn->...n", points, points)


def n_moments(dimension: int) -> int:
    """Count a weight, a mean and a covariance."""
    return (dimension + 1) * (dimension + 2) // 2


def _inverse_roots(covariances: np.ndarray) -> np.ndarray:
    if covariances.shape[-1] == 1:  # LAPACK's overhead would be a fifth of an EM step.
        return covariances**-0.5
    # Without the ridge, the factorisation fails when one far row stretches a component.
    diagonal = 1 + 1e-10 * np.eye(covariances.shape[-1])
    return np.linalg.inv(np.linalg.cholesky(covariances * diagonal))


def _least_normal_directions(
    standardised: np.ndarray, responsibilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return how far each component's rows are from normal, and along which direction.

    The skewness and the excess kurtosis along that direction follow.
    """
    counts = responsibilities.sum(axis=1, keepdims=True) + 1e-9
    standardised = np.clip(standardised, -6, 6)
    weighted = standardised * (responsibilities * _squared_norms(standardised))[:, None]
    axes = np.linalg.eigh(weighted @ standardised.swapaxes(1, 2))[1].swapaxes(1, 2)
    skewed = orthonormalise(weighted.sum(axis=2)[:, None] + 1e-12)
    directions = np.hstack([axes, np.broadcast_to(np.eye(axes.shape[1]), axes.shape), skewed])
    scores, shares = directions @ standardised, (responsibilities / counts)[..., None]
    cubes = scores * scores * scores
    skew, kurtosis = (cubes @ shares)[..., 0], (cubes * scores @ shares)[..., 0] - 3
    # Light tails cost far more likelihood than heavy ones of the same excess kurtosis.
    tails = np.where(kurtosis < 0, 2 * kurtosis, np.log1p(np.abs(kurtosis)))
    misfit = counts * (np.log1p(skew**2) / 12 + tails**2 / 48)
    best = np.arange(len(misfit)), misfit.argmax(axis=1)
    return misfit[best], directions[best], skew[best], kurtosis[best]


def _halves(skew: float, kurtosis: float) -> list[tuple[float, float, float]]:
    """Split a standard normal in two of that shape, each as (proportion, mean, variance)."""
    sign = math.copysign(1, skew)
    if kurtosis > 0:
        asymmetry = sign * min(abs(skew), 1.0)
        return [(0.7, -0.3 * asymmetry, 0.45), (0.3, 0.7 * asymmetry, 1.8)]
    return [(0.5, -0.8 * sign, 0.36), (0.5, 0.8 * sign, 0.36)]
