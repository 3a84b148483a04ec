"""Orders between two columns that hold in every training row, such as a start before its end."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._columns.model import ColumnModel
from ..._tables.clock import Clock
from ..._tables.schema import Field

# An order counts if so many rows would break it, were the two columns independent.
_LEAST_BROKEN = 10.0
# And if so many rows have both cells. Then a new row breaks it with a chance of under 3%.
_FEWEST_ROWS = 100


class Order(NamedTuple):
    """A column is at least an earlier one, `other`, if `sign` is 1, and at most that if -1."""

    other: int
    sign: int
    strict: bool
    clocks: tuple[Clock, Clock] | None
    """Of the other column and of this one, if they count times in different steps."""

    def bound(self, X: np.ndarray) -> np.ndarray:
        """Return the other column in this one's units."""
        x = X[:, self.other]
        return x if self.clocks is None else self.clocks[1].steps(self.clocks[0].times(x))

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {**self._asdict(), "clocks": self.clocks and [c._asdict() for c in self.clocks]}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Order:
        """Undo `to_state`."""
        clocks = state["clocks"] and tuple(Clock(**clock) for clock in state["clocks"])
        return cls(**{**state, "clocks": clocks})


def find_orders(
    X: np.ndarray, counts: np.ndarray, fields: Sequence[Field], j: int, earlier: Sequence[int]
) -> Iterator[Order]:
    """Yield the orders of column `j`. Each row of `X` stands for `counts` observations."""
    field = fields[j]
    for i in earlier:
        if fields[i].kind != field.kind or not (field.kind == "number" or field.clock):
            continue
        theirs, own = fields[i].clock, field.clock
        order = Order(i, 1, False, (theirs, own) if theirs and own and theirs != own else None)
        seen = ~np.isnan(X[:, i] + X[:, j])
        x, bound, weights = X[seen, j], order.bound(X)[seen], counts[seen]
        for sign in (1, -1):
            if weights.sum() < _FEWEST_ROWS or (sign * x < sign * bound).any():
                continue
            ranks = np.argsort(sign * x)
            below = np.searchsorted(sign * x[ranks], sign * bound)
            if np.r_[0.0, weights[ranks].cumsum()][below] @ weights > _LEAST_BROKEN * weights.sum():
                yield order._replace(sign=sign, strict=not (x == bound).any())


def allowed_range(orders: Sequence[Order], X: np.ndarray, column: ColumnModel) -> np.ndarray:
    """Return the least and the greatest value that the orders allow, of shape (2, n_rows)."""
    ends = np.tile([[-np.inf], [np.inf]], len(X))
    for order in orders:
        bound, end = order.sign * order.bound(X), ends[int(order.sign < 0)]
        if column.whole:
            bound = np.floor(bound) + 1 if order.strict else np.ceil(bound)
        elif order.strict:
            bound = bound + 1e-3 * column.step + 2 * np.abs(np.spacing(bound))
        end[:] = order.sign * np.maximum(order.sign * end, bound)
    return ends
