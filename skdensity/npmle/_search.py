"""The search for the peaks of the support function S, where no bound can be proved.

Many starts climb log S together by trust-region Newton steps, and merge as they meet. They come
from a lattice over the whole region where that is affordable, and otherwise from the rows and from
the places where elongated likelihoods cross. A thorough search, which decides convergence, uses
many more of them, and also starts around and between the atoms. All of it is deterministic.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.spatial import cKDTree

from .._likelihoods import row_sums
from ._cells import label_cells, nearest_neighbours, spread_out, squared_lengths
from ._frames import Frames
from ._gradient import Mixture, Peaks, Shape, ratio_blocks, support_function, support_shape
from ._lattice import Lattice
from ._sample import Sample

_MAX_STEPS = 60
_MANY_DIMENSIONS = 12
_SWEEP_CELLS = 1e7  # Points on all the lines of a sweep.
_CROSSING_WORK = 2e7  # Pairs of a crossing and a row.
_CHEAP = 3e6  # Pairs of a start and a row: below this, thinning the starts saves nothing.


class Search:
    """A search that remembers the last peaks it found."""

    def __init__(self, sample: Sample, tol: float, peaks: np.ndarray | None = None) -> None:
        self._sample, self._tol = sample, tol
        self._guide = sample.summary or sample
        self.peaks = np.zeros((0, sample.box.shape[1])) if peaks is None else peaks
        self.mapped = False  # Whether a thorough search has listed the peaks.
        self._misses = 0
        self._rng = np.random.default_rng(0)
        self._cells: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    @functools.cached_property
    def _lattice(self) -> Lattice:
        return Lattice(self._sample)

    @functools.cached_property
    def _elongated(self) -> bool:
        """Whether peaks can lie where long likelihoods cross, far from the center of any row."""
        return self._guide.rows.elongated()

    def __call__(self, mixture: Mixture, thorough: bool) -> Peaks:
        """Return the peaks. The more a thorough search has missed before, the longer it looks."""
        if not thorough or self._covers(thorough):
            return self._look(mixture, thorough)
        repeated = self.mapped
        for _ in range(min(1 + 2 * self._misses, 5)):
            if (peaks := self._look(mixture, thorough)).gap > self._tol:
                self._misses += repeated
                break
        return peaks

    def _covers(self, thorough: bool) -> bool:
        """Return whether this search computes S on the whole lattice."""
        if self._sample.box.shape[1] > 3:
            return False
        return self._lattice.affordable(False) or (
            thorough and self._elongated and self._lattice.affordable(True)
        )

    def _look(self, mixture: Mixture, thorough: bool) -> Peaks:
        atoms = mixture.atoms
        shape = mixture.known_shape or support_shape(self._sample, mixture.log_fit, atoms)
        starts = [atoms, self.peaks]
        if thorough:
            # A lattice sees all but the finest detail, which lies next to the atoms.
            lengths = [0.4] if self._covers(thorough) else [0.4, 1.0]
            starts += [
                _between(atoms, shape.width, 1 + len(lengths)),
                self._around(atoms, shape, lengths),
            ]
            if not self._sample.rows.analytic:
                starts.append(self._corners(mixture))
        cheap = self._sample.summary is None and (self._covers(False) or self._elongated)
        if thorough or cheap or not self.mapped:
            starts += self._explore(mixture, shape, thorough)
        points, values = climb(
            self._sample, mixture.log_fit, np.concatenate(starts), self._tol, thorough
        )
        self.mapped |= thorough
        peaks = Peaks(points, values, max(float(values.max()) - 1, 0.0))
        others = without_own_peaks(peaks, atoms, shape)
        self.peaks = others.points[others.values > 0.7]
        return peaks

    def _explore(self, mixture: Mixture, shape: Shape, thorough: bool) -> list[np.ndarray]:
        """Return starts from all over the region."""
        most = (500 + 3 * len(mixture.atoms)) * (10 if thorough else 1)
        if self._covers(thorough):
            return [self._lattice.high_points(mixture.log_fit, thorough, most)]
        points, widths = self._near_rows(0.5 if thorough else 1.0, scatter=thorough)
        starts = [self._promising(mixture, points, widths)]
        if not thorough:
            starts.append(_between(mixture.atoms, shape.width, 1))
        if self._elongated and self._lattice.axes:
            lines = int(_SWEEP_CELLS / max(map(len, self._lattice.axes))) // (1 if thorough else 8)
            seeds = self._rng.permutation(np.concatenate([mixture.atoms, self.peaks, points]))
            starts.append(self._lattice.sweep(mixture.log_fit, seeds[: lines + 1], most))
        elif self._elongated:
            crossings = self._crossings(_CROSSING_WORK * (5 if thorough else 1))
            values = support_function(self._sample, mixture.log_fit, crossings)
            starts.append(crossings[np.argsort(-values)[:most]])
        return starts

    def _corners(self, mixture: Mixture) -> np.ndarray:
        """Return the centers of rows where S exceeds 1.

        A user's likelihood may peak in a corner, as Laplace's does, and Newton steps miss those.
        """
        count = max(int(_CHEAP / len(self._sample)), 200)
        centers = self._sample.rows.center.T[spread_out(len(self._sample), count)]
        centers = self._sample.confine(centers)
        return centers[support_function(self._sample, mixture.log_fit, centers) > 1]

    def _crossings(self, work: float) -> np.ndarray:
        """Return the joint peaks of pairs of rows that overlap.

        All pairs are tried if they are few, and otherwise a new selection each time.
        """
        rows, d = self._guide.rows, self._sample.box.shape[1]
        n, count = len(rows), min(max(int(work / len(self._sample)), 200), 2**22 // d**2)
        if n * (n - 1) // 2 <= count:
            first, second = np.triu_indices(n, 1)
        else:
            first, second = self._rng.integers(n, size=(2, count))
        own, other = (rows.take(index).precision_matrices() for index in (first, second))
        offsets = (rows.center[:, first] - rows.center[:, second]).T
        moves = np.linalg.solve(own + other, own @ offsets[:, :, None])[:, :, 0]
        overlap = squared_lengths(offsets - moves, own) + squared_lengths(moves, other) < 8
        return self._sample.confine(rows.center[:, second].T + moves)[overlap]

    def _near_rows(self, spacing: float, scatter: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the center and width of a row in each cell, and with `scatter`, points nearby."""
        if spacing not in self._cells:
            rows = self._guide.rows
            first, _ = label_cells(rows.center, rows.width, spacing, ratio=4.0)
            widths = np.broadcast_to(rows.width, rows.center.shape)
            self._cells[spacing] = rows.center.T[first], widths.T[first]
        points, widths = self._cells[spacing]
        if scatter:
            copies = int(np.clip(_CHEAP / len(self._sample) / len(points), 1, 30))
            copies = min(copies, _MANY_DIMENSIONS**2 // points.shape[1] ** 2)
            widths = np.tile(widths, (1 + copies, 1))
            noise = self._rng.standard_normal(widths.shape) / np.sqrt(widths.shape[1] / 2)
            noise[: len(points)] = 0.0
            points = np.tile(points, (1 + copies, 1)) + widths * noise
        return self._sample.confine(points), widths

    def _around(self, atoms: np.ndarray, shape: Shape, lengths: list[float]) -> np.ndarray:
        """Return points on both sides of each atom, along the axis on which S is flattest."""
        flattest = Frames(self._sample.box, atoms, shape).axes[:, :, -1]
        return np.concatenate(
            [atoms + side * length * flattest for length in lengths for side in (-1, 1)]
        )

    def _promising(self, mixture: Mixture, points: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Keep the points where S is higher than at their close neighbours."""
        if len(points) < 8:
            return points
        values = support_function(self._sample, mixture.log_fit, points)
        neighbours = nearest_neighbours(points, widths, 2)
        close = (((points[neighbours] - points[:, None]) / widths[:, None]) ** 2).sum(axis=2) < 1.5
        return points[~(close & (values[neighbours] > values[:, None])).any(axis=1)]


def _between(atoms: np.ndarray, widths: np.ndarray, count: int) -> np.ndarray:
    """Return the points halfway from each atom to its `count` nearest."""
    neighbours = nearest_neighbours(atoms, widths, count)
    own = np.arange(len(atoms))[:, None]
    pairs = np.unique(np.minimum(own, neighbours) * len(atoms) + np.maximum(own, neighbours))
    return (atoms[pairs // len(atoms)] + atoms[pairs % len(atoms)]) / 2


def without_own_peaks(peaks: Peaks, atoms: np.ndarray, shape: Shape) -> Peaks:
    """Drop the peaks that an atom stands on, or is already climbing."""
    unit = np.exp(np.log(shape.width).mean(axis=0))
    nearest = cKDTree(atoms / unit).query(peaks.points / unit, eps=0.5)[1]
    offsets = peaks.points - atoms[nearest]
    close = squared_lengths(offsets, shape.information[nearest]) < 0.1
    rise = np.einsum("kd,kd->k", offsets, shape.slope[nearest])
    own = close & (peaks.values - shape.value[nearest] <= np.abs(rise) + 1e-10)
    return peaks._replace(points=peaks.points[~own], values=peaks.values[~own])


def climb(
    sample: Sample, log_fit: np.ndarray, starts: np.ndarray, tol: float, thorough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the local maxima of S that `starts` lead to, and S there."""
    patience, spacing = (0.003, 0.1) if thorough else (0.05, 0.25)
    points = sample.confine(starts)
    if sample.rows.mean_shift and points.shape[1] > _MANY_DIMENSIONS:
        points = _drift(sample, log_fit, points, spacing)
    shape = support_shape(sample, log_fit, points)
    radius, active = np.ones(len(points)), np.ones(len(points), dtype=bool)
    for _ in range(_MAX_STEPS):
        order = np.argsort(-shape.value, kind="stable")
        distinct = order[label_cells(points[order].T, shape.width[order].T, spacing)[0]]
        points, radius, active = points[distinct], radius[distinct], active[distinct]
        shape = shape.take(distinct)
        index = np.flatnonzero(active)
        moves, expected = _ascent(sample, points[index], shape.take(index), radius[index])
        # Far from 1, the exact height of a peak decides nothing, unless it may be the gap itself.
        heights = np.log(shape.value[index])
        margin = patience * np.abs(heights)
        if thorough:
            margin[heights + 2 * margin >= np.log(shape.value.max())] = 0.0
        going = expected > np.maximum(1e-3 * tol, margin)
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


def _drift(sample: Sample, log_fit: np.ndarray, points: np.ndarray, spacing: float) -> np.ndarray:
    """Take steps of mean shift, which need no Hessians, and merge the points that meet."""
    for _ in range(10):
        pull, precision = np.zeros((2, *points.shape))
        for block, near, ratios in ratio_blocks(sample, log_fit, points, drop=np.inf):
            pull[near] += ratios @ (block.rows.center * block.rows.precision).T
            precision[near] += row_sums(ratios, block.rows.precision)
        points = sample.confine(pull / precision)
        points = points[label_cells(points.T, sample.rows.width.min(axis=1)[:, None], spacing)[0]]
    return points


def _ascent(
    sample: Sample, points: np.ndarray, shape: Shape, radius: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return steps up log S, no longer than `radius` widths, and the rises they should bring."""
    slope = shape.slope / shape.value[:, None]
    hessian = shape.hessian / shape.value[:, None, None] - slope[:, :, None] * slope[:, None]
    frames = Frames(sample.box, points, Shape(shape.value, slope, hessian, shape.information))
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
    close = squared_lengths(offsets, shape.information) < spacing**2
    values = shape.value
    higher = (values[neighbours] > values[:, None]) | (
        (values[neighbours] == values[:, None]) & (neighbours < np.arange(len(points))[:, None])
    )
    kept = ~(close & higher).any(axis=1)
    return points[kept], values[kept]
