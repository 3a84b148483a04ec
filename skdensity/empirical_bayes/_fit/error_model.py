"""The fit of the errors themselves, before the prior: their variances, and an empirical null."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.runtime import warn
from ..._likelihoods import Location, Normal
from ...exceptions import MisfitWarning
from .._model.blocks import IndependentClasses
from .._model.components import kinds_for
from .._model.errors import EmpiricalNull, ErrorModel, z_values
from .._model.measurements import Measurements
from .._model.prior import RowPrior
from .._model.space import ParameterSpace
from .._model.variances import sample_variances
from .bulk import NullBulk, bulk_correlation, fit_bulk, robust_bulk
from .column_prior import fit_column
from .settings import ColumnSettings
from .summary import sample_rows, weighted_quantile
from .weights import SEARCH_SOLVER

_POSITIVE = ParameterSpace(0.0, np.inf, 0.0, np.inf)
_ROUNDING = 1e-6  # A standard error below this share of the median is a rounded zero.
# With fewer rows the null's scale is off by a tenth or more, which can double the false claims.
_FEWEST_ROWS = 200
_LEAST_EIGENVALUE = 0.01  # Of an estimated correlation. Below it, its own error would rule.
_MOST_ROWS = 20_000  # For the correlation, and for the check of a stated null.
# A bulk with less than this share of the rows, or further off than this, may well be effects.
_LEAST_SHARE, _LARGEST_LOC, _LARGEST_SCALE = 0.7, 1.0, 2.0


def fit_variances(data: Measurements, weights: np.ndarray) -> ErrorModel:
    """Fit a prior to each column's variances, from t rows."""
    settings = ColumnSettings(
        _POSITIVE, *kinds_for("inverse gamma", _POSITIVE), None, None, False, None
    )
    priors, least_scales = [], []
    for j, column in enumerate(data.columns()):
        rows: Any = column.rows
        known = weights * ~(column.missing | column.exact)[0]
        scale = np.broadcast_to(rows.scale[0], len(data))
        if not known.any() or np.ptp(scale[known > 0]) == 0:
            raise ValueError(
                "pool_variances=True needs each row's own estimated standard error, but in column "
                f"{j} they are all equal or 0. Pass them as fit(X, scale=..., df=...)."
            )
        # A later row's error that is far below all of these is more likely a tie than the truth.
        real = scale[(known > 0) & (scale > (zero := _ROUNDING * weighted_quantile(scale, known)))]
        least_scales.append(max(zero, real.min() / 3))
        variances = sample_variances(column, least_scales[-1]).merged(weights)
        fit = fit_column(*variances, settings, SEARCH_SOLVER)
        block = IndependentClasses([fit.weights[None]])
        priors.append(RowPrior([fit.chosen.components], [block], np.ones(1), [fit.seen]))
    return ErrorModel(priors, least_scales)


def fit_null(
    data: Measurements, weights: np.ndarray, settings: Sequence[ColumnSettings]
) -> EmpiricalNull:
    """Estimate the errors' shift and inflation, and their correlation where it can be used."""
    columns = zip(data.columns(), settings, strict=True)
    bulks = [_column_null(cells, weights, own.null, j) for j, (cells, own) in enumerate(columns)]
    null = EmpiricalNull(*np.array(bulks).T[:2])
    is_plain = type(data.rows) is Normal and not any(own.space.is_cut for own in settings)
    if data.n_columns == 1 or data.correlation is not None or not is_plain:
        return null
    data, weights = sample_rows(data, weights, _MOST_ROWS)
    scores = z_values(null.apply(data), np.array([[own.null] for own in settings]))
    correlation = bulk_correlation(np.where(data.missing | data.exact, np.nan, scores), weights)
    if np.linalg.eigvalsh(correlation)[0] < _LEAST_EIGENVALUE:
        raise ValueError(
            "The errors of one column follow from those of the others, as they do for a repeated "
            "column or for deviations from each row's mean. Drop one of those columns."
        )
    return null._replace(correlation=correlation) if np.triu(correlation, 1).any() else null


def _column_null(column: Measurements, weights: np.ndarray, null: Any, j: int) -> NullBulk:
    weights = weights * ~(column.missing | column.exact)[0]
    if weights.sum() < _FEWEST_ROWS:
        raise ValueError(
            f"empirical_null=True needs at least {_FEWEST_ROWS} measured rows to tell the null "
            f"from the effects, but column {j} has {weights.sum():g}. Leave it at False."
        )
    loc, scale = 0.0, 1.0
    # The z-values of t rows are not linear in the shift and the scale, so a few rounds are needed.
    for _ in range(1 if type(column.rows) is Normal else 6):
        moved = EmpiricalNull(np.array([loc]), np.array([scale])).apply(column)
        bulk = fit_bulk(z_values(moved, null)[0], weights)
        if bulk.scale == 0:
            raise ValueError(
                f"Half of the rows of column {j} have one and the same z-value, so they show no "
                "noise to estimate. Mark those that were not measured as NaN."
            )
        loc, scale = loc + scale * bulk.loc, scale * bulk.scale
        if max(abs(bulk.loc), abs(bulk.scale - 1)) < 0.003:
            break
    if bulk.share < _LEAST_SHARE or abs(loc) > _LARGEST_LOC or scale > _LARGEST_SCALE:
        warn(
            f"In column {j}, the empirical null holds {bulk.share:.0%} of the rows, with a shift "
            f"of {loc:.2f} and {scale:.2f} times the stated errors. It needs about nine rows in "
            "ten to be null, and may have taken real effects for noise. If most rows have "
            "effects, set empirical_null=False.",
            MisfitWarning,
        )
    return NullBulk(loc, scale, bulk.share)


def warn_if_null_is_off(
    data: Measurements, weights: np.ndarray, settings: Sequence[ColumnSettings]
) -> None:
    """Warn if the bulk of a column is narrower than its errors allow, or is pure noise but shifted.

    A bulk that is too wide cannot be told from many small effects, and passes.
    """
    if not isinstance(data.rows, Location):
        return
    data, weights = sample_rows(data, weights, _MOST_ROWS)
    nulls = np.array([[own.null] for own in settings])
    columns = zip(z_values(data, nulls), weights * ~(data.missing | data.exact), strict=True)
    for j, (scores, counts) in enumerate(columns):
        if counts.sum() < _FEWEST_ROWS:
            continue
        # A tenth of a standard error does little harm. The rest is 3.5 deviations of chance.
        margin = 0.1 + 4 / np.sqrt(counts.sum())
        loc, scale, _ = robust_bulk(scores, counts)
        if scale > 1 and abs(loc) < margin:
            continue
        loc, scale, _ = fit_bulk(scores, counts)
        # Effects in up to half of the rows add a variance of at least the squared shift.
        shifted = margin < abs(loc) - 0.05 < _LARGEST_LOC and scale**2 - 1 < min(loc**2, 0.2)
        if scale < 1 - margin or shifted:
            warn(
                f"In column {j}, the bulk of the z-values has the mean {loc:.2f} and the deviation "
                f"{scale:.2f}, where null rows should have 0 and 1. So the stated errors seem to "
                "be off, and the discoveries too many or too few. If about nine rows in ten are "
                "null, set empirical_null=True.",
                MisfitWarning,
            )
            return
