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

from .._observations import Observations
from .._request import Request, UnsuitableError

# The search counts a change of the scale by a factor e as this long a step.
SCALE_STEPS = 3.0


class Placement(NamedTuple):
    """A base's parameters β, and the support in the data's units."""

    loc: float
    scale: float
    start: float
    end: float


class Chart(ABC):
    """Coordinates θ for the unknown parts of β, in which a unit step is a large one.

    The search works on y = (warp(x) - center) / spread, so the data's units never reach it.
    """

    center: float
    spread: float
    support: tuple[float | None, float | None]  # None for an end that is searched.
    n_searched: int
    n_estimated: int  # Includes what is estimated without a search.

    @abstractmethod
    def place(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return loc and scale in units of y, for each row of `theta`."""

    @abstractmethod
    def scatter(self, unit: np.ndarray, degree: int) -> np.ndarray:
        """Map points of the unit cube onto the region where a maximum can lie at `degree`."""

    @abstractmethod
    def settle(self, theta: np.ndarray) -> Placement:
        """Return β for one point, with every value that the user gave unchanged."""


@dataclass(frozen=True)
class Base(ABC):
    """A kernel, its orthogonal polynomials, and the way it is laid on the data."""

    name: ClassVar[str]
    bounds: ClassVar[tuple[float, float]]  # The support of K.
    decay: ClassVar[tuple[float, float]]  # (a, b) above.
    squeeze: ClassVar[float]  # K(z)² is proportional to K(squeeze z).
    shapes: ClassVar[tuple[str, ...]]  # Those that it can take, "symmetric" among them.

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
    def reach(self, z: np.ndarray, degree: int) -> np.ndarray:
        """Return how far from 0 an integral of p K that starts at |z| must go to be complete."""

    @abstractmethod
    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        """Return Σ c_k h_k(squeeze z) as a `numpy.polynomial` series in warp(x)."""

    @abstractmethod
    def support(self, request: Request) -> tuple[float | None, float | None]:
        """Return the ends that `request` implies: infinite if absent, `None` if to be estimated."""

    @abstractmethod
    def chart(self, request: Request, data: Observations) -> Chart:
        """Return the coordinates of the search, for data that have been through `warp_data`."""

    def warp(self, x: np.ndarray, start: float) -> np.ndarray:
        """Map the data to the scale on which `loc` and `scale` act."""
        return x

    def unwarp(self, t: np.ndarray, start: float) -> np.ndarray:
        """Invert `warp`."""
        return t

    def offset(self, step: np.ndarray, t: float) -> np.ndarray:
        """Return unwarp(t + step) - unwarp(t), without cancellation."""
        return step

    def log_slope(self, t: np.ndarray) -> np.ndarray | float:
        """Return the log of the derivative of `warp`, at the points that it maps to `t`."""
        return 0.0

    def drift(self, scale: np.ndarray) -> np.ndarray | None:
        """Return d such that the warp's slope is proportional to exp(-d z), if it is not flat."""
        return None

    def warp_data(self, data: Observations, request: Request) -> Observations:
        """Apply `warp` to observations."""
        return data

    def is_candidate(self, request: Request) -> bool:
        """Tell whether `base="auto"` should try this base."""
        return True

    @property
    def n_ends(self) -> int:
        """The number of finite ends of K's support."""
        return sum(map(math.isfinite, self.bounds))

    def origin(self, request: Request, default: float = 0.0) -> float:
        """Return the lower end of a base that lives on a half-line."""
        if request.start == -math.inf or request.end not in (None, math.inf):
            raise UnsuitableError(
                f"The {self.name} base lives on a half-line, so support must be (a, None), with a "
                "finite. Use base='uniform' for two finite ends, or base='normal' for none."
            )
        return default if request.start is None else request.start


def mean_and_deviation(data: Observations, about: float | None = None) -> tuple[float, float]:
    """Return the data's mean, or `about`, and their root mean square distance from it."""
    points, weights = data.landmarks()
    weights = weights / weights.sum()
    center = points[0] + weights @ (points - points[0]) if about is None else about
    distances = points - center
    largest = max(distances.max(), -distances.min())  # Squares of the data's units may overflow.
    if largest == 0:
        return float(center), 1.0
    distances /= largest
    return float(center), float(largest * np.sqrt(weights @ np.square(distances, out=distances)))
