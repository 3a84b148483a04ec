"""Standard errors that were estimated from few values, and what a prior on the variances adds.

A cell's estimate s² follows σ² χ²(df) / df, and its variance σ² a mixture of inverse gamma
distributions. So does σ² given s², and the error of x is then a mixture of t distributions
(Smyth, 2004, has the case of one component). Gauss's rule for the posterior of log σ² turns that
into a mixture of a few normal distributions, under which normal components keep their closed forms.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._core.runtime import row_chunks
from ..._distributions.closed_forms import InverseGammas
from ..._distributions.marginals import Marginals
from ..._likelihoods import ScaleMixture, Variance
from .measurements import Measurements
from .prior import RowPrior

# Nodes of each cell's rule, to which the time is in proportion. These keep the density of t within
# a few per cent, as far out as it falls to 1e-6 of its peak.
_N_NODES = 8
# The points that stand for one inverse gamma distribution, in standard deviations of log σ².
_POINTS = np.arange(-4.0, 10.0, 1.2)[:, None, None]


def sample_variances(column: Measurements, least_scale: float) -> Measurements:
    """Return the squared standard errors of a column of t rows, as rows of the variance family.

    An error up to `least_scale` comes from tied or rounded values, so its variance is missing.
    """
    rows: Any = column.rows
    scale = np.broadcast_to(rows.scale, column.missing.shape)
    unknown = column.missing | column.exact | (scale <= least_scale)
    variances = np.where(unknown, np.clip(least_scale, 1e-45, 1e45), scale.clip(1e-45, 1e45)) ** 2
    # Rows with more replicates have smaller errors, so the prior may depend on df.
    sizes = np.log(np.broadcast_to(rows.df, scale.shape))
    exact = np.zeros(scale.shape, dtype=bool)
    return Measurements(
        Variance(variances, rows.df), unknown, exact, column.covariates, sizes, labels=column.labels
    )


def with_pooled_variances(
    data: Measurements, priors: Sequence[RowPrior], least_scales: Sequence[float]
) -> Measurements:
    """Return t rows with the errors that each column's prior of the variances gives them."""
    logs, chances = np.empty((2, data.n_columns, _N_NODES, len(data)))
    for j, (column, prior) in enumerate(zip(data.columns(), priors, strict=True)):
        variances = sample_variances(column, least_scales[j])
        for span in row_chunks(len(data), len(_POINTS) * len(prior.columns[0])):
            posteriors = prior.posteriors(variances.take(span)).marginal(0)
            logs[j, :, span], chances[j, :, span] = _gauss_rule(*_log_variances(posteriors))
    # The root of the harmonic mean is the moderated standard error of a single t distribution.
    scale = (chances * np.exp(-logs)).sum(axis=1) ** -0.5
    rows = ScaleMixture(data.rows.centre, scale, np.exp(logs / 2) / scale[:, None], chances)
    sizes = data.log_size
    if sizes is not None:
        sizes = np.where(data.missing, np.nan, np.log(scale))
    return dataclasses.replace(data, rows=rows, exact=np.zeros_like(data.exact), log_size=sizes)


def _log_variances(posteriors: Marginals) -> tuple[np.ndarray, np.ndarray]:
    """Return many points of log σ² and their probabilities, by the trapezoid rule, as (m, n)."""
    points, masses = [], []
    for shares, part in posteriors.parts:
        assert isinstance(part, InverseGammas)
        offsets = _POINTS / np.sqrt(part.shape)
        heights = np.exp(-part.shape * (offsets + np.expm1(-offsets)))
        masses.append(shares * heights / heights.sum(axis=0))
        points.append(np.broadcast_to(np.log(part.scale / part.shape) + offsets, masses[-1].shape))
    return np.hstack(points).reshape(-1, len(posteriors)), np.hstack(masses).reshape(
        -1, len(posteriors)
    )


def _gauss_rule(points: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes and weights for each column's distribution, by Lanczos's recurrence."""
    mean = np.einsum("mn,mn->n", masses, points)
    points, jacobi = points - mean, np.zeros((len(mean), _N_NODES, _N_NODES))
    vector, before, norm = np.sqrt(masses), 0.0, 0.0
    for q in range(_N_NODES):
        moved = points * vector - norm * before
        jacobi[:, q, q] = diagonal = np.einsum("mn,mn->n", moved, vector)
        if q + 1 < _N_NODES:
            moved -= diagonal * vector
            jacobi[:, q + 1, q] = norm = np.sqrt(np.einsum("mn,mn->n", moved, moved))
            before, vector = vector, moved / norm
    nodes, axes = np.linalg.eigh(jacobi)
    return nodes.T + mean, np.maximum(axes[:, 0].T ** 2, 1e-300)
