"""The prior of whole rows.

Each column is first fitted on its own. With several columns, the product of those priors is one
class, `classes.py` and `patterns.py` propose others, and `weights.py` gives their proportions. A
block of classes that took p parameters flatters the n rows by about p nats, so each row's
log-likelihood under it is lowered by p / n there.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._likelihoods import Normal
from ...npmle._mixing_solver import PriorSolver, fit_prior
from .._model.blocks import (
    IndependentClasses,
    NormalClasses,
    ProductClasses,
    average_rows,
    normalised,
)
from .._model.column_components import ColumnComponents
from .._model.components import AtomComponents
from .._model.measurements import Measurements
from .._model.placement import place_cells
from .._model.prior import RowPosteriors, RowPrior
from .._model.sparse_classes import SparseClasses
from .absences import with_absences
from .candidates import smooth_components
from .classes import ClassProposal, LatentClassRows, latent_classes, normal_proposals
from .column_prior import ColumnPrior, fit_column
from .patterns import pattern_proposal
from .settings import BROAD_ROWS, ColumnSettings
from .summary import sample_rows, weighted_quantile
from .weights import SEARCH_SOLVER, WeightsCertificate, solve_weights

# Classes are proposed from at most this many rows, and rows × columns³. More find finer structure,
# and the time is in proportion.
_MOST_ROWS, _MOST_WORK = 20_000, 2e8
# Beyond it, normal classes are proposed only for correlated errors, which no others can take.
_MOST_NORMAL_COLUMNS = 60
# Beyond this many rows × classes, the last program has only the classes that a sample uses.
_MOST_CELLS = 1e7
# With this share of the effects in patterns, a closer fit of the other classes changes little.
_ENOUGH_PATTERNS = 0.85
# Latent classes have components of this share of the column's own width, or they could not differ
# from each other, and at most so many. Narrower ones follow closer dependence, and cover less.
_LATENT_WIDTH, _MOST_LATENT_CENTRES = 0.4, 24


class FittedRowPrior(NamedTuple):
    """The prior, the width of each column's components, and the last program's certificate."""

    prior: RowPrior
    widths: np.ndarray
    modes: list[float | None]
    certificate: WeightsCertificate
    coef_std: np.ndarray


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
        # Where patterns take nearly all effects, the columns' own priors and the latent classes
        # hardly matter. A rough fit of those shows that, in a fraction of the time.
        is_plain = type(data.rows) is Normal and not data.has_side_information
        is_small = len(data) <= _MOST_ROWS and data.n_columns <= _MOST_NORMAL_COLUMNS
        rough = (
            is_plain and settings[0].null is not None and (is_small or data.correlation is not None)
        )
        rough &= not any(own.space.is_cut for own in settings)
        fits, prior, certificate = _fit_classes(data, weights, settings, solver, rough)
        if rough and _share_of_patterns(prior) < _ENOUGH_PATTERNS:
            fits, prior, certificate = _fit_classes(data, weights, settings, solver, False)
        prior = with_absences(prior, *_costly_sample(data, weights))
    if settings[0].smoothing != 0:
        prior.ranges = [fit.seen for fit in fits]
    widths = np.array([fit.chosen.width for fit in fits])
    modes, coef_std = [fit.chosen.mode for fit in fits], np.array([fit.coef_std for fit in fits])
    return FittedRowPrior(prior, widths, modes, certificate, coef_std)


def _fit_classes(
    data: Measurements,
    weights: np.ndarray,
    settings: Sequence[ColumnSettings],
    solver: PriorSolver,
    rough: bool,
) -> tuple[list[ColumnPrior], RowPrior, WeightsCertificate]:
    fits = []
    for column, own in zip(data.columns(), settings, strict=True):
        fits.append(fit_column(*column.merged(weights), own._replace(rough=rough), SEARCH_SOLVER))
        solver.on_iteration()
    return fits, *_weigh_classes(data, weights, *_propose(data, weights, fits), solver)


def _share_of_patterns(prior: RowPrior) -> float:
    """Return the share of the prior's cells with an effect that are in `SparseClasses`."""
    blocks: Any = prior.blocks
    pairs = zip(blocks, prior.by_block(prior.proportions), strict=True)
    cells = [shares @ block.agreement(prior.columns)[0].sum(axis=1) for block, shares in pairs]
    return cells[-1] / sum(cells) if isinstance(blocks[-1], SparseClasses) else 0.0


def _joint_npmle(
    data: Measurements, weights: np.ndarray, settings: Sequence[ColumnSettings], solver: PriorSolver
) -> FittedRowPrior:
    has_more = data.missing.any() or data.has_side_information or data.correlation is not None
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
    d = len(columns)
    return FittedRowPrior(prior, np.zeros(d), [None] * d, certificate, np.empty((d, 0)))


