"""The prior of whole rows.

Each column is first fitted on its own. With several columns, the product of those priors is one
class, `classes.py` proposes others, and the program of `weights.py` gives all their proportions. A
block of classes that took p parameters flatters the n rows by about p nats, so each row's
log-likelihood under it is lowered by p / n there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...npmle._mixing_solver import PriorSolver, fit_prior
from .._model.column_components import ColumnComponents
from .._model.components import AtomComponents, NormalComponents
from .._model.measurements import Measurements
from .._model.placement import place_cells
from .._model.prior import (
    IndependentClasses,
    NormalClasses,
    ProductClasses,
    RowPosteriors,
    RowPrior,
    average_rows,
    normalised,
)
from .candidates import smooth_components
from .classes import ClassProposal, LatentClassRows, latent_classes, normal_proposals
from .column_prior import ColumnPrior, fit_column
from .settings import BROAD_ROWS, ColumnSettings
from .summary import evenly_chosen, weighted_quantile
from .weights import SEARCH_SOLVER, WeightsCertificate, solve_weights

# Classes are proposed from at most this many rows, and rows × columns³. More find finer structure,
# and the time is in proportion.
_MOST_ROWS, _MOST_WORK = 20_000, 2e8
# Beyond it, normal classes are proposed only for correlated errors, which no others can take.
_MOST_NORMAL_COLUMNS = 60
# Latent classes have components of this share of the column's own width, or they could not differ
# from each other, and at most so many. Narrower ones follow closer dependence, and cover less.
_LATENT_WIDTH, _MOST_LATENT_CENTRES = 0.4, 24
# A cell is left out of the proposals if it lies this many times as far out as nearly all others.
# Its column's own prior still covers it.
_WILD_DISTANCE = 3.0


class FittedRowPrior(NamedTuple):
    """The prior, the width of each column's components, and the last program's certificate."""

    prior: RowPrior
    widths: np.ndarray
    modes: list[float | None]
    certificate: WeightsCertificate


def fit_table(
    data: Measurements, weights: np.ndarray, settings: Sequence[ColumnSettings], solver: PriorSolver
) -> FittedRowPrior:
    """Fit the prior of distinct rows with positive weights."""
    if data.n_columns == 1:
        fits = [fit_column(data, weights, settings[0], solver)]
        block = IndependentClasses([fits[0].weights[None]])
        prior = RowPrior([fits[0].chosen.components], [block], np.ones(1))
        certificate = fits[0].certificate
    elif settings[0].smoothing == 0:
        return _joint_npmle(data, weights, settings, solver)
    else:
        fits = []
        for column, own in zip(data.columns(), settings, strict=True):
            fits.append(fit_column(*column.merged(weights), own, SEARCH_SOLVER))
            solver.on_iteration()
        prior, certificate = _weigh_classes(data, weights, *_propose(data, weights, fits), solver)
    if settings[0].smoothing != 0:
        prior.ranges = [fit.seen for fit in fits]
    widths = np.array([fit.chosen.width for fit in fits])
    return FittedRowPrior(prior, widths, [fit.chosen.mode for fit in fits], certificate)


def _joint_npmle(
    data: Measurements, weights: np.ndarray, settings: Sequence[ColumnSettings], solver: PriorSolver
) -> FittedRowPrior:
    has_more = data.missing.any() or data.has_side_information or data.covariance is not None
    if has_more or settings[0].null is not None:
        raise ValueError(
            "On several columns, smoothing=0 is the joint NPMLE, which here takes no null, side "
            "information, correlated errors or missing cells. Leave smoothing at 'auto'."
        )
    bounds = tuple(np.array([own.space[2:] for own in settings]).T)
    fit = fit_prior(data.rows, weights, solver, bounds=bounds)
    columns = [
        ColumnComponents(own.space, [AtomComponents.on(atoms, own.space)])
        for own, atoms in zip(settings, fit.atoms.T, strict=True)
    ]
    prior = RowPrior(columns, [ProductClasses(len(fit.weights))], fit.weights)
    certificate = WeightsCertificate(fit.gap, fit.converged, fit.n_iter)
    return FittedRowPrior(prior, np.zeros(len(columns)), [None] * len(columns), certificate)


def _propose(
    data: Measurements, weights: np.ndarray, fits: Sequence[ColumnPrior]
) -> tuple[list[ColumnComponents], list[ClassProposal]]:
    """Return the components of each column, and blocks of classes."""
    settings, d, total = fits[0].rows.settings, data.n_columns, float(weights.sum())
    columns, tables = [fit.chosen.components for fit in fits], [fit.weights for fit in fits]
    correlated = data.covariance is not None
    # A normal class has no null cells. Beside a null it would pass them off as small effects, whose
    # signs follow from the other columns, and a fifth of the discoveries could be false.
    is_normal = settings.smooth is NormalComponents and settings.null is None
    is_normal &= not any(column.space.is_cut for column in columns)
    if correlated and not is_normal:
        raise ValueError(
            "Correlated errors cannot be combined with a null or with bounds. Fit each column on "
            "its own with its standard errors as scale, which is valid whatever their correlation."
        )
    data = _without_wild_cells(data, fits)
    if is_normal and (correlated or d <= _MOST_NORMAL_COLUMNS):
        size = min(_MOST_ROWS, max(int(_MOST_WORK / d**3), 20 * d))
        sample, shares = _sample(data, weights, size)
        blocks = normal_proposals(
            average_rows(columns, sample)[0], shares, total, settings.smoothing
        )
    else:
        columns, blocks = _latent_proposal(*_sample(data, weights, _MOST_ROWS), fits, total)
        tables = [np.pad(t, (0, len(c) - len(t))) for t, c in zip(tables, columns, strict=True)]
    if correlated:
        middles, reaches = np.array([(fit.rows.middle, fit.rows.reach) for fit in fits]).T
        broad = NormalClasses(middles[None], np.diag(reaches**2)[None])
        return columns, [*blocks, ClassProposal(broad, 0, BROAD_ROWS[0])]
    product = IndependentClasses([table[None] for table in tables])
    blocks.append(ClassProposal(product, sum(fit.n_parameters + 1 for fit in fits), BROAD_ROWS[0]))
    if settings.null is not None:
        blocks.append(ClassProposal(_null_classes(tables), 0, *settings.null_rows(total)))
    return columns, blocks


def _without_wild_cells(data: Measurements, fits: Sequence[ColumnPrior]) -> Measurements:
    """Mark as missing the few cells so far from all others that they would rule every class."""
    missing = data.missing.copy()
    for gaps, cells, fit in zip(missing, data.columns(), fits, strict=True):
        rows = fit.rows
        centres = place_cells(cells, rows.settings.smooth, rows.settings.space, rows.side)[0]
        gaps |= np.abs(centres - rows.middle) > _WILD_DISTANCE * rows.spread(0.998)
    return dataclasses.replace(data, missing=missing)


def _sample(data: Measurements, weights: np.ndarray, size: int) -> tuple[Measurements, np.ndarray]:
    if len(data) <= size:
        return data, weights
    index, counts = np.unique(evenly_chosen(weights, size), return_counts=True)
    return data.take(index), counts * min(1.0, weights.sum() / size)


def _null_classes(tables: Sequence[np.ndarray]) -> IndependentClasses:
    """Return the class that is null in every column, and those that are in all but one."""
    result = []
    for j, table in enumerate(tables):
        rows = np.zeros((len(tables) + 1, len(table)))
        rows[:, 0] = 1.0
        rows[j + 1] = np.r_[0.0, table[1:] / table[1:].sum()]
        result.append(rows)
    return IndependentClasses(result)


def _latent_proposal(
    data: Measurements, weights: np.ndarray, fits: Sequence[ColumnPrior], total: float
) -> tuple[list[ColumnComponents], list[ClassProposal]]:
    """Return each column's components with narrower ones added, and classes that use them."""
    columns, likelihoods, pseudo_rows, positions = [], [], [], []
    for fit, cells in zip(fits, data.columns(), strict=True):
        rows, own = fit.rows, fit.chosen.components
        width = rows.settings.smoothing or _LATENT_WIDTH * fit.chosen.width
        centres = _latent_centres(fit, width)
        added = smooth_components(rows, centres, width).components.groups[0]
        added = added.select(np.arange(len(added) - len(centres), len(added)))
        columns.append(dataclasses.replace(own, groups=[*own.groups, added]))
        likelihoods.append(normalised(columns[-1].log_marginals(cells))[0])
        pseudo_rows.append(np.pad(fit.chosen.pseudo_rows, (0, len(added))))
        parts = columns[-1].prior_parts(np.zeros((len(columns[-1]), 1)), None)
        means = np.concatenate([part.mean()[:, 0] for _, part in parts])
        positions.append(
            (rows.settings.smooth.to_axis(means, own.space) - rows.middle) / rows.noise
        )
    latent = LatentClassRows(likelihoods, pseudo_rows, positions)
    mixture = latent_classes(latent, weights)
    if (k := len(mixture.proportions)) == 1:
        return [fit.chosen.components for fit in fits], []
    count = k * (latent.n_parameters() + 1) * total / weights.sum()
    return columns, [ClassProposal(IndependentClasses(latent.tables(mixture)), count)]


