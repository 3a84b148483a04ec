"""A small sample whose mean likelihood ratio S is that of very many normal rows in a plane.

A normal kernel of width σ is the convolution of two, of widths τ and √(σ² - τ²). Taking that
integral by the trapezoid rule turns S into a sum over the nodes of a lattice, each a row of width
τ: a fast Gauss transform. With τ ≤ σ/√2 and a spacing h, the relative error along an axis is at
most 2 exp(-π²τ²/h²), by Poisson's summation formula.

Wider rows go to coarser lattices first, whose nodes are then spread over the finest like any row.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.runtime import row_chunks
from ..._likelihoods import Normal
from .._data.sample import ArrangedSample

_SPACING = 0.56  # h/τ, for a relative error of 4e-14. The cost grows with its inverse square.
_REACH = 7.5  # In deviations. A normal density is cut there, at 6e-13 of its peak.
_MARGIN = math.ceil(_REACH / _SPACING)  # Nodes beyond each end of the box.
# Rows narrower than this quantile stay as they are. More of them would allow a coarser lattice.
_NARROW_SHARE = 0.01
_LEAST_REDUCTION = 4  # Rows to a node. With fewer, the transform costs more than it saves.
_ROWS_AT_ONCE = 8192  # More take fewer calls, and reach more nodes.


class GaussTransform:
    """`sample` holds the finest lattice's nodes, then the rows too narrow for it or outside it."""

    def __init__(self, sample: ArrangedSample, node_width: np.ndarray) -> None:
        self._full, self._node_width = sample, node_width
        rows = sample.rows
        width = np.broadcast_to(rows.width, rows.centre.shape)
        # At level l the nodes have the width 2^l τ, and the rows are at least √2 times as wide.
        levels = np.floor(np.log2(width / (math.sqrt(2) * node_width[:, None])) + 1e-9)
        levels[:, (sample.clip_to_box(rows.centre.T) != rows.centre.T).any(axis=1)] = -1
        self._levels = levels.astype(np.int16)
        self._kept = np.flatnonzero(levels.min(axis=0) < 0)
        nodes = np.array(np.meshgrid(self._axis(0, 0), self._axis(1, 0), indexing="ij"))
        nodes = nodes.reshape(2, -1)
        stand_ins = Normal(
            np.hstack([nodes, rows.centre[:, self._kept]]),
            np.hstack([np.broadcast_to(node_width[:, None], nodes.shape), width[:, self._kept]]),
        )
        weights = np.full(len(stand_ins), 1 / len(stand_ins))
        self.sample = ArrangedSample(stand_ins, weights, sample.box)
        self.sample.summary = sample.summary

    @classmethod
    def if_smaller(cls, sample: ArrangedSample) -> GaussTransform | None:
        """Return the transform, unless the rows are of another kind or too few for it to pay."""
        if not isinstance(sample.rows, Normal) or sample.box.shape[1] != 2 or not sample.summary:
            return None
        width = sample.rows.take(slice(None, None, 1 + len(sample) // 10_000)).width
        node_width = np.quantile(width, _NARROW_SHARE, axis=1) / math.sqrt(2)
        lengths = (sample.box[1] - sample.box[0]) / (_SPACING * node_width) + 2 * _MARGIN
        return cls(sample, node_width) if _LEAST_REDUCTION * lengths.prod() < len(sample) else None

    def log_marginal(self, full: np.ndarray) -> np.ndarray:
        """Return the log marginals that give `sample` the S that `full` gives all the rows."""
        terms = self._full.weights * np.exp(np.minimum(-full, 200.0))
        masses = np.append(self._spread_rows(terms).ravel(), terms[self._kept])
        return np.log(self.sample.weights) - np.log(np.maximum(masses, 1e-100))

    def _spread_rows(self, terms: np.ndarray) -> np.ndarray:
        """Return the factor of each node's kernel in Σ terms_i × kernel_i."""
        masses: dict[tuple[int, int], np.ndarray] = {}
        for span in row_chunks(len(terms), cells=_ROWS_AT_ONCE):
            rows, levels = self._full.rows.take(span), self._levels[:, span]
            width = np.broadcast_to(rows.width, levels.shape)
            keys = np.where(levels.min(axis=0) < 0, -1, levels[0].astype(int) * 2**15 + levels[1])
            for key in np.unique(keys[keys >= 0]):
                chosen, pair = np.flatnonzero(keys == key), divmod(int(key), 2**15)
                (across, first), (along, second) = (
                    self._spread(a, pair[a], rows.centre[a, chosen], width[a, chosen])
                    for a in (0, 1)
                )
                if pair not in masses:
                    masses[pair] = np.zeros([len(self._axis(a, pair[a])) for a in (0, 1)])
                first *= terms[span][chosen]
                masses[pair][across, along] += first @ second.T
        total = np.zeros([len(self._axis(a, 0)) for a in (0, 1)])
        for pair, mass in masses.items():
            total += self._to_finest(0, pair[0]) @ mass @ self._to_finest(1, pair[1]).T
        return total

    def _axis(self, a: int, level: int) -> np.ndarray:
        """Return the nodes of coordinate `a` at one level."""
        lower, upper = self._full.box[:, a]
        step = _SPACING * self._node_width[a] * 2.0**level
        return lower + step * np.arange(-_MARGIN, math.ceil((upper - lower) / step) + _MARGIN + 1)

    def _spread(
        self, a: int, level: int, centres: np.ndarray, widths: np.ndarray
    ) -> tuple[slice, np.ndarray]:
        """Return the nodes that some rows reach, and the matrix from those rows to those nodes."""
        nodes, node_width = self._axis(a, level), self._node_width[a] * 2.0**level
        spreads = np.sqrt(widths**2 - node_width**2)
        reach, origin = _REACH * spreads.max(), centres.mean()
        reached = slice(*np.searchsorted(nodes, [centres.min() - reach, centres.max() + reach]))
        offsets, precision = centres - origin, spreads**-2
        constants = np.log(widths / spreads * (_SPACING / math.sqrt(2 * math.pi)))
        terms = [constants - offsets**2 * precision / 2, offsets * precision, -precision / 2]
        logs = np.vander(nodes[reached] - origin, 3, increasing=True) @ np.array(terms)
        return reached, np.exp(logs.clip(-200.0, 200.0, out=logs), out=logs)

    def _to_finest(self, a: int, level: int) -> np.ndarray:
        """Return the matrix that takes masses on one level's nodes to the finest level's."""
        nodes, matrix = self._axis(a, level), np.eye(len(self._axis(a, 0)))
        if level:
            widths = np.full(len(nodes), self._node_width[a] * 2.0**level)
            reached, part = self._spread(a, 0, nodes, widths)
            matrix = matrix[:, reached] @ part
        return matrix
