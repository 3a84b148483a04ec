"""The picture of a density in which a discrete column has too many values to show one by one.

Such a column's probabilities jump from each value to the next. So draws from the model are counted
in small cells, and the counts are smoothed. Values that are drawn as masses are kept apart.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

from ..auto_density._encoded import EncodedDensity
from ._masses import DrawnColumn, on_masses

# More draws and more cells along an axis give steadier and finer lines, and take longer.
_N_DRAWS, _N_CELLS = 60_000, 300
# The kernel's standard deviation, as a share of a column's interquartile range. A narrower one
# shows the ripples of round amounts, and a wider one blurs the shape.
_BANDWIDTH = 0.15


class Picture(NamedTuple):
    """The arguments of `DensityDisplay` that describe the density, which is per unit."""

    grid: list[np.ndarray]
    density: np.ndarray
    levels: dict[float, float] | None
    sections: list[tuple[int, float, np.ndarray]]


class _Bins(NamedTuple):
    """The cells along one axis, and the kernel's standard deviation in cells."""

    edges: np.ndarray
    bandwidth: float


def smoothed_picture(
    estimator: EncodedDensity,
    chosen: list[int],
    columns: Sequence[DrawnColumn],
    enclosed: Sequence[float],
    log_scale: bool,
) -> Picture:
    """Smooth an `AutoDensity`'s margin. Its contours hold the descending shares `enclosed`."""
    draws = np.asarray(estimator.sample(_N_DRAWS, random_state=0))[:, chosen]
    loose = ~on_masses(columns, draws)
    cells = {
        axis: _cells(column, draws[loose[:, axis], axis], log_scale)
        for axis, column in enumerate(columns)
        if len(column.grid)
    }
    grid = [np.empty(0) for _ in columns]
    for axis, (edges, _) in cells.items():
        grid[axis] = edges[:-1] / 2 + edges[1:] / 2
    density, levels, sections = np.empty([len(x) for x in grid[::-1]]), None, []
    if len(cells) == len(columns):
        rest = draws[loose.all(axis=1)]
        counts, density = _smooth(rest, list(cells.values()))
        if len(columns) == 2:
            levels = _levels(counts / max(len(rest), 1), density, enclosed)
    for along in cells if len(columns) == 2 else ():
        for value in columns[1 - along].masses:
            own = draws[(draws[:, 1 - along] == value) & loose[:, along]][:, [along]]
            sections.append((1 - along, float(value), _smooth(own, [cells[along]])[1]))
    return Picture(grid, density, levels, sections)


def _cells(column: DrawnColumn, x: np.ndarray, log_scale: bool) -> _Bins:
    """Divide a column's range. The draws `x` are those that are not on its masses."""
    low, high = column.grid[[0, -1]]
    edges = (np.geomspace if log_scale else np.linspace)(low, high, _N_CELLS + 1)
    quartiles = np.quantile(x, [0.25, 0.75]) if len(x) else edges[[0, -1]]
    spread, gap = (
        np.ptp(np.interp(ends, edges, np.arange(len(edges))))
        for ends in (quartiles, quartiles[0] + np.array([0, column.step]))
    )
    return _Bins(edges, max(_BANDWIDTH * spread, gap, 1.0))


def _smooth(draws: np.ndarray, cells: Sequence[_Bins]) -> tuple[np.ndarray, np.ndarray]:
    """Return the smoothed counts and the density, with the first coordinate varying fastest."""
    counts = np.histogramdd(draws, [each.edges for each in cells])[0]
    counts = gaussian_filter(counts, [each.bandwidth for each in cells]).T
    volumes = np.prod(np.meshgrid(*(np.diff(each.edges) for each in cells)), axis=0)
    return counts, counts / volumes / _N_DRAWS


def _levels(
    shares: np.ndarray, density: np.ndarray, enclosed: Sequence[float]
) -> dict[float, float]:
    """Map levels to the probability above them, less those that the picture is too small for."""
    order = np.argsort(-density, axis=None)
    places = np.searchsorted(np.cumsum(shares.ravel()[order]), enclosed)
    return {
        float(density.ravel()[order[place]]): share
        for place, share in zip(places, enclosed, strict=True)
        if place < len(order)
    }
