"""Starting mixtures: few atoms, yet one near enough to every row."""

from __future__ import annotations

import numpy as np

from .._likelihoods import IMPOSSIBLE
from ._cells import label_cells, spread_out
from ._gradient import Mixture, evaluate
from ._sample import Sample
from ._weights import expectation_maximisation


def start_from_rows(sample: Sample) -> Mixture:
    """Start from the centers of some of the rows."""
    rows = sample.rows
    first, owners = label_cells(rows.center, rows.width, 1.5, ratio=4.0)
    points = sample.confine(rows.center.T[first])
    reached = rows.log_kernel(points.T.take(owners, axis=1)[:, None])[0]
    return cover(sample, points, owners, reached, slack=2.0 + points.shape[1], fewest=64)


def check_possible(best_logs: np.ndarray) -> None:
    """Refuse a problem in which some row's best log kernel stands for zero."""
    if best_logs.min() < IMPOSSIBLE:
        raise ValueError(
            "Some rows have zero likelihood wherever atoms may lie, as a positive count has at a "
            "rate of 0. Widen the grid or the bounds. A family of your own needs a logpdf that is "
            "finite for every parameter inside its bounds."
        )


def cover(
    sample: Sample,
    points: np.ndarray,
    owners: np.ndarray,
    reached: np.ndarray,
    slack: float,
    fewest: int,
) -> Mixture:
    """Choose among `points` until no row's log kernel is more than `slack` below `reached`.

    `reached` is the row's log kernel at the point numbered `owners`.
    """
    check_possible(reached)
    chosen, wanted = np.zeros(0, dtype=np.intp), np.unique(owners)
    while len(wanted):
        chosen = np.union1d(chosen, wanted[spread_out(len(wanted), max(fewest, len(chosen)))])
        mixture = evaluate(sample, points[chosen], np.ones(len(chosen)), shaped=False)
        short = mixture.log_fit + np.log(len(chosen)) < reached - slack
        wanted = np.setdiff1d(owners[short], chosen)
    return expectation_maximisation(sample, mixture, 3)
