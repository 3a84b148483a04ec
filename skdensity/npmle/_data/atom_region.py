"""Where atoms may lie: the family's parameter space, the user's bounds, and grids in them."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from ..._likelihoods import Likelihood
from ..._tables.numbers import as_float_array
from .likelihood_matrix import check_matrix_size


class AtomRegion:
    """Where the atoms of a prior for `rows` may lie.

    `ends` are the user's bounds, cut to the family's limits. `box`, in working coordinates, is the
    part between them that holds every atom of the optimum. Both have shape (2, d).
    """

    def __init__(self, rows: Likelihood, bounds: Any) -> None:
        self._rows = rows
        self._asked = _read_bounds(bounds, len(rows.centre))
        self.ends = np.clip(self._asked, *rows.limits)
        if (self.ends[0] >= self.ends[1]).any():
            raise ValueError(
                f"bounds={bounds!r} leave no room for atoms. Give (lower, upper), with lower below "
                f"upper, within the family's range, {rows.limits.min()} to {rows.limits.max()}."
            )
        working = rows.to_working(self.ends)
        self._inner = np.clip(np.broadcast_to(rows.interior(), working.shape), *working)
        self.box = np.clip(rows.hull(), *self._inner)

    def to_parameters(self, points: np.ndarray) -> np.ndarray:
        """Return points of the box as parameters, with those on its edges exactly on the ends."""
        parameters = np.clip(self._rows.to_parameters(points), *self.ends)
        parameters = np.where(points >= self._inner[1], self.ends[1], parameters)
        return np.where(points <= self._inner[0], self.ends[0], parameters)

    def grid(self, grid: Any, n_rows: int) -> np.ndarray:
        """Return the distinct points of the parameter `grid`, to be tabulated for `n_rows` rows."""
        d = self.ends.shape[1]
        if not isinstance(grid, numbers.Integral):
            points = np.unique(read_points(grid, "grid", d, self.ends), axis=0)
            check_matrix_size(n_rows, len(points))
            return points
        check_matrix_size(n_rows, int(grid) ** d)
        centre = self._rows.centre
        span = self._rows.to_parameters(np.array([centre.min(axis=1), centre.max(axis=1)]))
        span = np.clip(np.where(np.isfinite(self._asked), self._asked, span), *self.ends)
        axes = [np.unique(np.linspace(low, high, int(grid))) for low, high in span.T]
        index = np.arange(np.prod([len(axis) for axis in axes]))
        columns = []
        for axis in axes[::-1]:
            index, position = np.divmod(index, len(axis))
            columns.append(axis[position])
        return np.column_stack(columns[::-1])


def read_points(value: Any, name: str, d: int | None, ends: np.ndarray | None = None) -> np.ndarray:
    """Return values of the parameter as an array of shape (m, d), inside `ends`."""
    points = as_float_array(value, name)
    if points.ndim == 1 and d in (1, None):
        points = points[:, None]
    if points.ndim != 2 or not points.size or d not in (None, points.shape[1]):
        raise ValueError(
            f"{name} has shape {points.shape}, but must hold at least one point, with one row for "
            f"each and one column for each of the {d or 1} dimension(s)."
        )
    if (
        ends is not None
        and (outside := ((points < ends[0]) | (points > ends[1])).any(axis=1)).any()
    ):
        raise ValueError(
            f"{name} has the point {points[outside.argmax()].tolist()}, outside the bounds of the "
            f"parameter, from {ends[0].tolist()} to {ends[1].tolist()}. Drop the points outside."
        )
    return points


def _read_bounds(bounds: Any, d: int) -> np.ndarray:
    """Return the lower and the upper bounds, of shape (2, d), infinite where there is none."""
    ends = np.tile([[-np.inf], [np.inf]], d)
    if bounds is None:
        return ends
    try:
        for row, given in zip(ends, bounds, strict=True):
            values = np.broadcast_to(np.array(given, dtype=object), d)
            row[:] = [
                end if value is None else value for end, value in zip(row, values, strict=True)
            ]
        valid = not np.isnan(ends).any() and not isinstance(bounds, str)
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            f"bounds must be (lower, upper), each None, a number, or one number for each of the "
            f"{d} dimension(s); got {bounds!r}."
        )
    return ends
