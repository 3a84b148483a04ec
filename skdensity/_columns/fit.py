"""The fit of one column's own distribution.

Point masses keep their observed shares. The other rows of a continuous or mixed column get the
adaptive polynomial density. Those of a discrete column get ``(1 - s) frequency + s g``, where g is
a smooth density rounded to the column's lattice, and s maximises the leave-one-out likelihood.
The lattice is the evenly spaced grid that holds the column's values, if there is one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._core.merging import merge_values
from .._core.weights import are_counts, effective_weights
from ..polynomial._column_fit import AdaptiveSettings, Observations, fit_adaptive
from .detection import (
    detect_type,
    is_rounded,
    is_whole,
    lattice_step,
    point_masses,
    rival_type,
    usual_range,
)
from .model import ColumnModel
from .score_map import ScoreMap, rough_map, tabulate

# The fewest distinct values to which a density is fitted, in a continuous and in a discrete column.
_LEAST_VALUES, _LEAST_LATTICE_VALUES = 5, 15
# A value seen once is lone if the smooth part expects fewer rows than this on it.
_LONE = 0.01
# The expected number of rows beyond each end of a column's bulk.
_ROWS_BEYOND = 0.1


class FittedColumn(NamedTuple):
    """A column's model, its type, the type that was a close second, and how its solves ended."""

    model: ColumnModel
    type: str
    rival: str | None
    gap: float
    n_iter: int
    converged: bool


class _SmoothFit(NamedTuple):
    scores: ScoreMap | None
    gap: float = 0.0
    n_iter: int = 0
    converged: bool = True


def fit_column(
    x: np.ndarray, row_weights: np.ndarray | None, column_type: str, support: tuple[float, float]
) -> FittedColumn:
    """Fit the cells `x`, of which one or more are not NaN. Positive weights count observations."""
    seen = ~np.isnan(x)
    values, weights = merge_values(x[seen], None if row_weights is None else row_weights[seen])
    repeated = row_weights is None or are_counts(row_weights)
    counts = weights if repeated else merge_values(x[seen], None)[1]
    rival = None
    if column_type == "auto":
        column_type = detect_type(values, counts)
        rival = rival_type(values, counts, column_type)
    fit = _fit_discrete if column_type == "discrete" else _fit_continuous
    masses = point_masses(counts) & (column_type != "continuous")
    if column_type == "mixed" and not masses.any():
        masses = (counts == counts.max()) & (counts > 1)
    model, smooth = fit(values, counts, weights, masses, support)
    edge = -ndtri(_ROWS_BEYOND / (weights.sum() + 1))
    low, high = model.value_at(np.array([-edge, edge]))
    inner = values[(values > support[0]) & (values < support[1])]
    bulk = np.array([inner.min(initial=low), inner.max(initial=high)])
    usual = usual_range(values, counts)
    near = model.nearest(usual + np.array([-0.25, 0.25]) * np.ptp(usual))
    model = model._replace(bulk=np.where(usual == values[[0, -1]], bulk, near))
    return FittedColumn(model, column_type, rival, *smooth[1:])


def fit_labels(codes: np.ndarray, row_weights: np.ndarray | None) -> FittedColumn:
    """Fit the `codes` of labels, as `fit_column` fits numbers."""
    seen = ~np.isnan(codes)
    values, weights = merge_values(codes[seen], None if row_weights is None else row_weights[seen])
    # Good and Turing's chance of a new label, as in `_smooth_share`, is spread over as many new
    # labels as there are known ones. That leaves each less likely than a label that was seen once.
    log_unseen = np.log(np.mean(np.maximum(weights, 1.0) ** -2.0) / (weights.sum() + 1))
    shares, ends = weights / weights.sum(), values[[0, -1]]
    model = ColumnModel(
        values, shares, None, 0.0, 0.0, (-np.inf, np.inf), ends, False, float(log_unseen)
    )
    return FittedColumn(model, "categorical", None, 0.0, 0, True)


