"""The search for the peaks of the support function S, where no bound can be proved.

Many starts climb log S together by trust-region Newton steps, and merge as they meet. A quick
search starts from the last peaks, between the atoms, and from a thin selection of the rows. A
thorough one, which decides convergence, adds many more rows, points around them, and points around
every atom. All of it is deterministic.
"""

from __future__ import annotations

import numpy as np

from ._cells import label_cells, nearest_neighbours
from ._gradient import Mixture, Peaks, Shape, support_function, support_shape
from ._newton import Frames
from ._sample import Sample

_MAX_STEPS = 60
_CHEAP = 3e6  # Pairs of a start and a row: below this, thinning the starts saves nothing.


class Search:
    """A search that remembers the last peaks it found."""

    def __init__(self, sample: Sample, tol: float, peaks: np.ndarray | None = None) -> None:
        self._sample, self._tol = sample, tol
        self._guide = sample.summary or sample
        self.peaks = np.zeros((0, sample.box.shape[1])) if peaks is None else peaks
        self._rng = np.random.default_rng(0)
        self._cells: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def __call__(self, mixture: Mixture, thorough: bool) -> Peaks:
        atoms = mixture.atoms
        shape = mixture.shape or support_shape(self._sample, mixture.log_fit, atoms)
        starts = [atoms, self.peaks, _between(atoms, shape.width, 4 if thorough else 2)]
        if thorough:
            starts.append(self._around(atoms, shape))
            starts.append(self._promising(mixture, *self._near_rows(0.5, scatter=True), 2))
        elif self._sample.summary is None:
            starts.append(self._promising(mixture, *self._near_rows(1.0, scatter=False), 2))
        points, values = climb(
            self._sample, mixture.log_fit, np.concatenate(starts), self._tol, thorough
        )
        self.peaks = points[np.abs(values - 1) > self._tol]
        return Peaks(points, values, max(float(values.max()) - 1, 0.0))

    def _near_rows(self, spacing: float, scatter: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the center and width of one row in each cell, and with `scatter`, points nearby."""
        if spacing not in self._cells:
            rows = self._guide.rows
            first, _ = label_cells(rows.center, rows.width, spacing, ratio=4.0)
            widths = np.broadcast_to(rows.width, rows.center.shape)
            self._cells[spacing] = rows.center.T[first], widths.T[first]
        points, widths = self._cells[spacing]
        if scatter:
            copies = int(np.clip(_CHEAP / len(self._sample) / len(points), 1, 30))
            widths = np.tile(widths, (1 + copies, 1))
            noise = self._rng.standard_normal(widths.shape) / np.sqrt(widths.shape[1] / 2)
            noise[: len(points)] = 0.0
            points = np.tile(points, (1 + copies, 1)) + widths * noise
        return self._sample.confine(points), widths

    def _around(self, atoms: np.ndarray, shape: Shape) -> np.ndarray:
        """Return points on both sides of each atom, along the axis on which S is flattest."""
        flattest = Frames(self._sample, atoms, shape).axes[:, :, -1]
        return np.concatenate([atoms + length * flattest for length in (-1.0, -0.4, 0.4, 1.0)])

    def _promising(
        self, mixture: Mixture, points: np.ndarray, widths: np.ndarray, rivals: int
    ) -> np.ndarray:
        """Keep the points where S is higher than at their nearest `rivals`."""
        if len(points) <= 2 * rivals:
            return points
        values = support_function(self._sample, mixture.log_fit, points)
        neighbours = nearest_neighbours(points, widths, rivals)
        close = (np.abs(points[neighbours] - points[:, None]) < 1.5 * widths[:, None]).all(axis=2)
        return points[~(close & (values[neighbours] > values[:, None])).any(axis=1)]


def _between(atoms: np.ndarray, widths: np.ndarray, count: int) -> np.ndarray:
    """Return the points halfway from each atom to its `count` nearest."""
    neighbours = nearest_neighbours(atoms, widths, count)
    own = np.arange(len(atoms))[:, None]
    pairs = np.unique(np.minimum(own, neighbours) * len(atoms) + np.maximum(own, neighbours))
    return (atoms[pairs // len(atoms)] + atoms[pairs % len(atoms)]) / 2


def climb(
    sample: Sample, log_fit: np.ndarray, starts: np.ndarray, tol: float, thorough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the local maxima of S that `starts` lead to, and S there."""
    patience, spacing = (0.003, 0.1) if thorough else (0.05, 0.25)
    points = sample.confine(starts)
    shape = support_shape(sample, log_fit, points)
    radius, active = np.ones(len(points)), np.ones(len(points), dtype=bool)
    for _ in range(_MAX_STEPS):
        order = np.argsort(-shape.value, kind="stable")
        distinct = order[label_cells(points[order].T, shape.width[order].T, spacing)[0]]
        points, radius, active = points[distinct], radius[distinct], active[distinct]
        shape = shape.take(distinct)
        index = np.flatnonzero(active)
        moves, expected = _ascent(sample, points[index], shape.take(index), radius[index])
        # Far from 1, the exact height of a peak decides nothing.
        going = expected > np.maximum(1e-3 * tol, patience * np.abs(np.log(shape.value[index])))
        active[index[~going]] = False
        if not going.any():
            break
        index = index[going]
        trials = sample.confine(points[index] + moves[going])
        reached = support_shape(sample, log_fit, trials)
        better = reached.value > shape.value[index]
        points[index[better]] = trials[better]
        for part, new in zip(shape, reached, strict=True):
            part[index[better]] = new[better]
        radius[index] = np.where(better, np.minimum(2 * radius[index], 4.0), radius[index] / 4)
    return _without_shoulders(points, shape, spacing)


def _ascent(
    sample: Sample, points: np.ndarray, shape: Shape, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return steps up log S, no longer than `radius` widths, and the rises they should bring."""
    slope = shape.slope / shape.value[:, None]
    hessian = shape.hessian / shape.value[:, None, None] - slope[:, :, None] * slope[:, None]
    frames = Frames(sample, points, Shape(shape.value, slope, hessian, shape.information))
    # The nudge starts a point that sits exactly on a saddle.
    rises = frames.rises + np.where(frames.bends > 0, np.copysign(1e-9, frames.rises), 0.0)
    damping = np.linalg.norm(rises, axis=1) / radius + 1e-300
    steps = rises / (np.maximum(-frames.bends, 0.0) + damping[:, None])
    expected = (steps * (frames.rises + frames.bends * steps / 2)).sum(axis=1)
    return np.einsum("kda,ka->kd", frames.axes, steps), expected


def _without_shoulders(
    points: np.ndarray, shape: Shape, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the points that have a higher one close by, across the border of a cell."""
    neighbours = nearest_neighbours(points, shape.width, 3)
    offsets = points[neighbours] - points[:, None]
    close = np.einsum("kna,kab,knb->kn", offsets, shape.information, offsets) < spacing**2
    values = shape.value
    higher = (values[neighbours] > values[:, None]) | (
        (values[neighbours] == values[:, None]) & (neighbours < np.arange(len(points))[:, None])
    )
    kept = ~(close & higher).any(axis=1)
    return points[kept], values[kept]
