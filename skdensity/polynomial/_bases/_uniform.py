"""The uniform base, on an interval, with Legendre polynomials: the pure polynomial model.

Cutting a density down to the data's range and scaling it up again raises its likelihood and keeps
its shape. So an estimated end lies on the extreme observation, unless the density must vanish
there, or be symmetric, or hold a row that is censored on that side. Only then is it searched.
An interval counts with its whole length, unless an end is so far out that it stands for infinity.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from .._observations import Observations
from .._request import Request, UnsuitableError
from ._base import Base, Chart, Placement

# Margins beyond the data, as fractions of their range.
_SCANNED_MARGINS = (0.002, 1.0)
_LARGEST_MARGIN = 20.0
_ROOT_STEPS = 6.0  # The search counts a margin of one range as this long a step from none.


class Uniform(Base):
    """K(z) = 1 on [0, 1]. As in `scipy.stats`, the support is [loc, loc + scale]."""

    name = "uniform"
    bounds = (0.0, 1.0)
    decay = (0.0, 0.0)
    squeeze = 1.0
    shapes = ("unimodal", "decreasing", "increasing", "symmetric")

    def recurrence(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        k = np.arange(1.0, size + 1)
        return np.full(size, 0.5), 0.5 * k / np.sqrt(4 * k * k - 1)

    def gauss_rule(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        return special.roots_sh_legendre(size)

    def log_kernel(self, z: np.ndarray) -> np.ndarray:
        return np.zeros_like(z)

    def log_mass(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return np.log(upper - lower)

    def reach(self, z: np.ndarray, degree: int) -> np.ndarray:
        return np.ones_like(z)

    def polynomial(self, coefficients: np.ndarray, loc: float, scale: float) -> Any:
        norms = np.sqrt(2 * np.arange(len(coefficients)) + 1)
        return np.polynomial.Legendre(coefficients * norms, domain=[loc, loc + scale])

    def is_candidate(self, request: Request) -> bool:
        # An estimated end fits the training rows well, and gives the next extreme row density 0.
        return request.end not in (None, math.inf) or request.shape == "increasing"

    def support(self, request: Request) -> tuple[float | None, float | None]:
        if request.start == -math.inf or request.end == math.inf:
            raise UnsuitableError(
                "The uniform base needs finite ends. Give numbers in `support`, or None for an end "
                "to estimate, or use base='exponential' or 'normal'."
            )
        start, end = _agree(request.start, request.loc), request.end
        if (center := request.base_peak) is not None and request.symmetric:
            if request.scale is not None:
                start = _agree(start, center - request.scale / 2)
            if start is not None:
                end = _agree(end, 2 * center - start, abs(center - start))
            elif end is not None:
                start = 2 * center - end
        if request.scale is not None:
            if start is not None:
                end = _agree(end, start + request.scale, request.scale)
            elif end is not None:
                start = end - request.scale
            else:
                raise UnsuitableError(
                    "For the uniform base, scale is the width of the support, and needs loc or "
                    "one end beside it. It is simplest to give support=(a, b)."
                )
        return start, end

    def chart(self, request: Request, data: Observations) -> Chart:
        return _Margins(self, request, data)


def _agree(given: float | None, implied: float | None, width: float = 0.0) -> float | None:
    if given is None or implied is None:
        return implied if given is None else given
    if abs(given - implied) > 1e-9 * width:
        raise UnsuitableError(
            f"The uniform base's support has an end at {given}, but loc, scale or the mode of a "
            f"symmetric density put it at {implied}. Give `support` alone."
        )
    return given


class _Margins(Chart):
    """θ holds, for each searched end, a root of its distance from the data."""

    def __init__(self, base: Base, request: Request, data: Observations) -> None:
        given = base.support(request)
        points = data.landmarks()[0]
        mode = [] if request.mode is None else [request.mode]
        low, high = min([float(points.min()), *mode]), max([float(points.max()), *mode])
        unknown = np.array([end is None for end in given])
        censored = data.open_ends().any(axis=0)
        searched = unknown & (censored | (request.order > 0))
        if request.symmetric and request.mode is not None and unknown.any():
            half = max(high - request.mode, request.mode - low)
            low, high = min(low, request.mode - half), max(high, request.mode + half)
            self.moves = np.ones((int(searched.any()), 2))
            self.n_estimated = 1
        else:
            self.moves = np.eye(2)[unknown if request.symmetric else searched]
            self.n_estimated = int(unknown.sum())
        self.n_searched = len(self.moves)
        self.ends = (low if given[0] is None else given[0], high if given[1] is None else given[1])
        if self.ends[0] >= self.ends[1]:
            raise UnsuitableError("The data leave the support no width. Give both of its ends.")
        moving = self.moves.sum(axis=0)
        self.support = (None if moving[0] else self.ends[0], None if moving[1] else self.ends[1])
        self.center, self.spread = self.ends[0], self.ends[1] - self.ends[0]
        self.vanishing = request.order > 0

    def _margins(self, theta: np.ndarray) -> np.ndarray:
        # Where the density vanishes, the likelihood falls as the log of a small margin.
        roots = np.logaddexp(0.0, theta) if self.vanishing else theta
        return np.minimum((roots / _ROOT_STEPS) ** 2, _LARGEST_MARGIN) @ self.moves

    def place(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        margins = self._margins(theta)
        return -margins[:, 0], 1 + margins.sum(axis=1)

    def scatter(self, unit: np.ndarray, degree: int) -> np.ndarray:
        low, high = _ROOT_STEPS * np.sqrt(_SCANNED_MARGINS)
        roots = low + (high - low) * unit**2
        return np.log(np.expm1(roots)) if self.vanishing else roots

    def settle(self, theta: np.ndarray) -> Placement:
        below, above = (self._margins(theta[None])[0] * self.spread).tolist()
        start, end = self.ends[0] - below, self.ends[1] + above
        return Placement(start, end - start, start, end)
