"""Small samples that have nearly the same likelihood as a large one.

Rows with nearly the same centre and width form a cell. If rows differ in m quantities, a crowded
cell is replaced by 2m synthetic rows with its weight, its mean and its covariance in those
quantities. Rows in the tails stay as they are. A summary only guides the solver, which finishes and
certifies on the full data.
"""

from __future__ import annotations

import numpy as np

from ..._core.runtime import row_chunks
from ..._likelihoods import Likelihood
from .grouping import cell_means, label_cells
from .ordering import merge_and_order
from .sample import ArrangedSample

_FEWEST_ROWS = 3000  # With fewer, a summary costs more time than it saves.
_ROWS_AT_ONCE = 2**19  # More take more memory, and leave fewer cells that are summarised twice.
# By m: the size of a cell of the coarse summary, in widths, and about how many rows that leaves.
# Larger cells make the first fit cheaper, and leave more steps to take on the full data.
_COARSE = {1: (0.1, 400), 2: (0.4, 1500), 3: (0.8, 5000), 4: (1.0, 15_000)}
# A cell is replaced only if that divides its rows by this. A lower factor gives a smaller summary,
# but blurs the tails, where single rows decide the atoms.
_LEAST_REDUCTION = 3.0
# The share of the rows, at most, in a second and finer summary. A larger one costs more, and starts
# the full data nearer to their optimum.
_FINE_SHARE = 0.1
# A summary's error is at least this times the fourth power of its cells' size, and a closer fit to
# it gains nothing. Too high a value would leave steps to be taken on the full data.
_ERROR_FACTOR = 1e-4


def add_summaries(sample: ArrangedSample) -> None:
    """Set `sample.summary` if that can be much smaller, and `sample.summaries` to all summaries."""
    if len(sample) < _FEWEST_ROWS:
        return
    axes = _varying_widths(sample.rows)
    m = len(sample.widest) + len(axes)
    spacing, usual = _COARSE.get(m, (1.2, len(sample)))
    finer = min((_FINE_SHARE * len(sample) / usual) ** (1 / m), 4.0)
    least_weight = _LEAST_REDUCTION * 2 * m / len(sample)
    fine = _summarise(sample, axes, spacing / finer, least_weight / 2) if finer**m > 3 else None
    coarse = sample.summary = _summarise(fine or sample, axes, spacing, least_weight) or fine
    if fine is not None and fine is not coarse:
        fine.summary = coarse
    sample.summaries = [stage for stage in dict.fromkeys([coarse, fine]) if stage is not None]


def _varying_widths(rows: Likelihood) -> list[int]:
    """Return the coordinates whose widths vary from row to row, leaving out repeats."""
    width = rows.take(slice(None, None, 1 + len(rows) // 1000)).width
    return sorted(np.unique(width, axis=0, return_index=True)[1]) if width.shape[1] > 1 else []


def _summarise(
    sample: ArrangedSample, axes: list[int], spacing: float, least_weight: float
) -> ArrangedSample | None:
    parts = []
    for span in row_chunks(len(sample), cells=_ROWS_AT_ONCE):
        parts += _summarise_cells(
            sample.rows.take(span), sample.weights[span], axes, spacing, least_weight
        )
    rows, weights = zip(*parts, strict=True)
    if sum(map(len, weights)) > len(sample) / 2:
        return None
    summary = ArrangedSample(
        *merge_and_order(sample.rows.join(rows), np.concatenate(weights)), sample.box
    )
    summary.accuracy = max(_ERROR_FACTOR * spacing**4, 1e-8)
    return summary


def _summarise_cells(
    rows: Likelihood, weights: np.ndarray, axes: list[int], spacing: float, least_weight: float
) -> list[tuple[Likelihood, np.ndarray]]:
    """Return the rows of the sparse cells, and the few rows that replace the crowded ones.

    A cell of less weight than `least_weight` is sparse.
    """
    centre, width = rows.centre, rows.width
    d, size = len(centre), 2 * (len(centre) + len(axes))
    first, labels = label_cells(centre, width, spacing, ratio=np.exp(spacing / 2))
    counts, mass = np.bincount(labels), np.bincount(labels, weights)
    crowded = (counts > size) & (mass > least_weight)
    if not crowded.any():
        return [(rows, weights)]
    if rows.with_moments(centre[:, :1], rows.precision[:, :1]) is None:
        kept, totals = subsample_cells(weights, labels, 2 * size)
        return [(rows.take(kept), totals)]
    kept = np.flatnonzero(~crowded[labels])
    values = np.vstack([centre, np.log(width[axes])]) if axes else centre
    offsets = _sigma_points(
        values - values[:, first].take(labels, axis=1), labels, weights, crowded
    )
    representatives = np.tile(first[crowded], size)
    precision = rows.precision
    if precision.shape[1] > 1:
        # A coordinate whose widths repeat those of another moves with it.
        same_width_as = [
            next((b for b, axis in enumerate(axes) if np.array_equal(row, width[axis])), -1)
            for row in width
        ]
        changes = np.vstack([offsets[d:], np.zeros(len(representatives))])[same_width_as]
        precision = precision[:, representatives] * np.exp(-2 * changes)
    synthetic = rows.with_moments(centre[:, representatives] + offsets[:d], precision)
    assert synthetic is not None
    return [(rows.take(kept), weights[kept]), (synthetic, np.tile(mass[crowded] / size, size))]


def _sigma_points(
    values: np.ndarray, labels: np.ndarray, weights: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Return 2m points for each of the chosen `cells`, with the mean and covariance of `values`."""
    m = len(values)
    mean = cell_means(values, labels, weights)[:, cells]
    covariance = np.empty((mean.shape[1], m, m))
    for a in range(m):
        moments = cell_means(values[a] * values[a:], labels, weights)[:, cells]
        covariance[:, a, a:] = covariance[:, a:, a] = (moments - mean[a] * mean[a:]).T
    spread = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2), 0.0))
    unit = np.where(spread > 0, spread, 1.0)
    spectrum, rotation = np.linalg.eigh((covariance / unit[:, None] / unit[:, :, None]).clip(-1, 1))
    deviations = (spread[:, :, None] * rotation * np.sqrt(m * spectrum.clip(0))[:, None]).transpose(
        1, 2, 0
    )
    return (mean[:, None] + np.concatenate([deviations, -deviations], axis=1)).reshape(m, -1)


def subsample_cells(
    weights: np.ndarray, labels: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Let up to `size` real rows stand for each cell. Return their numbers and their weights."""
    order = np.argsort(labels, kind="stable")
    counts = np.bincount(labels)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    groups = labels[order] * size + ranks * size // np.repeat(counts, counts)
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    middles = starts + np.diff(starts, append=len(order)) // 2
    return order[middles], np.add.reduceat(weights[order], starts)
