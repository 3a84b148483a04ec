"""How often effects skip a column, by the likelihood of each cell given the rest of its row.

All classes with shared effects get one chance and spread, and those with independent effects
another. That likelihood tells whether effects skip columns. But it finds too low a chance for
shared ones, since a class's own spread has already taken up many of the gaps. So those are also
counted, in the rows whose effects are large enough to show them.
"""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from .._model.absence import NO_ABSENCE, Predictions
from .._model.measurements import Measurements
from .._model.null_rows import NullRows
from .._model.prior import RowPrior
from .._model.sparse_classes import SparseClasses
from .summary import sample_rows

_LEAST_SHARE = 2e-3  # Of a row in a class, for it to count. Lower ones cost time and add little.
_MOST_CELLS = 50_000  # More give the chance more digits, and the time is in proportion.
_PLAIN = 3.0  # In standard errors: an effect so large that its absence shows.
_MOST_CHANCE = 0.9
_LIKENESS = 0.6  # The squared cosine from which two classes' directions count as one.
_LEAST_GAIN = 2.0  # In nats: Akaike's charge for the two parameters.


def with_absences(prior: RowPrior, data: Measurements, weights: np.ndarray) -> RowPrior:
    """Return the prior with the absences of its last block fitted, if that is `SparseClasses`."""
    block, d = prior.blocks[-1], data.n_columns
    if not isinstance(block, SparseClasses):
        return prior
    data, weights = sample_rows(data, weights, _MOST_CELLS // d)
    shares = np.hstack([rows.shares[-len(block) :] for _, rows in prior.condition(data)])
    nulls = np.array([column.null for column in prior.columns])
    rows = NullRows.of(data, nulls)
    shared: Any = np.triu(block.covariances, 1).any(axis=(1, 2))
    several = np.count_nonzero(block.covariances, axis=(1, 2)) > 1
    absences = block.absences.copy()
    for group in shared, several & ~shared:
        parts = []
        for k, support, index, posterior in block.posteriors(
            rows, shares * group[:, None], _LEAST_SHARE
        ):
            cells, share = index[:, None] * d + support, shares[k, index, None]
            arrays = np.broadcast_arrays(cells, share, *Predictions.of(*posterior))
            parts.append(np.reshape(arrays, (len(arrays), -1)))
        if parts:
            cells, share, *fields = np.hstack(parts)
            least = (
                _counted_chance(block.covariances[group], shares[group], data, weights, nulls)
                if group is shared
                else 0.0
            )
            absences[group] = _best_absence(
                Predictions(*fields), cells.astype(np.intp), share, weights.repeat(d), least
            )
    blocks = [*prior.blocks[:-1], dataclasses.replace(block, absences=absences)]
    return dataclasses.replace(prior, blocks=blocks)


def _best_absence(
    predictions: Predictions,
    cells: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
    least: float,
) -> np.ndarray:
    """Each prediction is of one of `cells`, under a class that has one of `shares` of its row."""
    before, size = predictions.log_terms(*NO_ABSENCE)[1], shares @ weights[cells]

    def loss(point: np.ndarray) -> float:
        ratios = np.exp(np.minimum(predictions.log_terms(*point) - before, 50.0)).sum(axis=0)
        changes = np.bincount(cells, shares * (ratios - 1), len(weights))
        return -weights @ np.log(np.maximum(1 + changes, 1e-12)) / size

    def best(lowest: float) -> Any:
        limits, start = [(lowest, _MOST_CHANCE), (0.1, 4.0)], [max(lowest, 0.2), 1.0]
        with warnings.catch_warnings():
            # An older SciPy warns of its own steps, which it then clips.
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return minimize(loss, start, method="SLSQP", bounds=limits, options={"ftol": 1e-6})

    if -(found := best(1e-3)).fun * size < _LEAST_GAIN:
        return np.array(NO_ABSENCE)
    return (found if found.x[0] >= least else best(min(least, _MOST_CHANCE))).x


def _counted_chance(
    covariances: np.ndarray,
    shares: np.ndarray,
    data: Measurements,
    weights: np.ndarray,
    nulls: np.ndarray,
) -> float:
    """Return the share of absent cells among the large ones, by EM.

    Each row's effects are taken to be a multiple of the main direction of its likeliest class, to
    within a relative variation, wherever they are present.
    """
    index = np.flatnonzero(shares.sum(axis=0) > 0.5)
    if not len(index):
        return 0.0
    scale = np.broadcast_to(data.rows.width, data.missing.shape).T[index]
    z, units = (data.rows.centre.T[index] - nulls) / scale, np.median(scale, axis=0)
    axes = np.linalg.eigh(covariances / np.outer(units, units))[1][:, :, -1]
    # A class that is most of a wider one may only hold the rows which skip its other columns.
    widths = np.count_nonzero(np.einsum("kdd->kd", covariances), axis=1)
    likeness = (axes @ axes.T) ** 2
    axes = axes[((likeness > _LIKENESS) * (widths + likeness / 2)).argmax(axis=1)] * units
    directions = axes[shares[:, index].argmax(axis=0)] / scale * ~data.missing.T[index]
    present, chance, variation = np.minimum(z**2, 4.0) + 1e-9, 0.2, 0.1
    for _ in range(20):
        pulls = present * directions
        sizes = (pulls * z).sum(axis=1) / ((pulls * directions).sum(axis=1) + 1e-300)
        means = sizes[:, None] * directions
        variances = 1 + variation * means**2
        odds = (z**2 - (z - means) ** 2 / variances - np.log(variances)) / 2
        present = expit(odds - logit(chance))
        counts = weights[index, None] * (np.abs(means) > _PLAIN)
        chance = ((counts * (1 - present)).sum() + 1e-3) / (counts.sum() + 1)
        excess = ((z - means) ** 2 - 1) / np.maximum(means**2, 1.0)
        variation = max((counts * present * excess).sum() / ((counts * present).sum() + 1), 0.0)
    return chance