def _propose(
    data: Measurements, weights: np.ndarray, fits: Sequence[ColumnPrior]
) -> tuple[list[ColumnComponents], list[ClassProposal]]:
    """Return the components of each column, and blocks of classes."""
    settings, d, total = fits[0].rows.settings, data.n_columns, float(weights.sum())
    columns, tables = [fit.chosen.components for fit in fits], [fit.weights for fit in fits]
    correlated = data.correlation is not None
    is_normal = type(data.rows) is Normal and not any(column.space.is_cut for column in columns)
    if correlated and not is_normal:
        raise ValueError(
            "Correlated errors cannot be combined with bounds. Fit each column on its own with "
            "its standard errors as scale, which is valid whatever their correlation."
        )
    if correlated and settings.null is not None and data.has_side_information:
        raise ValueError(
            "Correlated errors with a null cannot be combined with covariates or "
            "precision_dependence. Drop those, or fit each column on its own."
        )
    data = _without_wild_cells(data, fits)
    is_normal &= correlated or d <= _MOST_NORMAL_COLUMNS
    sample = _costly_sample(data, weights)
    middles, reaches = np.array([(fit.rows.middle, fit.rows.reach) for fit in fits]).T
    nulls, blocks = np.array([column.null for column in columns]), []
    if is_normal and settings.null is None:
        rows = average_rows(columns, sample[0])[0]
        blocks = normal_proposals(rows, sample[1], total, settings.smoothing)
        if correlated:
            broad = NormalClasses(middles[None], np.diag(reaches**2)[None])
            return columns, [*blocks, ClassProposal(broad, 0, BROAD_ROWS[0])]
    elif correlated:
        widest = np.diag((reaches + np.abs(middles - nulls)) ** 2)
        given = [(widest, BROAD_ROWS[0]), (0 * widest, settings.null_rows(total)[0])]
        return columns, [pattern_proposal(*sample, nulls, total, given)]
    else:
        columns, blocks = _latent_proposal(*sample_rows(data, weights, _MOST_ROWS), fits, total)
        tables = [np.pad(t, (0, len(c) - len(t))) for t, c in zip(tables, columns, strict=True)]
    product = IndependentClasses([table[None] for table in tables])
    blocks.append(ClassProposal(product, sum(fit.n_parameters + 1 for fit in fits), BROAD_ROWS[0]))
    if settings.null is not None:
        blocks.append(ClassProposal(_null_classes(tables), 0, *settings.null_rows(total)))
        if is_normal and not data.has_side_information:
            rivals = [
                proposal.block.condition(columns, sample[0]).log_marginals
                - proposal.n_parameters / total
                for proposal in blocks
            ]
            blocks.append(pattern_proposal(*sample, nulls, total, rivals=np.vstack(rivals)))
    return columns, blocks


def _costly_sample(data: Measurements, weights: np.ndarray) -> tuple[Measurements, np.ndarray]:
    """Return as many rows as work can afford that is cubic in the number of columns."""
    d = data.n_columns
    return sample_rows(data, weights, min(_MOST_ROWS, max(int(_MOST_WORK / d**3), 20 * d)))


def _without_wild_cells(data: Measurements, fits: Sequence[ColumnPrior]) -> Measurements:
    """Mark as missing the few cells so far from all others that they would rule every class."""
    missing = data.missing.copy()
    for gaps, cells, fit in zip(missing, data.columns(), fits, strict=True):
        rows = fit.rows
        centres = place_cells(cells, rows.settings.smooth, rows.settings.space, rows.side)[0]
        gaps |= rows.are_wild(centres)
    return dataclasses.replace(data, missing=missing)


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
    mixture = latent_classes(latent, weights, rough=fits[0].rows.settings.rough)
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
    pairs = list(zip(blocks, sizes, strict=True))
    pseudo_rows = np.concatenate(
        [np.pad(np.ravel(b.pseudo_rows), (0, size - np.size(b.pseudo_rows))) for b, size in pairs]
    )
    discounts = np.concatenate([np.broadcast_to(b.n_parameters, size) for b, size in pairs])
    discounts = discounts / weights.sum()
    prior = RowPrior(columns, classes, np.ones(sum(sizes)))

    def solve(rows: Measurements, counts: np.ndarray, pushes: np.ndarray, how: PriorSolver) -> Any:
        def logs(span: slice) -> np.ndarray:
            return RowPosteriors(prior, rows.take(span)).class_logs - discounts[:, None]

        return solve_weights(logs, counts, pushes, how)

    if len(data) * len(pseudo_rows) > _MOST_CELLS:
        sample = sample_rows(data, weights, _MOST_ROWS)
        kept = solve(*sample, pseudo_rows, SEARCH_SOLVER).weights > 0
        prior = prior.with_proportions(kept * 1.0)
        discounts, pseudo_rows = discounts[kept], pseudo_rows[kept]
    solved = solve(data, weights, pseudo_rows, solver)
    return prior.with_proportions(solved.weights), solved.certificate
