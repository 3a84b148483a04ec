"""Cells that lie far beyond all those that the prior was fitted to.

The prior's tails are light or end, so it would pull such a cell back by many standard errors. But
one new row in n lies beyond the n that were seen, and nothing is known of how far. So such a cell
gets a second explanation, with the probability 1 / n: θ comes from a tail that falls as the squared
distance, as Cauchy's does. That tail is about flat across the cell's likelihood, which is then its
posterior. No cell of the training rows is affected.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._distributions.closed_forms import Distributions
from .column_components import ColumnComponents
from .components import kinds_for
from .measurements import Measurements
from .placement import place_cells

_FLAT = 100.0  # The width of a component that stands in for a flat prior, in a cell's own widths.
# A cell within this many of its own widths of the middle is noisy, and not far, wherever it lies.
_LEAST_SCORE = 4.0


class TrainingRange(NamedTuple):
    """The extreme centres of a column's training cells, a typical width, and their total weight."""

    low: float
    high: float
    noise: float
    size: float


def tail_log_marginals(
    seen: TrainingRange, column: ColumnComponents, cells: Measurements
) -> np.ndarray:
    """Return the log of the tail's probability times each cell's likelihood under it, or -inf."""
    kind = kinds_for(cells.rows.components, column.space)[0]
    centres, widths = place_cells(cells, kind, column.space, column.side)
    radius, distances = (seen.high - seen.low) / 2, np.abs(centres - (seen.high + seen.low) / 2)
    # The tail sets in over one width, so that the posterior has no jump.
    onset = np.minimum(distances - radius - 1e-6 * widths, distances - _LEAST_SCORE * widths)
    far = (onset > 0) & ~(cells.missing | cells.exact)[0]
    logs = np.full(len(cells), -np.inf)
    if far.any():
        share = np.minimum(onset / widths, 1.0)[far] / (seen.size + 1)
        mass = share * (radius + seen.noise) / 2 * np.sqrt(2 * np.pi) * widths[far]
        peaks = np.broadcast_to(cells.rows.log_peak(), len(cells))[far]
        logs[far] = np.log(mass) - 2 * np.log(distances[far]) + peaks
    return logs


def own_posteriors(
    column: ColumnComponents, cells: Measurements, shares: np.ndarray
) -> list[tuple[np.ndarray, Distributions]]:
    """Return the parts of the cells' posteriors under a flat prior, with `shares` (1, n) in all."""
    space = column.space
    kind = kinds_for(cells.rows.components, space)[0]
    centres, widths = place_cells(cells, kind, space)
    flat = kind.at(centres[None], np.minimum(_FLAT * widths, kind.widest(space))[None], space)
    return ColumnComponents(space, [flat]).posterior_parts(cells, shares)
