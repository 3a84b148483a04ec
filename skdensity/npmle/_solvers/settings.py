"""What a solver is told, what it returns, and when it gives up."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._certificate.gradient_function import DiscreteMixture
from .._data.sample import ArrangedSample

# The gap per row at which each solver stops by default. Clarabel cannot reach the others' accuracy.
DEFAULT_TOL = {"auto": 1e-8, "cnm": 1e-8, "em": 1e-8, "ipm": 1e-8, "cvxpy": 1e-6}
_MAX_ROUNDS = 200  # The default limit. It bounds the time of a fit that does not converge.
# Rounds without progress before a fit gives up. More outlast a plateau, but waste time at rounding.
_MOST_STALLED_ROUNDS = 8


class RoundLimits(NamedTuple):
    """`tol` is the gap per row to reach, and `on_iteration` is called after each iteration."""

    tol: float
    max_iter: int
    on_iteration: Callable[[], object]


@dataclasses.dataclass(frozen=True)
class PriorSolver:
    """A solver, by its name in `DEFAULT_TOL`, with its settings.

    `tol` is the gap per row to reach. `dual` and `options` are for "ipm" and "cvxpy", and `dual`
    gives them the dual program. `on_iteration` is called after each iteration.
    """

    name: str
    tol: float
    max_iter: int | None = None
    dual: bool = False
    options: Mapping[str, Any] | None = None
    on_iteration: Callable[[], object] = dataclasses.field(default_factory=lambda: _do_nothing)

    @classmethod
    def named(cls, name: str = "auto", tol: float | None = None, **settings: Any) -> PriorSolver:
        """Return the solver `name`, with its default tolerance if `tol` is None."""
        return cls(name, DEFAULT_TOL[name] if tol is None else tol, **settings)

    @property
    def is_newton(self) -> bool:
        """Whether this is the constrained Newton method, with or without atoms that move."""
        return self.name in ("auto", "cnm")

    @property
    def limits(self) -> RoundLimits:
        return RoundLimits(self.tol, self.max_iter or _MAX_ROUNDS, self.on_iteration)


def _do_nothing() -> None:
    pass


class SolvedMixture(NamedTuple):
    """What a solver ends with: the mixture, and its gap per row."""

    mixture: DiscreteMixture
    gap: float
    n_iter: int
    n_points: int = 0  # In the largest grid, if there was one.


class StallCounter:
    """Counts successive rounds that gain under `least` in likelihood and hardly shrink the gap."""

    def __init__(self, sample: ArrangedSample, least: float) -> None:
        self._sample, self._least = sample, least
        self._value, self._gap = -np.inf, np.inf
        self.stalled = 0

    def record(self, mixture: DiscreteMixture, gap: float) -> None:
        value = float(self._sample.weights @ mixture.log_marginal)
        improved = value > self._value + self._least or gap < 0.7 * self._gap
        self.stalled = 0 if improved else self.stalled + 1
        self._value, self._gap = max(self._value, value), min(self._gap, gap)

    @property
    def exhausted(self) -> bool:
        return self.stalled >= _MOST_STALLED_ROUNDS
