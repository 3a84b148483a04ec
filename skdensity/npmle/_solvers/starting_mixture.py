"""Starting mixtures: few atoms, yet one near enough to every row."""

from __future__ import annotations

import numpy as np

from .._certificate.gradient_function import (
    MANY_COORDINATES,
    DiscreteMixture,
    evaluate_mixture,
    ratio_blocks,
)
from .._data.grouping import evenly_spaced, label_cells
from .._data.likelihood_matrix import LikelihoodMatrix, check_possible
from .._data.sample import ArrangedSample
from .em import em_steps

# From this many dimensions on, or if the rows fill this many cells each, the optimum has an atom
# for every few rows. It is then quicker to start with too many than to search for the missing ones.
# benchmarks/npmle/shortcuts.py compares the two starts.
_MANY_DIMENSIONS, _CELLS_PER_ROW = 4, 0.25


def start_from_rows(sample: ArrangedSample, move_atoms: bool = False) -> DiscreteMixture:
    """Start from the centres of some of the rows."""
    rows, d = sample.rows, sample.box.shape[1]
    first, best_points = label_cells(rows.centre, rows.width, 1.5, ratio=4.0)
    slack = 2.0 + d
    scattered = len(first) > max(_CELLS_PER_ROW * len(sample), MANY_COORDINATES / d)
    if move_atoms and (scattered or d >= _MANY_DIMENSIONS):
        first, best_points = label_cells(rows.centre, rows.width, 0.5, ratio=4.0)
        slack = 0.7
    points = sample.clip_to_box(rows.centre.T[first])
    best_logs = rows.log_kernel(points.T.take(best_points, axis=1)[:, None])[0]
    return cover_rows(sample, points, best_points, best_logs, slack, fewest=64)


def start_from_matrix(matrix: LikelihoodMatrix) -> DiscreteMixture:
    """Start from some of the grid points at which rows are likeliest."""
    return cover_rows(
        matrix.sample, matrix.points, matrix.best, matrix.log_best, slack=4.0, fewest=16
    )


def cover_rows(
    sample: ArrangedSample,
    points: np.ndarray,
    best_points: np.ndarray,
    best_logs: np.ndarray,
    slack: float,
    fewest: int,
) -> DiscreteMixture:
    """Return a mixture on some of `points`, at least `fewest` if it can, with one near each row.

    Row i has the log kernel `best_logs[i]` at the point numbered `best_points[i]`. Points are added
    until the log of each row's summed kernels is at most `slack` below that.
    """
    check_possible(best_logs)
    chosen, wanted = np.zeros(0, dtype=np.intp), np.unique(best_points)
    while len(wanted):
        chosen = np.union1d(chosen, wanted[evenly_spaced(len(wanted), max(fewest, len(chosen)))])
        short = np.empty(len(sample), dtype=bool)
        for block, _, ratios in ratio_blocks(sample, best_logs, points[chosen]):
            short[block.span] = ratios.sum(axis=0) < np.exp(-slack) * block.weights
        wanted = np.setdiff1d(best_points[short], chosen)
    mixture = evaluate_mixture(sample, points[chosen], np.ones(len(chosen)), with_derivatives=False)
    return em_steps(sample, mixture, 3)
