"""The target's distribution in each of many rows: point masses, and a mixture of components."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtr

from ..._core.roots import bracketed_newton
from ..._distributions.batch_kind import BatchKind
from .component import Component
from .target import Target

# A discrete target's moments sum over the values this many places to each side of the median.
_WINDOW = 12
# A level this close, relatively, to the top of a step of the distribution function is on that step.
_SLACK = 1e-9


@dataclass
class TargetMixture(BatchKind, name="regression"):
    """In each row the `masses` of the ascending `atoms` and the components' `weights` sum to 1."""

    target: Target
    atoms: np.ndarray
    masses: np.ndarray
    components: list[Component]
    weights: np.ndarray

    rows_at_once, values_at_once = 2**11, 2**14

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: np.ndarray) -> TargetMixture:
        """Return the distributions of these rows."""
        components = [component.take(rows) for component in self.components]
        masses, weights = self.masses[rows], self.weights[rows]
        return TargetMixture(self.target, self.atoms, masses, components, weights)

    def merge_copies(self, n_rows: int) -> TargetMixture:
        """Return one distribution for each of `n_rows` rows, of which this holds several copies."""
        masses, weights = (
            each.reshape(len(self) // n_rows, n_rows, each.shape[1])
            for each in (self.masses, self.weights)
        )
        components = [c.merge_copies(w) for c, w in zip(self.components, weights.T, strict=True)]
        return TargetMixture(self.target, self.atoms, masses.mean(0), components, weights.mean(0))

    def put(self, rows: Any, other: TargetMixture) -> None:
        """Overwrite some rows."""
        self.masses[rows], self.weights[rows] = other.masses, other.weights
        for own, new in zip(self.components, other.components, strict=True):
            own.location[rows], own.scale[rows], own.shape[rows] = (
                new.location,
                new.scale,
                new.shape,
            )

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "target": self.target.to_state(),
            "atoms": self.atoms,
            "masses": self.masses,
            "components": [component.to_state() for component in self.components],
            "weights": self.weights,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TargetMixture:
        """Undo `to_state`."""
        components = [Component.from_state(each) for each in state["components"]]
        target = Target.from_state(state["target"])
        return cls(target, state["atoms"], state["masses"], components, state["weights"])

    def limits(self) -> tuple[float, float]:
        """Return the least and the greatest value."""
        return self.target.low, self.target.high

    def listed_values(self) -> np.ndarray:
        """Return the point masses, or the main values of a discrete target."""
        values = self.target.column.listed_values()
        return np.asarray(values[(values >= self.target.low) & (values <= self.target.high)])

    def log_density(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log density of the continuous part."""
        if self.target.is_discrete:
            return np.full(len(x), -np.inf)
        logs = [component.log_density(x, rows) for component in self.components]
        found = logsumexp(logs, axis=0, b=self.weights[rows].T)
        return np.where((x >= self.target.low) & (x <= self.target.high), found, -np.inf)

    @np.errstate(divide="ignore")
    def log_mass(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log probability of each value itself."""
        target = self.target
        nearest = target.nearest(x) if target.is_discrete else x
        total = (self.masses[rows] * (nearest[:, None] == self.atoms)).sum(axis=1)
        if target.is_discrete:
            cuts = target.cut(nearest, "left"), target.cut(nearest)
            for weights, component in zip(self.weights.T, self.components, strict=True):
                total += weights[rows] * component.mass(*cuts, rows)
            total *= target.column.has_mass(x) & (x > cuts[0]) & (x < cuts[1])
        return np.asarray(np.log(total))

    @np.errstate(divide="ignore")
    def log_tail(self, x: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        """Return log P(Y <= x), or if `right` log P(Y > x)."""
        return np.asarray(np.log(self._tail(x, rows, right)))

    def value_at(self, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the quantiles at normal scores."""
        return self._quantile(ndtr(z), ndtr(-z), rows)

    def quantile(self, q: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        """Return the least values with probability `q` up to them, or at most `q` beyond them."""
        return self._quantile(1 - q, q, rows) if right else self._quantile(q, 1 - q, rows)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mean and standard deviation."""
        n, rules = len(self), [component.quadrature() for component in self.components]
        values = np.hstack([np.tile(self.atoms, (n, 1)), *(nodes for nodes, _ in rules)])
        shares = (w[:, None] * masses for w, (_, masses) in zip(self.weights.T, rules, strict=True))
        weights = np.hstack([self.masses, *shares])
        if self.target.is_discrete:
            values, weights = self._with_window(values, weights)
        first = values[np.arange(n), weights.argmax(axis=1)]
        mean = first + (weights * (values - first[:, None])).sum(axis=1)
        deviations = values - mean[:, None]
        unit = np.abs(deviations).max(axis=1, initial=1e-300)
        variance = (weights * (deviations / unit[:, None]) ** 2).sum(axis=1)
        return mean, unit * np.sqrt(np.maximum(variance, 0.0))

    def _with_window(
        self, values: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a rule that is exact for Y clipped to a window, and adds the rest by the nodes."""
        n, target = len(self), self.target
        median = self.quantile(np.full(n, 0.5), np.arange(n), False)
        window = target.shifted(median[:, None], np.arange(-_WINDOW, _WINDOW + 1))
        above = np.c_[np.ones(n), np.zeros(window.shape)]
        # Near a limit the window repeats its last value.
        rows, places = np.nonzero(np.c_[window[:, :1] < np.inf, np.diff(window[:, :-1]) > 0])
        above[rows, places + 1] = self._tail(window[rows, places], rows, True)
        above[:, 1:-1] = np.where(window[:, :-1] == window[:, :1], above[:, 1:2], above[:, 1:-1])
        beyond = weights * ((values < window[:, :1]) | (values > window[:, -1:]))
        masses = -np.diff(above)
        masses[:, 0] -= (beyond * (values < window[:, :1])).sum(axis=1)
        masses[:, -1] -= (beyond * (values > window[:, -1:])).sum(axis=1)
        if not target.column.step:
            values = target.nearest(values)
        return np.hstack([window, values]), np.hstack([masses, beyond])

    def _tail(self, x: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        cut = self.target.cut(x)
        total = (self.masses[rows] * ((self.atoms > cut[:, None]) == right)).sum(axis=1)
        for weights, component in zip(self.weights.T, self.components, strict=True):
            total += weights[rows] * component.tail(cut, rows, right)
        return np.asarray(total)

    @functools.cached_property
    def _up_to_atoms(self) -> np.ndarray:
        """The distribution function at each atom."""
        n, k = self.masses.shape
        return self._tail(np.tile(self.atoms, n), np.repeat(np.arange(n), k), False).reshape(n, k)

    def _quantile(self, below: np.ndarray, above: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the quantiles that have these probabilities on each side."""
        target, masses, tops = self.target, self.masses[rows], self._up_to_atoms[rows]
        if target.is_discrete or len(self.atoms):
            slack = _SLACK * np.minimum(below, above)
            below, above = below - slack, above + slack
        passed = (tops < below[:, None]) & (self.atoms < target.high)
        on_atom = ~passed & (below[:, None] > tops - masses)
        result, rest = (
            self.atoms @ (on_atom & (on_atom.cumsum(axis=1) == 1)).T,
            ~on_atom.any(axis=1),
        )
        if not (self.components and rest.any()):
            return np.asarray(result)
        below = (below - (masses * passed).sum(axis=1))[rest]
        above = (above - (masses * ~passed).sum(axis=1))[rest]
        found = self._unrounded(np.where(above < below, -above, below), above < below, rows[rest])
        if target.is_discrete:
            # The only atom of a discrete target is its lowest value.
            least = target.shifted(self.atoms, 1) if len(self.atoms) else target.low
            found = np.maximum(
                target.nearest(found), np.where(passed[rest].any(axis=1), least, -np.inf)
            )
        result[rest] = found
        return np.asarray(result)

    def _unrounded(self, signed: np.ndarray, right: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the quantiles of the components' mixture, which lie between their own."""
        weights = self.weights[rows].T
        total, sign = weights.sum(axis=0), np.where(right, -1.0, 1.0)
        level, weights = (sign * signed / total).clip(1e-300, 0.5), weights / total
        own = np.array([component.value(sign * level, rows) for component in self.components])
        if len(own) == 1:
            return np.asarray(own[0])

        @np.errstate(all="ignore")
        def newton_step(y: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            tail, density, at = 0.0, 0.0, rows[index]
            for shares, component in zip(weights[:, index], self.components, strict=True):
                found, log_density = component.unbounded(y, at)
                tail += shares * component.tail_from(found, at, right[index])
                density += shares * np.exp(log_density) / component.kept[at]
            excess = sign[index] * np.log(tail / level[index])
            return excess, y - excess * tail / density

        bracket = own.min(axis=0), own.max(axis=0)
        start = (weights * own).sum(axis=0).clip(*bracket)
        return bracketed_newton(newton_step, start, bracket, value_tol=1e-6, contraction=0.9)
