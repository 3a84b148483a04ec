"""The prior of one column: its side information, its components, and their weights."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from ..._core.runtime import row_chunks
from ...npmle._mixing_solver import PriorSolver, checked_rows, warn_if_ruled_out
from .._model.blocks import normalised
from .._model.column_components import ColumnComponents
from .._model.far_rows import TrainingRange
from .._model.measurements import Measurements
from .._model.placement import place_cells
from .candidates import atom_candidates
from .regression import Regression
from .settings import ChosenComponents, ColumnSettings
from .summary import PlacedRows
from .weights import SolvedWeights, WeightsCertificate, solve_weights
from .width_search import PENALTY, WidthTrial, search_components

# The last program has all the candidates while its matrix stays within this many cells. Beyond, it
# has those that the summary used and their nearest neighbours. More cost time and gain little.
_MOST_FINAL_CELLS = 1e6
# The coefficients and the prior are fitted in turn, until a turn gains less than this in nats.
_MOST_TURNS, _LEAST_TURN_GAIN = 8, 0.5
# The first prior for the coefficients has tails like a t distribution's, so that no outlier rules.
_START_WIDTHS, _START_PROPORTIONS = np.array([1.0, 3.0, 30.0]), np.array([0.8, 0.19, 0.01])


class ColumnPrior(NamedTuple):
    """`rows` are the summary that the search ran on. All `weights` are positive."""

    chosen: ChosenComponents
    weights: np.ndarray
    certificate: WeightsCertificate
    rows: PlacedRows
    seen: TrainingRange
    coef_std: np.ndarray

    @property
    def n_parameters(self) -> int:
        return int(np.count_nonzero(self.chosen.pseudo_rows == 0))


def fit_column(
    column: Measurements, weights: np.ndarray, settings: ColumnSettings, solver: PriorSolver
) -> ColumnPrior:
    """Fit the prior of distinct cells with positive weights, none of them missing."""
    rows = PlacedRows.of(column, weights, settings)
    summary = rows.summary(settings.most_cells)
    trial = search_components(summary)
    coef_std = np.empty(0)
    if column.has_side_information:
        summary, trial, coef_std = _with_side_information(rows, summary, trial)
    if settings.smoothing == 0 and not settings.unimodal and summary.side is None:
        chosen = atom_candidates(rows, solver)
    else:
        chosen = trial.chosen.select(_near_support(trial.weights, len(column)))
    if settings.rough:
        unproven = WeightsCertificate(np.inf, False, 0)
        chosen, solved = trial.chosen, SolvedWeights(trial.weights, trial.objective, unproven)
    else:
        solved = solve_weights(
            lambda span: chosen.components.log_marginals(column.take(span)),
            weights,
            chosen.pseudo_rows,
            solver,
        )
    used = solved.weights > 0
    centres = place_cells(column, settings.smooth, settings.space, summary.side)[0]
    seen = TrainingRange(centres.min(), centres.max(), summary.noise, weights.sum())
    fit = ColumnPrior(
        chosen.select(used), solved.weights[used], solved.certificate, summary, seen, coef_std
    )
    if settings.restriction:
        _check_restriction(fit, column, weights)
    return fit


def _check_restriction(fit: ColumnPrior, column: Measurements, weights: np.ndarray) -> None:
    noisy = np.flatnonzero(~column.exact[0])
    if len(index := noisy[checked_rows(len(noisy))]):
        cells = column.take(index)
        logs = fit.chosen.components.log_marginals(cells) + np.log(fit.weights)[:, None]
        restriction = fit.rows.settings.restriction
        warn_if_ruled_out(cells.rows, weights[index], normalised(logs)[1], restriction)


def _near_support(weights: np.ndarray, n_rows: int) -> np.ndarray:
    kept = weights > 0
    while not kept.all():
        wider = np.convolve(kept, np.ones(3))[1:-1] > 0
        if wider.sum() * n_rows > _MOST_FINAL_CELLS:
            break
        kept = wider
    return kept


def _with_side_information(
    rows: PlacedRows, plain_summary: PlacedRows, plain: WidthTrial
) -> tuple[PlacedRows, WidthTrial, np.ndarray]:
    """Return the summary and the components with side information, if it helps by Akaike's rule.

    Also return the standard errors of the covariates' coefficients.
    """
    column, weights, settings = rows.column, rows.weights, rows.settings
    regression, components, proportions = _start(rows)
    p, n = regression.n_coefficients, weights.sum()
    if p > n - 3 and p > 0:
        raise ValueError(
            f"The side information has {p} coefficient(s), and {n:g} measured row(s) cannot fit "
            "them and a prior too. Use fewer covariates, or precision_dependence=False."
        )
    if not p:
        return plain_summary, plain, np.full(len(column.covariates), np.inf)
    parameters = regression.improve(regression.start(), components, proportions)[0]

    def search(width: float | None = None) -> tuple[PlacedRows, WidthTrial]:
        placed = PlacedRows.of(column, weights, settings, regression.side_information(parameters))
        summary = placed.summary(settings.most_cells)
        return summary, search_components(summary, width)

    for _ in range(_MOST_TURNS):
        summary, trial = search()
        parameters, gain = regression.improve(parameters, *_in_use(trial))
        if gain < _LEAST_TURN_GAIN:
            break
    helps = _criterion(rows, trial) - p > _criterion(rows, plain)
    if not helps and not len(column.covariates):
        return plain_summary, plain, np.empty(0)
    if settings.unimodal:
        settings = settings._replace(mode=trial.chosen.mode)
    covariance = regression.covariance(parameters, *_in_use(trial))
    width = None
    if settings.smoothing is None:
        # Fitted coefficients take p / n of the variance out of the residuals, and put as much into
        # the error of each row's centre. The prior is widened by both.
        own = trial.chosen.width
        variance = 1 / np.average(1 / (summary.widths**2 + own**2), weights=summary.weights)
        width = float(np.sqrt(own**2 + 2 * p / (n - p) * variance))
    summary, trial = search(width)
    if not len(column.covariates):
        return summary, trial, np.empty(0)
    error = regression.centre_error(covariance, *_in_use(trial))
    side = regression.side_information(parameters)._replace(error=error)
    # Coefficients that are set to 0 are off by their estimates too.
    squares = np.diag(error.covariance) + (0.0 if helps else side.coef**2)
    coef_std = np.where(regression.identified(), np.sqrt(np.abs(squares)), np.inf)
    if not helps:
        return plain_summary, plain, coef_std
    components = dataclasses.replace(trial.chosen.components, side=side)
    trial = trial._replace(chosen=trial.chosen._replace(components=components))
    return dataclasses.replace(summary, side=side), trial, coef_std


def _start(rows: PlacedRows) -> tuple[Regression, ColumnComponents, np.ndarray]:
    """Return the regression, and a first prior with its proportions."""
    settings, spread = rows.settings, rows.spread(0.68)
    kind, space = settings.smooth, settings.space
    widths = np.minimum(spread * _START_WIDTHS, kind.widest(space))[:, None]
    group = kind.at(np.full(widths.shape, rows.middle), widths, space)
    unit = min(float(group.spread[0, 0]), np.inf if space.is_line else 1.0)
    regression = Regression(rows.column, rows.weights, float(group.location[0, 0]), unit)
    proportions = np.r_[np.ones(int(settings.null is not None)), _START_PROPORTIONS]
    components = ColumnComponents(space, [group], settings.null)
    return regression, components, proportions / proportions.sum()


def _in_use(trial: WidthTrial) -> tuple[ColumnComponents, np.ndarray]:
    kept = trial.weights > 0
    return trial.chosen.components.select(kept), trial.weights[kept]


def _criterion(rows: PlacedRows, trial: WidthTrial) -> float:
    """Return the penalised log-likelihood of all the rows, which summaries cannot compare."""
    components, proportions = _in_use(trial)
    total, log_prior = 0.0, np.log(proportions)[:, None]
    for span in row_chunks(len(rows.column), len(proportions)):
        logs = components.log_marginals(rows.column.take(span))
        total += rows.weights[span] @ normalised(logs + log_prior)[1]
    return total - PENALTY * trial.n_parameters
