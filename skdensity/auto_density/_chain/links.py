"""A link: the distribution of one column, given the columns before it.

A column with few values, or with labels, has a chance for each of its levels. Any other has the
distribution of a light regressor. Both are truncated to what the column's orders allow.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._columns.levels import Levels
from ..._columns.model import ColumnModel
from ..._core.merging import sort_rows
from ..._distributions.truncated_normal import TruncatedNormal, log_phi
from ...regression._light import LightClassifier, LightRegressor, TargetMixture
from .orders import Order, allowed_range

# Orders that would leave less of a row's distribution than this are ignored in that row.
_LEAST_KEPT = 1e-12


class Parents(NamedTuple):
    """The columns that a link reads. A label with many values is read as a number too."""

    columns: np.ndarray
    is_label: np.ndarray

    def of(self, X: np.ndarray) -> np.ndarray:
        """Return the features of the rows `X`."""
        # Codes that were whole would be taken for labels a second time.
        is_code = ~self.is_label & np.isin(self.columns, self.columns[self.is_label])
        return np.asarray(X[:, self.columns] + is_code / 2)


class ChainLink:
    """Column `j`. In scores, the share `floor` of its distribution is the column's own.

    So a cell that breaks a rule, which no draw does, is still ranked by how strange it is.
    """

    def __init__(
        self,
        j: int,
        column: ColumnModel,
        parents: Parents,
        learner: LightClassifier | LightRegressor,
        orders: list[Order],
        floor: float,
    ) -> None:
        self.j, self.column, self.parents, self.learner = j, column, parents, learner
        self.orders, self.floor = orders, floor
        self.has_levels = isinstance(learner, LightClassifier)
        self.width = len(column.atoms) if self.has_levels else 1

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "j": self.j,
            "parents": self.parents._asdict(),
            "has_levels": self.has_levels,
            "learner": self.learner.to_state(),
            "orders": [order.to_state() for order in self.orders],
            "floor": self.floor,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any], columns: Sequence[ColumnModel]) -> ChainLink:
        """Undo `to_state`."""
        kind = LightClassifier if state["has_levels"] else LightRegressor
        learner, parents = kind.from_state(state["learner"]), Parents(**state["parents"])
        orders = [Order.from_state(order) for order in state["orders"]]
        return cls(state["j"], columns[state["j"]], parents, learner, orders, state["floor"])

    @functools.cached_property
    def levels(self) -> Levels:
        """The levels of a column that `has_levels`."""
        return Levels(self.column)

    def chances(self, X: np.ndarray, scored: bool) -> np.ndarray:
        """Return each level's chance in each row, and if `scored` with the floor."""
        assert isinstance(self.learner, LightClassifier)
        first, member = distinct(X[:, self.parents.columns])
        X, atoms = X[first], self.column.atoms
        chances = self.learner.chances(self.parents.of(X))
        if self.orders:
            low, high = allowed_range(self.orders, X, self.column)[:, :, None]
            kept = chances * ((atoms >= low) & (atoms <= high))
            totals = kept.sum(axis=1, keepdims=True)
            chances = np.where(totals > 0, kept / np.maximum(totals, 1e-300), chances)
        if scored:
            chances += self.floor * (self.levels.masses - chances)
        return chances[member]

    def value_within(self, codes: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the quantiles `u` of these levels, which may hold values that were never seen."""
        if self.column.smooth is None:
            return np.asarray(self.column.atoms[codes])
        edges = self.levels.edges
        return self.column.value_at(TruncatedNormal(edges[codes], edges[codes + 1]).quantile(u))

    def numbers(self, X: np.ndarray) -> LinkRows:
        """Return the distribution in each row, of a column without levels."""
        assert isinstance(self.learner, LightRegressor)
        first, member = distinct(X[:, self.parents.columns])
        mixture = self.learner.distribution(self.parents.of(X[first]))
        return LinkRows(mixture, allowed_range(self.orders, X[first], self.column), member)

    def log_likelihood(self, X: np.ndarray) -> np.ndarray:
        """Return that of the column's cell in each row, with the floor."""
        x = X[:, self.j]
        if not self.has_levels:
            return self.with_floor(self.numbers(X).log_likelihood(x, np.arange(len(x))), x)
        codes = self.levels.codes(x)
        within = self.levels.log_shares(self.column.locate(x), codes)
        return np.asarray(np.log(self.chances(X, True)[np.arange(len(x)), codes]) + within)

    def with_floor(self, logs: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Add the floor to the log-likelihoods of the values `x`."""
        _, lower, upper, log_slope, _ = self.column.locate(x)
        own, cell = log_phi(lower) + log_slope, lower < upper
        own[cell] = TruncatedNormal(lower[cell], upper[cell]).log_mass
        return np.asarray(np.logaddexp(logs + np.log1p(-self.floor), own + np.log(self.floor)))


class LinkRows:
    """Row i has the distribution `member[i]` of `mixture`, truncated to the two `ends` of that."""

    def __init__(self, mixture: TargetMixture, ends: np.ndarray, member: np.ndarray) -> None:
        self._mixture, self._member, self._column = mixture, member, mixture.target.column
        self._below, upto = np.zeros(len(mixture)), np.ones(len(mixture))
        before = ends[0] - 1e-4 * self._column.step - np.abs(np.spacing(ends[0].clip(-1e300)))
        for tails, end in ((self._below, before), (upto, ends[1])):
            if len(rows := np.flatnonzero(np.isfinite(end))):
                tails[rows] = np.exp(mixture.log_tail(end[rows], rows, False))
        free = upto - self._below < _LEAST_KEPT
        self._below[free], upto[free] = 0.0, 1.0
        self._kept, self._ends = upto - self._below, np.where(free, [[-np.inf], [np.inf]], ends)

    def log_likelihood(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log probability of each value that has one, and else the log density."""
        rows, mixture, logs = self._member[rows], self._mixture, np.empty(len(x))
        has_mass = self._column.is_discrete | np.isin(x, self._column.atoms)
        logs[has_mass] = mixture.log_mass(x[has_mass], rows[has_mass])
        logs[~has_mass] = mixture.log_density(x[~has_mass], rows[~has_mass])
        allowed = (x >= self._ends[0, rows]) & (x <= self._ends[1, rows])
        return np.where(allowed, logs - np.log(self._kept[rows]), -np.inf)

    def quantile(self, u: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the values at the levels `u`."""
        rows = self._member[rows]
        levels = (self._below[rows] + u * self._kept[rows]).clip(1e-15, 1 - 1e-15)
        x = self._mixture.quantile(levels, rows, False)
        return x if self._column.is_discrete else x.clip(*self._ends[:, rows])


def distinct(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of each distinct row, and which of those each row is. NaN equals NaN."""
    member = np.zeros(len(X), dtype=np.intp)
    if not X.size:
        return member[:1], member
    order, starts = sort_rows(list(np.nan_to_num(X.T[::-1], nan=np.inf)))
    member[order] = np.repeat(np.arange(len(starts)), np.diff(np.r_[starts, len(X)]))
    return order[starts], member
