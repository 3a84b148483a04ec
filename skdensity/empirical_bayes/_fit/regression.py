"""The coefficients of side information, by Newton's method on the marginal likelihood.

The prior of an average row is held fixed, up to a common shift and stretch. A row's log-likelihood
depends on the coefficients through its own shift and its own log stretch alone, so two finite
differences give the derivatives in every family.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._core.runtime import row_chunks
from .._model.blocks import normalised
from .._model.column_components import ColumnComponents
from .._model.components import RowEffects
from .._model.measurements import Measurements
from .._model.side_information import CentreError, SideInformation
from .summary import evenly_chosen

# Of the finite differences, in units of the rows' spread. It balances rounding against curvature.
_STEP = 1e-3
# The coefficients of standardised terms have a normal prior with this standard deviation, in the
# same units. It only keeps them finite, as where a group has no events at all.
_COEFFICIENT_SCALE = 10.0
# The same for the slope of the log spread. Where the rows barely vary beyond their noise, the data
# leave it free, and a steep one would give half of the rows intervals of no width.
_SPREAD_SLOPE_SCALE = 0.4
_MAX_STEPS = 30
_LEAST_GAIN = 1e-4  # In nats. A step that promises less is the last.
_POPULATION_SIZE = 500  # More rows resolve smaller top fractions, and make larger pickles.


class Regression:
    """The design of one column's side information. `unit` is the rows' spread on the link scale.

    The parameters are an intercept and the coefficients of uncorrelated terms of unit variance, for
    the shift in `unit`s and then for the log stretch. Constant and collinear covariates add none.
    """

    def __init__(
        self, column: Measurements, weights: np.ndarray, pivot: float, unit: float
    ) -> None:
        self._column, self._weights, self._pivot, self._unit = column, weights, pivot, unit
        sizes = np.zeros(len(column)) if column.log_size is None else column.log_size[0]
        known = ~np.isnan(sizes)
        mean = np.average(sizes[known], weights=weights[known]) if known.any() else 0.0
        sizes = np.where(known, sizes, mean)
        self._log_sizes = np.array([sizes.min(), mean, sizes.max()])
        self._means, self._shift_map, shift_terms = _terms(
            np.vstack([column.covariates, sizes]), weights
        )
        _, self._stretch_map, stretch_terms = _terms(sizes[None], weights)
        self._terms = shift_terms, stretch_terms
        # Adding a number to all of a label's coefficients changes nothing. They get the mean 0.
        for start, end in column.labels:
            block = self._shift_map[:, start:end]
            block -= block @ self._means[start:end, None]
        self.n_coefficients = len(shift_terms) + len(stretch_terms) - 2
        self._ridge = np.full(self.n_coefficients + 2, _COEFFICIENT_SCALE**-2)
        self._ridge[len(shift_terms) + 1 :] = _SPREAD_SLOPE_SCALE**-2

    def start(self) -> np.ndarray:
        return np.zeros(self.n_coefficients + 2)

    def side_information(self, parameters: np.ndarray) -> SideInformation:
        """Return the model of these parameters, whose intercepts the prior takes over."""
        shift, stretch = np.split(parameters, [len(self._terms[0])])
        slopes, spread_slope = (
            self._unit * shift[1:] @ self._shift_map,
            stretch[1:] @ self._stretch_map,
        )
        side = SideInformation(
            self._means[:-1],
            slopes[:-1],
            self._log_sizes,
            slopes[-1],
            spread_slope[0],
            self._pivot,
            np.empty((2, 0)),
        )
        effects = np.array(np.broadcast_arrays(*side.effects(self._column)[:2]))
        order = np.argsort(effects[0], kind="stable")
        typical = order[evenly_chosen(self._weights[order], _POPULATION_SIZE)]
        return side._replace(population=effects[:, typical])

    def covariance(
        self, parameters: np.ndarray, components: ColumnComponents, proportions: np.ndarray
    ) -> np.ndarray:
        """Return that of the covariates' best coefficients, from the observed information."""
        spectrum, axes = np.linalg.eigh(self._derivatives(parameters, components, proportions)[1])
        inverse = (axes / np.maximum(np.abs(spectrum), self._ridge[0])) @ axes.T
        slopes, size = self._unit * self._shift_map[:, :-1], len(self._terms[0])
        # The prior's spread was fitted to the same rows. In a normal regression, this factor turns
        # its maximum-likelihood value into the variance of the coefficients' t distribution.
        n = self._weights.sum()
        factor = n / max(n - self.n_coefficients - 3, 1.0)
        return factor * slopes.T @ inverse[1:size, 1:size] @ slopes

    def centre_error(
        self, covariance: np.ndarray, components: ColumnComponents, proportions: np.ndarray
    ) -> CentreError:
        """Return what the coefficients' `covariance` means for rows with this prior."""
        offsets = self._column.covariates - self._means[:-1, None]
        usual = np.average((offsets * (covariance @ offsets)).sum(axis=0), weights=self._weights)
        effects = proportions * (np.arange(len(proportions)) >= (components.null is not None))
        prior = components.marginals(components.prior_parts(effects[:, None] / effects.sum(), None))
        ends = components.space.link(
            np.concatenate([prior.quantile(q) for q in np.array([0.16, 0.84])])
        )
        variance = min(max(np.ptp(ends.clip(-1e100, 1e100)) ** 2 / 4, usual, 1e-300), 1e300)
        return CentreError(covariance, usual, variance, self._column.labels)

    def identified(self) -> np.ndarray:
        """Return which covariates' coefficients the rows determine: not the collinear ones."""
        values = self._column.covariates - self._means[:-1, None]
        # Fit the effect of one covariate alone, and see whether it comes back as that coefficient.
        found = (values * self._weights) @ self._terms[0][1:].T @ self._shift_map
        found = np.diag(found) / self._weights.sum()
        for start, end in self._column.labels:
            found[start:end] += self._means[start:end]
        return np.abs(found - 1) < 1e-4

    def improve(
        self, parameters: np.ndarray, components: ColumnComponents, proportions: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Return the best parameters for this prior of an average row, and the gain in nats."""
        parameters = parameters.copy()
        parameters[[0, len(self._terms[0])]] = 0.0

        def objective(point: np.ndarray) -> float:
            chunks = self._log_likelihoods(point, components, proportions, [(0, 0)])
            total = sum(self._weights[span] @ logs[0] for span, logs in chunks)
            return float(total - 0.5 * self._ridge @ point**2)

        first = value = objective(parameters)
        for _ in range(_MAX_STEPS):
            gradient, information = self._derivatives(parameters, components, proportions)
            # Where the likelihood is not concave, its curvature still sets the length of the step.
            spectrum, axes = np.linalg.eigh(information)
            step = axes @ (gradient @ axes / np.maximum(np.abs(spectrum), self._ridge[0]))
            step /= max(1.0, np.abs(step).max())
            for length in 0.4 ** np.arange(10):
                if (trial := objective(parameters + length * step)) > value:
                    parameters, value = parameters + length * step, trial
                    break
            else:
                break
            if gradient @ step < _LEAST_GAIN:
                break
        return parameters, value - first

    def _derivatives(
        self, parameters: np.ndarray, components: ColumnComponents, proportions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient, and minus the Hessian of the objective."""
        gradient, information = -self._ridge * parameters, np.diag(self._ridge)
        moves = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1)]
        for span, logs in self._log_likelihoods(parameters, components, proportions, moves):
            right, left, up, down, both = self._weights[span] * (logs[1:] - logs[0])
            a, b = (terms[:, span] for terms in self._terms)
            gradient += np.r_[a @ (right - left), b @ (up - down)] / (2 * _STEP)
            cross = (a * (both - right - up)) @ b.T
            bends = [[(a * (right + left)) @ a.T, cross], [cross.T, (b * (up + down)) @ b.T]]
            information -= np.block(bends) / _STEP**2
        return gradient, information

    def _log_likelihoods(
        self,
        parameters: np.ndarray,
        components: ColumnComponents,
        proportions: np.ndarray,
        moves: list[tuple[int, int]],
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows' log-likelihoods after each of some small steps in shift and stretch."""
        parts, log_prior = np.split(parameters, [len(self._terms[0])]), np.log(proportions)[:, None]
        for span in row_chunks(len(self._column), len(proportions)):
            cells, logs = self._column.take(span), []
            shift, stretch = (
                p @ terms[:, span] for p, terms in zip(parts, self._terms, strict=True)
            )
            for a, b in moves:
                factor = np.exp(np.clip(stretch + b * _STEP, -30, 30))
                effects = RowEffects(self._unit * (shift + a * _STEP), factor, self._pivot)
                logs.append(normalised(components.log_marginals(cells, effects) + log_prior)[1])
            yield span, np.maximum(logs, -1e100)


def _terms(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means of `values` (p, n), a map that whitens them, and ones above the result."""
    shares = weights / weights.sum()
    sizes = np.abs(values).max(axis=1, keepdims=True)
    sizes[sizes == 0] = 1.0
    means = values @ shares
    centred = (values - means[:, None]) / sizes
    spreads = np.sqrt(centred**2 @ shares)[:, None]
    spreads[np.ptp(centred, axis=1) < 1e-13] = np.inf
    centred /= spreads
    spectrum, axes = np.linalg.eigh((centred * shares) @ centred.T)
    # Columns that agree to six digits, as a float32 copy does, count as collinear.
    whitener = (axes[:, spectrum > 1e-12] / np.sqrt(spectrum[spectrum > 1e-12])).T
    terms = np.vstack([np.ones(len(shares)), whitener @ centred])
    return means, whitener / (spreads * sizes).T, terms
