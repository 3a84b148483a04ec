"""The mean likelihood ratio S on a product of fine axes, for independent columns.

There L_i(u, v) = A_i(u) B_i(v), so S on the whole lattice is one matrix product, and so is S on a
set of its lines. The axes are fine enough that S, next to any peak, comes within a few percent of
it. So where the whole lattice is affordable, no high peak is overlooked.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..._core.runtime import row_chunks
from ..._likelihoods import Likelihood
from .._data.grouping import label_cells, label_rows, typical_point
from .._data.sample import ArrangedSample

# The largest spacing, in widths of the rows nearby. A finer lattice comes closer to each peak, and
# is affordable less often.
_SPACING = 0.4
# Limits on the points (memory) and on points × rows (time), and the points allowed however many the
# rows. Higher limits give more fits the whole lattice, the search least likely to miss a peak.
_MOST_POINTS, _MOST_WORK, _POINTS_AT_ANY_SIZE = 4e6, 4e9, 4e4
# Next to a peak that reaches 1, some point of the lattice is above this. Lower adds idle starts.
_LOWEST_START = 0.9


class ProductLattice:
    """The product of `axes`, a list that is empty if the family's columns are not independent."""

    def __init__(self, sample: ArrangedSample) -> None:
        self._sample = sample
        columns = (sample.summary or sample).rows.factors()
        self.axes = [_axis(rows, ends) for rows, ends in zip(columns, sample.box.T, strict=False)]
        self._lengths = [len(axis) for axis in self.axes]

    def affordable(self, large_budget: bool) -> bool:
        """Return whether S may be computed on the whole lattice."""
        most = min(_MOST_POINTS, max(_MOST_WORK / len(self._sample), _POINTS_AT_ANY_SIZE))
        if large_budget:
            most = max(most, min(8 * _MOST_POINTS, 25 * _MOST_WORK / len(self._sample)))
        return 0 < len(self.axes) <= 3 and math.prod(self._lengths) <= most

    def values(self, log_marginal: np.ndarray) -> np.ndarray:
        """Return S, with one array axis for each coordinate."""
        total = np.zeros((math.prod(self._lengths[:-1]), self._lengths[-1]))
        for offsets, columns in self._chunks(log_marginal, min(max(total.shape), 512)):
            factors = []
            for rows, axis in zip(columns, self.axes, strict=True):
                factor, top = _scaled_kernels(rows, axis)
                offsets += top
                factors.append(factor)
            product = np.exp(offsets.clip(-100.0, 200.0))[None]
            for factor in factors[:-1]:
                product = (product[:, None] * factor).reshape(-1, factor.shape[1])
            total += product @ factors[-1].T
        return total.reshape(self._lengths)

    def high_points(self, log_marginal: np.ndarray, ridges: bool, most: int) -> np.ndarray:
        """Return the high points that are maxima along all axes, or with `ridges` all but one."""
        values = self.values(log_marginal)
        n_rising_axes = sum(_has_higher_neighbour(values, axis) for axis in range(values.ndim))
        index = np.flatnonzero(
            (n_rising_axes <= (ridges and values.ndim > 1)) & (values > _LOWEST_START)
        )
        index = index[np.argsort(-values.ravel()[index], kind="stable")[:most]]
        parts = np.unravel_index(index, values.shape)
        return np.column_stack([axis[part] for axis, part in zip(self.axes, parts, strict=True)])

    def coordinate_ascent(
        self, log_marginal: np.ndarray, points: np.ndarray, most: int
    ) -> np.ndarray:
        """Maximise S over one coordinate at a time. Return the end points and all peaks met."""
        found, heights = [], []
        for position, axis in [*enumerate(self.axes)] * 2:
            others = np.delete(points, position, axis=1)
            points = points[label_rows(others.T)[0]]
            values = self._lines(log_marginal, points, position)
            which, places = np.nonzero(
                (_has_higher_neighbour(values, 1) == 0) & (values > _LOWEST_START)
            )
            found.append(points[which])
            found[-1][:, position] = axis[places]
            heights.append(values[which, places])
            points[:, position] = axis[values.argmax(axis=1)]
        peaks = np.concatenate(found)[np.argsort(-np.concatenate(heights), kind="stable")]
        return (
            np.concatenate([points, peaks[label_rows(peaks.T)[0][:most]]]) if len(peaks) else points
        )

    def _lines(self, log_marginal: np.ndarray, points: np.ndarray, position: int) -> np.ndarray:
        """Return S with the coordinate `position` of each point replaced by its whole axis."""
        total = np.zeros((len(points), self._lengths[position]))
        for offsets, columns in self._chunks(log_marginal, 512):
            factor, top = _scaled_kernels(columns[position], self.axes[position])
            logs = np.tile(offsets + top, (len(points), 1))
            for other, rows in enumerate(columns):
                if other != position:
                    logs += rows.log_kernel(points[None, :, other, None])
            total += np.exp(logs.clip(-100.0, 200.0, out=logs), out=logs) @ factor.T
        return total

    def _chunks(
        self, log_marginal: np.ndarray, n_points: int
    ) -> Iterator[tuple[np.ndarray, list[Likelihood]]]:
        """Yield log(w / f) and the likelihood of each column, for one chunk of rows at a time."""
        sample = self._sample
        for span in row_chunks(len(sample), n_points, cells=2**17):
            yield (
                np.log(sample.weights[span]) - log_marginal[span],
                sample.rows.take(span).factors(),
            )


def _scaled_kernels(rows: Likelihood, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the kernels on an axis, each over its largest value, and the log of that value."""
    logs = rows.log_kernel(axis[None, :, None])
    top = np.maximum(logs.max(axis=0), -1e300)
    logs -= top
    return np.exp(logs.clip(-100.0, 0.0, out=logs), out=logs), top


def _has_higher_neighbour(values: np.ndarray, axis: int) -> np.ndarray:
    """Return 1 where a neighbour along `axis` is higher, and 0 at the local maxima."""
    result = np.zeros(values.shape, dtype=np.int8)
    line, marks = np.moveaxis(values, axis, 0), np.moveaxis(result, axis, 0)
    rising = line[1:] > line[:-1]
    marks[:-1] |= rising
    marks[1:] |= ~rising
    return result


def _axis(rows: Likelihood, ends: np.ndarray) -> np.ndarray:
    """Return points around every row, with a spacing that suits its width.

    Spacings are powers of two times the smallest, so that rows of different widths share points.
    """
    first, _ = label_cells(rows.centre, rows.width, _SPACING)
    centres = np.clip(rows.centre[0, first], *ends)
    widths = np.broadcast_to(rows.width, rows.centre.shape)[0, first]
    steps = _SPACING * widths.min() * 2 ** np.floor(np.log2(widths / widths.min()))
    origin = typical_point(centres)
    multiples = np.round((centres - origin) / steps)[:, None] + np.arange(-2, 3)
    return np.unique(np.clip(origin + multiples * steps[:, None], *ends))
