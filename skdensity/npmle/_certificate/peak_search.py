"""The search for the peaks of the mean likelihood ratio S, where no bound can be proved.

This module chooses the starts of the local ascents. They come from a lattice over the whole region
where that is affordable, and otherwise from the rows and from the places where elongated
likelihoods cross. A thorough search, which decides convergence, uses many more of them, and also
starts around the atoms, and between them if they are few. All of it is deterministic.
"""

from __future__ import annotations

import functools

import numpy as np

from .._data.grouping import (
    evenly_spaced,
    label_cells,
    nearest_neighbours,
    nearest_points,
    squared_lengths,
)
from .._data.sample import ArrangedSample
from .ascent import MANY_DIMENSIONS, ascend_to_peaks
from .gradient_function import (
    DiscreteMixture,
    RatioDerivatives,
    RatioPeaks,
    mean_ratio_at,
    mean_ratio_derivatives,
)
from .lattice import ProductLattice
from .local_axes import LocalAxes

# Budgets for three kinds of start. A larger one takes longer, and is less likely to miss a peak.
_COORDINATE_ASCENT_POINTS = 1e7  # Points on all the lines along one axis of the lattice.
_CROSSING_WORK = 2e7  # Pairs of a crossing and a row.
_START_WORK = 3e6  # Pairs of a row and a start that lies at or near some row's centre.
# The starts beside each of many atoms, for `_beside_atoms`, in a quick and in a thorough search.
# They find more peaks than starts between atoms, in fewer steps (benchmarks/npmle/search.py).
_BESIDE_MANY = {False: {0.4: 0.03, 1.0: 0.03}, True: {0.4: 0.15, 0.9: 0.1, 1.6: 0.6}}
# With many atoms, a quick search looks all over the region until it finds a gap below this.
# Looking for longer finds the last peaks sooner, and makes more rounds slow.
_WIDE_GAP = 0.005