def _latent_centres(fit: ColumnPrior, width: float) -> np.ndarray:
    rows = fit.rows
    low, high = (weighted_quantile(rows.centres, rows.weights, q) for q in (0.002, 0.998))
    count = np.ceil((high - low) / max(1.5 * width, 0.4 * rows.noise) + 1e-6) + 1
    return np.unique(np.linspace(low, high, int(min(count, _MOST_LATENT_CENTRES))))


def _weigh_classes(
    data: Measurements,
    weights: np.ndarray,
    columns: Sequence[ColumnComponents],
    blocks: Sequence[ClassProposal],
    solver: PriorSolver,
) -> tuple[RowPrior, WeightsCertificate]:
    classes: list[Any] = [proposal.block for proposal in blocks]
    sizes = [len(block) for block in classes]
    pseudo_rows = np.zeros(sum(sizes))
    pseudo_rows[np.cumsum(sizes) - sizes] = [block.pseudo_rows for block in blocks]
    discounts = np.repeat([block.n_parameters for block in blocks], sizes) / weights.sum()
    prior = RowPrior(columns, classes, np.ones(sum(sizes)))
    solved = solve_weights(
        lambda span: RowPosteriors(prior, data.take(span)).class_logs - discounts[:, None],
        weights,
        pseudo_rows,
        solver,
    )
    return prior.with_proportions(solved.weights), solved.certificate
