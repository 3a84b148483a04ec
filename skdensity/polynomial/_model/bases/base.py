"""What the rest of the package needs to know of a base density.

A model is f(x) = p(z) K(z) dz/dx, with z = (warp(x) - loc) / scale. The kernel K is largest at 0
and has K'/K = -(a + b z), so the derivative of a polynomial times K has the same form again.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..constraints import DensityConstraints, UnsuitableError
from ..observations import Observations

# The length in θ of a change of the scale by a factor e. A larger value makes the search resolve
# the scale more finely, relative to the location, and take more steps to cross it.
SCALE_STEPS = 3.0


class BasePlacement(NamedTuple):
    """A base's parameters β, and the support in the data's units."""

    loc: float
    scale: float
    start: float
    end: float


class BaseCoordinates(ABC):
    """Coordinates θ for the unknown parts of β, in which a step of 1 changes the fit markedly.

    The search works on y = (warp(x) - centre) / spread, so the data's units never reach it.
    """

    centre: float
    spread: float
    support: tuple[float | None, float | None]  # None for an end that is searched.
    n_searched: int
    n_estimated: int  # Includes what is estimated without a search.

    @abstractmethod
    def parameters_at(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return loc and scale in units of y, for each row of `theta`."""

    @abstractmethod
    def starting_points(self, unit: np.ndarray, degree: int) -> np.ndarray:
        """Map points of the unit cube onto the region where a maximum can lie at `degree`."""

    @abstractmethod
    def placement_at(self, theta: np.ndarray) -> BasePlacement:
        """Return β for one point, with every value that the user gave unchanged."""


@dataclass(frozen=True)
class BaseDensity(ABC):
    """A kernel, its orthogonal polynomials, and the way it is laid on the data."""

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]]  # The support of K.
    decay: ClassVar[tuple[float, float]]  # (a, b) above.
    argument_scale: ClassVar[float]  # K(z)² is proportional to K(argument_scale z).
    shapes: ClassVar[tuple[str, ...]]  # Those that it can take, "symmetric" among them.
    # Whether the slope of the density of x is a polynomial times a positive function. If not, the
    # mode and the moments are found numerically.
    has_polynomial_slope: ClassVar[bool] = True
    has_origin: ClassVar[bool] = False  # Whether the density of x lives on a half-line.
    has_upper_end: ClassVar[bool] = False

    @abstractmethod
    def recurrence(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a and b of z h_k = b_k h_(k+1) + a_k h_k + b_(k-1) h_(k-1), orthonormal for K."""

    @abstractmethod
    def gauss_rule(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the Gauss nodes for K, and weights in proportion to theirs."""

    @abstractmethod
    def log_kernel(self, z: np.ndarray) -> np.ndarray:
        """Return log K inside its support."""

    @abstractmethod
    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of K's integral over intervals inside its support."""

    @abstractmethod
    def integration_limit(self, z: np.ndarray, degree: int) -> np.ndarray:
        """Return the limit beyond which an integral of p K from |z| gains only rounding."""

    @abstractmethod
    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        """Return Σ c_k h_k(argument_scale z) as a `numpy.polynomial` series in warp(x)."""

    @abstractmethod
    def support(self, constraints: DensityConstraints) -> tuple[float | None, float | None]:
        """Return the ends that the constraints imply: infinite if absent, `None` if estimated."""

    @abstractmethod
    def coordinates(self, constraints: DensityConstraints, data: Observations) -> BaseCoordinates:
        """Return the coordinates of the search, for data that have been through `warp_data`."""

    def warp(self, x: np.ndarray, start: float, end: float = math.inf) -> np.ndarray:
        """Map the data, whose support has these ends, to where `loc` and `scale` act."""
        return x

    def unwarp(self, t: np.ndarray, start: float, end: float) -> np.ndarray:
        """Invert `warp`."""
        return t

    def offset(self, step: np.ndarray, t: float, width: float) -> np.ndarray:
        """Return unwarp(t + step) - unwarp(t), without cancellation, on a support this wide."""
        return step

    def log_slope(self, t: np.ndarray, width: float) -> np.ndarray | float:
        """Return the log of the derivative of `warp`, at the points that it maps to `t`."""
        return 0.0

    def tilt(self, scale: np.ndarray) -> np.ndarray | None:
        """Return d such that the warp's slope is proportional to exp(-d z), if it is not flat."""
        return None

    def warp_data(self, data: Observations, constraints: DensityConstraints) -> Observations:
        """Apply `warp` to observations."""
        return data

    def is_candidate(self, constraints: DensityConstraints) -> bool:
        """Tell whether `base="auto"` should try this base."""
        return True

    @property
    def n_ends(self) -> int:
        """The number of finite ends of K's support."""
        return sum(map(math.isfinite, self.bounds))

    def origin(self, constraints: DensityConstraints, default: float = 0.0) -> float:
        """Return the lower end of a base that lives on a half-line."""
        if constraints.start == -math.inf or constraints.end not in (None, math.inf):
            raise UnsuitableError(
                f"The {self.name} base lives on a half-line, so support must be (a, None), with a "
                "finite. Use base='uniform' or 'logitnormal' for two finite ends, or 'normal' for "
                "none."
            )
        return default if constraints.start is None else constraints.start


def mean_and_deviation(data: Observations, about: float | None = None) -> tuple[float, float]:
    """Return the data's mean, or `about`, and their root mean square distance from it."""
    points, weights = data.locations()
    weights = weights / weights.sum()
    centre = points[0] + weights @ (points - points[0]) if about is None else about
    distances = points - centre
    largest = max(distances.max(), -distances.min())  # Squares of the data's units may overflow.
    if largest == 0:
        return float(centre), 1.0
    distances /= largest
    return float(centre), float(largest * np.sqrt(weights @ np.square(distances, out=distances)))