class PeakSearch:
    """A search for the peaks of S, which starts each time from the last ones that it found."""

    def __init__(self, sample: ArrangedSample, tol: float, peaks: np.ndarray | None = None) -> None:
        self._sample, self._tol = sample, tol
        self._summary_or_sample = sample.summary or sample
        self.peaks = np.zeros((0, sample.box.shape[1])) if peaks is None else peaks
        self._looks_everywhere = True
        self._n_misses, self._thorough_gap = 0, np.inf
        self._rng = np.random.default_rng(0)
        self._cells: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    @functools.cached_property
    def _lattice(self) -> ProductLattice:
        return ProductLattice(self._sample)

    @functools.cached_property
    def _elongated(self) -> bool:
        """Whether peaks can lie where thin likelihoods cross, far from the centre of any row."""
        return self._summary_or_sample.rows.elongated()

    def __call__(self, mixture: DiscreteMixture, thorough: bool) -> RatioPeaks:
        """Return the peaks.

        A thorough search that finds no violation is repeated from new random starts, if earlier
        ones turned out to have missed a peak: one that rose higher than any that they reported.
        """
        if not thorough or self._uses_whole_lattice(thorough):
            return self._search_once(mixture, thorough)
        for _ in range(min(1 + 2 * self._n_misses, 5)):
            if (peaks := self._search_once(mixture, thorough)).gap > self._tol:
                self._n_misses += peaks.gap > self._thorough_gap
                break
        self._thorough_gap = peaks.gap
        return peaks

    def _uses_whole_lattice(self, thorough: bool) -> bool:
        """Return whether this search computes S on the whole lattice."""
        if self._sample.box.shape[1] > 3:
            return False
        return self._lattice.affordable(False) or (
            thorough and self._elongated and self._lattice.affordable(True)
        )

    def _search_once(self, mixture: DiscreteMixture, thorough: bool) -> RatioPeaks:
        atoms = mixture.atoms
        derivatives = mixture.known_derivatives or mean_ratio_derivatives(
            self._sample, mixture.log_marginal, atoms
        )
        starts = [self.peaks]
        if mixture.has_many_atoms:
            # The last peaks to rise split off from atoms whose own peak is flat, or lie beyond.
            axes = LocalAxes(self._sample.box, atoms, derivatives)
            starts.append(_beside_atoms(atoms, axes, _BESIDE_MANY[thorough]))
        elif thorough:
            # A lattice sees all but the finest detail, which lies next to the atoms.
            lengths = [0.4] if self._uses_whole_lattice(thorough) else [0.4, 1.0]
            axes = LocalAxes(self._sample.box, atoms, derivatives)
            starts += [
                _between_atoms(atoms, derivatives.width, 1 + len(lengths)),
                _beside_atoms(atoms, axes, dict.fromkeys(lengths, np.inf)),
            ]
        if thorough and not self._sample.rows.analytic:
            starts.append(self._high_row_centres(mixture))
        cheap = self._sample.summary is None and (
            self._uses_whole_lattice(False) or self._elongated
        )
        if thorough or cheap or self._looks_everywhere:
            starts += self._global_starts(mixture, derivatives, thorough)
        points, values = ascend_to_peaks(
            self._sample,
            mixture.log_marginal,
            atoms,
            derivatives,
            np.concatenate(starts),
            self._tol,
            thorough,
        )
        peaks = RatioPeaks(points, values, max(float(values.max()) - 1, 0.0))
        if thorough or (mixture.has_many_atoms and peaks.gap < _WIDE_GAP):
            self._looks_everywhere = False
        others = peaks_without_atoms(peaks, atoms, derivatives)
        self.peaks = others.points[others.values > 0.7]
        return peaks

    def _global_starts(
        self, mixture: DiscreteMixture, derivatives: RatioDerivatives, thorough: bool
    ) -> list[np.ndarray]:
        """Return starts from all over the region."""
        most = (500 + 3 * len(mixture.atoms)) * (10 if thorough else 1)
        if self._uses_whole_lattice(thorough):
            return [self._lattice.high_points(mixture.log_marginal, thorough, most)]
        points, widths = self._near_rows(0.5 if thorough else 1.0, scatter=thorough)
        starts = [self._locally_highest(mixture, points, widths)]
        if not thorough and not mixture.has_many_atoms:
            starts.append(_between_atoms(mixture.atoms, derivatives.width, 1))
        if not self._elongated:
            return starts
        # In few dimensions the lines along the axes pass close to most peaks. In many they do not.
        along_axes = bool(self._lattice.axes) and (thorough or points.shape[1] <= 3)
        if along_axes:
            longest = max(map(len, self._lattice.axes))
            lines = int(_COORDINATE_ASCENT_POINTS / longest) // (1 if thorough else 8)
            origins = self._rng.permutation(np.concatenate([mixture.atoms, self.peaks, points]))
            starts.append(
                self._lattice.coordinate_ascent(mixture.log_marginal, origins[: lines + 1], most)
            )
        if thorough or not along_axes:
            crossings = self._crossings(_CROSSING_WORK * (5 if thorough else 1))
            values = mean_ratio_at(
                self._sample.in_single_precision(), mixture.log_marginal, crossings
            )
            starts.append(crossings[np.argsort(-values)[:most]])
        return starts

    def _high_row_centres(self, mixture: DiscreteMixture) -> np.ndarray:
        """Return the centres of rows where S exceeds 1.

        A user's likelihood may peak in a corner, as Laplace's does, and Newton steps miss those.
        """
        count = max(int(_START_WORK / len(self._sample)), 200)
        centres = self._sample.rows.centre.T[evenly_spaced(len(self._sample), count)]
        centres = self._sample.clip_to_box(centres)
        return centres[mean_ratio_at(self._sample, mixture.log_marginal, centres) > 1]

    def _crossings(self, work: float) -> np.ndarray:
        """Return the joint peaks of pairs of rows that overlap.

        All pairs are tried if they are few, and otherwise a new selection each time.
        """
        rows, d = self._summary_or_sample.rows, self._sample.box.shape[1]
        n, count = len(rows), min(max(int(work / len(self._sample)), 200), 2**22 // d**2)
        if n * (n - 1) // 2 <= count:
            first, second = np.triu_indices(n, 1)
        else:
            first, second = self._rng.integers(n, size=(2, count))
        own, other = (rows.take(index).precision_matrices() for index in (first, second))
        offsets = (rows.centre[:, first] - rows.centre[:, second]).T
        moves = np.linalg.solve(own + other, own @ offsets[:, :, None])[:, :, 0]
        overlap = squared_lengths(offsets - moves, own) + squared_lengths(moves, other) < 8
        return self._sample.clip_to_box(rows.centre[:, second].T + moves)[overlap]

    def _near_rows(self, spacing: float, scatter: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the centre and width of a row in each cell, and with `scatter`, points nearby."""
        if spacing not in self._cells:
            rows = self._summary_or_sample.rows
            first, _ = label_cells(rows.centre, rows.width, spacing, ratio=4.0)
            widths = np.broadcast_to(rows.width, rows.centre.shape)
            self._cells[spacing] = rows.centre.T[first], widths.T[first]
        points, widths = self._cells[spacing]
        if scatter:
            copies = int(np.clip(_START_WORK / len(self._sample) / len(points), 1, 30))
            copies = min(copies, MANY_DIMENSIONS**2 // points.shape[1] ** 2)
            widths = np.tile(widths, (1 + copies, 1))
            noise = self._rng.standard_normal(widths.shape) / np.sqrt(widths.shape[1] / 2)
            noise[: len(points)] = 0.0
            points = np.tile(points, (1 + copies, 1)) + widths * noise
        return self._sample.clip_to_box(points), widths

    def _locally_highest(
        self, mixture: DiscreteMixture, points: np.ndarray, widths: np.ndarray
    ) -> np.ndarray:
        """Keep the points where S is higher than at their close neighbours."""
        if len(points) < 8:
            return points
        values = mean_ratio_at(self._sample.in_single_precision(), mixture.log_marginal, points)
        neighbours = nearest_neighbours(points, widths, 2)
        close = (((points[neighbours] - points[:, None]) / widths[:, None]) ** 2).sum(axis=2) < 1.5
        return points[~(close & (values[neighbours] > values[:, None])).any(axis=1)]


def _beside_atoms(atoms: np.ndarray, axes: LocalAxes, steepest: dict[float, float]) -> np.ndarray:
    """Return points on both sides of the atoms, along the axis on which S is flattest.

    `steepest` maps each distance, in widths, to the most by which S may bend down along that axis.
    """
    starts = []
    for length, bend in steepest.items():
        flat = axes.curvatures[:, -1] > -bend
        starts += [atoms[flat] + side * length * axes.basis[flat, :, -1] for side in (-1, 1)]
    return np.concatenate(starts)


def _between_atoms(atoms: np.ndarray, widths: np.ndarray, count: int) -> np.ndarray:
    """Return the points halfway from each atom to its `count` nearest."""
    neighbours = nearest_neighbours(atoms, widths, count)
    own = np.arange(len(atoms))[:, None]
    pairs = np.unique(np.minimum(own, neighbours) * len(atoms) + np.maximum(own, neighbours))
    return (atoms[pairs // len(atoms)] + atoms[pairs % len(atoms)]) / 2


def peaks_without_atoms(
    peaks: RatioPeaks, atoms: np.ndarray, derivatives: RatioDerivatives
) -> RatioPeaks:
    """Drop the peaks that an atom lies on, or will reach by its own Newton steps."""
    nearest = nearest_points(atoms, peaks.points, derivatives.width)
    offsets = peaks.points - atoms[nearest]
    close = squared_lengths(offsets, derivatives.information[nearest]) < 0.1
    rise = np.einsum("kd,kd->k", offsets, derivatives.slope[nearest])
    own = close & (peaks.values - derivatives.value[nearest] <= np.abs(rise) + 1e-10)
    return peaks._replace(points=peaks.points[~own], values=peaks.values[~own])