def _fit_continuous(
    values: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    masses: np.ndarray,
    support: tuple[float, float],
) -> tuple[ColumnModel, _SmoothFit]:
    rest = ~masses if not masses.all() else masses
    # A mass at an end, such as zero spending or a top code, is where the column stops.
    low = values[0] if masses[0] and not rest[0] else support[0]
    high = values[-1] if masses[-1] and not rest[-1] else support[1]
    if rest.sum() >= _LEAST_VALUES:
        smooth = _fit_smooth(values[rest], weights[rest], (low, high))
    else:
        unit = np.ptp(values[rest]) or np.ptp(values) or abs(values[0]) or 1.0
        smooth = _SmoothFit(rough_map(values[rest], unit, (low, high)))
    smooth_weight = weights[~masses].sum() or 0.5
    total = weights[masses].sum() + smooth_weight
    whole = is_whole(values) and rest.sum() > min(counts[rest].sum() / 2, 1000)
    shares = weights[masses] / total, smooth.scores, float(smooth_weight / total)
    return ColumnModel(values[masses], *shares, 0.0, support, values[:0], bool(whole)), smooth


def _fit_discrete(
    values: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    masses: np.ndarray,
    support: tuple[float, float],
) -> tuple[ColumnModel, _SmoothFit]:
    shares, step = weights / weights.sum(), lattice_step(values)
    model = ColumnModel(values, shares, None, 0.0, step, support, values[:0])
    if not step:
        return model, _SmoothFit(None)
    # Counts stay nonnegative.
    low = max(support[0], 0.0) if values[0] >= 0 else support[0]
    bounds = (
        float(values[0] - step * (np.floor((values[0] - low) / step + 1e-6) + 0.5)),
        float(values[-1] + step * (np.floor((support[1] - values[-1]) / step + 1e-6) + 0.5)),
    )
    rest = ~masses
    if rest.sum() >= _LEAST_LATTICE_VALUES:
        smooth, most = _fit_smooth(values[rest], weights[rest], bounds), 1.0
    else:
        # This smooth part ignores the counts, so it adds at most half a row to each value.
        most = len(values) / (2 * counts.sum() + len(values))
        near = _without_strays(values, counts, step)
        rest, smooth = np.full(len(values), True), _SmoothFit(rough_map(near, step, bounds))
    model = model._replace(smooth=smooth.scores, smooth_mass=1.0)
    rounded = model.rounded_mass(values)
    share = min(_smooth_share(counts[rest], rounded[rest], 1 - rounded.sum()), most)
    # A lone value far from the others is left to the smooth part. As an atom it would be as likely
    # as any value seen once, and a stray 9999 would not stand out in the training rows.
    lone = rest & (counts == 1) & (rounded < _LONE / counts.sum()) & (counts.max() > 1)
    smooth_mass = float(max(share * shares[rest].sum(), shares[lone].sum()))
    if (left := shares[rest & ~lone].sum()) > 0:
        shares[rest] *= (shares[rest].sum() - smooth_mass) / left
    model = model._replace(atoms=values[~lone], masses=shares[~lone], smooth_mass=smooth_mass)
    return model, smooth


def _without_strays(values: np.ndarray, counts: np.ndarray, step: float) -> np.ndarray:
    """Drop the values that are seen once, and lie far beyond the range of those that repeat."""
    repeated = values[counts > 1] if counts.max() > 1 else values
    reach = 3 * (np.ptp(repeated) + 2 * step)
    return np.asarray(values[(values > repeated[0] - reach) & (values < repeated[-1] + reach)])


def _smooth_share(counts: np.ndarray, rounded: np.ndarray, unseen: float) -> float:
    """Return the share s of the smooth part, which gives the seen values `rounded`."""
    n_rows = counts.sum()
    shares = np.geomspace(1 / (n_rows + 1), 0.99, 60)[:, None]
    left_out = (1 - shares) * (counts - 1) / (n_rows - 1) + shares * rounded
    best = shares[np.argmax(np.log(np.maximum(left_out, 1e-300)) @ counts), 0]
    # Good and Turing estimate the probability of an unseen value by the share of values seen once.
    # Counting 1 / count² for each keeps it positive, and tiny if every value is frequent.
    most_unseen = (counts**-2.0).sum() / (n_rows + 1)
    return float(min(best, most_unseen / max(unseen, 1e-300)))


def _fit_smooth(values: np.ndarray, counts: np.ndarray, bounds: tuple[float, float]) -> _SmoothFit:
    if not is_rounded(values):
        # These ties are copies, as in a bootstrap or a panel, and show no finer detail.
        counts = effective_weights(counts)
    ends = [None if np.isinf(bound) else bound for bound in bounds]
    fit = fit_adaptive(Observations(values, counts), (ends[0], ends[1]), AdaptiveSettings())
    return _SmoothFit(tabulate(fit.density, values, bounds), fit.gap, fit.n_iter, fit.converged)
