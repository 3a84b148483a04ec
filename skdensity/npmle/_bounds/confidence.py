"""The range of a row's posterior mean over all priors that the sample does not reject.

On a fine grid θ_j, the posterior mean of a row with likelihoods L_j is Σ θ_j L_j π_j / Σ L_j π_j.
With y = π / Σ L_j π_j it is the linear function Σ θ_j L_j y_j, subject to Σ L_j y_j = 1, and the
constraints of the confidence set stay convex (Charnes and Cooper, 1962). So each bound is one
conic program. One set serves all rows, so their bounds hold together.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._backend import Orthant, Program, Solution, Status, solve
from ..._core.runtime import single_threaded_blas, warn
from ..._core.validation import check_real
from ..._likelihoods import Likelihood
from ...exceptions import MisfitWarning
from .._data.atom_region import AtomRegion
from .._solvers.prior import PriorSolver
from .confidence_sets import ConeConstraints, confidence_set, width_quantiles

# Each distinct row takes three programs, or a few tenths of a second.
_MOST_ROWS = 2000
# The grid reaches this many widths around each threshold of the set and each row asked for.
_REACH = 6.0
# Points around the thresholds, beyond which their spacing is doubled. Time grows in proportion.
_MOST_POINTS = 1200
# The set is kept this much wider than the least that holds any prior. A set that is almost empty
# would give bounds of almost no width, and a wider set can only cover more often.
_LEAST_ROOM = 0.15
# The model is called unfit if no prior comes within this radius, where the set's own is 1.
_UNFIT_RADIUS = 1.5


def confidence_bounds(
    rows: Likelihood,
    weights: np.ndarray,
    positions: Any,
    level: float,
    bounds: Any,
    solver: PriorSolver,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the bounds of the rows at `positions` (None is all), each of shape (n_positions, 1).

    `rows` and `weights` are the whole sample, and `bounds` limit the prior. `positions` and `level`
    are the user's, and are checked here. `solver.on_iteration` is called after each distinct row.
    """
    level = check_real(level, "level", above=0, below=1)
    _check_model(rows, solver)
    targets, owners = _distinct_targets(rows, _read_positions(positions, len(rows)))
    used = np.flatnonzero((weights > 0) & rows.informative())
    if not len(used):
        raise ValueError(
            "Every row has zero exposure, zero trials or zero weight, so the data say nothing "
            "about the prior. Check the per-row keywords."
        )
    results = np.empty((len(targets), 2))
    with single_threaded_blas():
        priors = _AllowedPriors(rows.take(used), weights[used], level, bounds, solver, targets)
        for result, position in zip(results, range(len(targets)), strict=True):
            result[:] = priors.posterior_mean_range(targets.take(slice(position, position + 1)))
            solver.on_iteration()
    if priors.n_unsolved:
        warn(
            f"{priors.n_unsolved} of the programs behind the bounds did not converge, so those "
            "bounds are the ends of the parameter's range. Loosen solver_options, or try "
            f"solver={'auto' if solver.name == 'cvxpy' else 'cvxpy'!r}.",
            ConvergenceWarning,
        )
    return results[owners, :1], results[owners, 1:]


class _AllowedPriors:
    """The priors on a grid whose distribution of the estimates lies in the confidence set."""

    def __init__(
        self,
        rows: Likelihood,
        weights: np.ndarray,
        level: float,
        bounds: Any,
        solver: PriorSolver,
        targets: Likelihood,
    ) -> None:
        self._solver, self.n_unsolved = solver, 0
        self._ends = AtomRegion(rows, bounds).ends[:, 0]
        size = float(weights.sum())
        # A prior is also rejected if it gives the row in hand less than this share of its greatest
        # likelihood. That bounds t, and befalls the true prior in far fewer than 1 row in n.
        self._least_marginal = min(max(1e-3 / size, 1e-8), 1e-5)
        allowed = confidence_set(rows, weights, level)
        self._grid = _PriorGrid(rows, weights, allowed.thresholds, self._ends, targets)
        self._set = allowed.constraints(self._grid.parameters)
        self._radius, self._central = self._fit_radius()

    def posterior_mean_range(self, row: Likelihood) -> tuple[float, float]:
        """Return the least and the greatest posterior mean of one row."""
        kept = self._grid.points_for(row)
        parameters = self._grid.parameters[kept]
        logs = row.log_kernel(self._grid.points[kept][None, :, None])[:, 0]
        kernel = np.exp(logs - logs.max())
        # These units put the variables and the objective near 1.
        marginal = max(kernel @ self._central[kept], math.sqrt(self._least_marginal))
        origin = parameters[kernel.argmax()]
        unit = np.ptp(parameters[np.argsort(-kernel)[:12]])
        terms = (parameters - origin) / unit * kernel
        matrix = self._set.matrix[:, np.r_[kept, len(self._central) : self._set.matrix.shape[1]]]
        constraints = self._set._replace(matrix=matrix)
        largest = marginal / self._least_marginal_of(constraints, kernel)
        found = []
        for sign, end in (1, 0), (-1, -1):
            outermost, before = abs(terms[end]), abs(terms[end + sign])
            if np.isinf(self._ends[end]) and outermost > 1.01 * before:
                # The likelihood falls so slowly that a little mass far out moves the mean at will.
                found.append(self._ends[end])
                continue
            cost = np.minimum(sign * terms, 1e4) / marginal
            value = self._minimise(constraints, cost, kernel / marginal, largest)
            found.append(np.clip(origin + sign * unit * value, *self._ends))
        return found[0], found[1]

    def _least_marginal_of(self, constraints: ConeConstraints, kernel: np.ndarray) -> float:
        """Return a number safely below Σ L π for every allowed prior, which bounds t."""
        m = len(kernel)
        extra = np.zeros((3, constraints.matrix.shape[1] + 1))
        extra[[0, 1, 2], [m, m + 1, -1]] = 1.0
        solution = self._solve(constraints, m, kernel, extra, np.array([1.0, self._radius, 1.0]))
        solved = solution.status is Status.OPTIMAL
        return max(self._least_marginal, solution.dual_value / 2 - 1e-5 if solved else 0.0)

    def _minimise(
        self, constraints: ConeConstraints, cost: np.ndarray, kernel: np.ndarray, largest: float
    ) -> float:
        """Return a bound below cost·y, where kernel·y = 1, ρ = radius × t and t ≤ `largest`."""
        m = len(cost)
        extra = np.zeros((3, constraints.matrix.shape[1] + 1))
        extra[0, :m] = kernel
        extra[1, m : m + 2] = self._radius, -1.0
        # With its large right-hand side, this row also makes the core start above any solution.
        extra[2, [m, -1]] = 1.0
        rhs = np.array([1.0, 0.0, largest])
        solution = self._solve(constraints, m, cost, extra, rhs)
        # A solver's residuals can hide a gain that only a large t brings. The multipliers bound it.
        hidden = largest * max(0.0, -solution.z[np.r_[: m + 2, -1]].min())
        if solution.status is Status.OPTIMAL and hidden < 0.01 * max(1, abs(solution.dual_value)):
            return min(solution.primal_value, solution.dual_value) - hidden
        self.n_unsolved += 1
        return -math.inf

    def _fit_radius(self) -> tuple[float, np.ndarray]:
        """Return the radius to use, and the prior that is nearest to the sample."""
        m, kept = len(self._grid.points), self._grid.points_for(None)
        matrix = self._set.matrix[:, np.r_[kept, m : self._set.matrix.shape[1]]]
        extra = np.zeros((2, matrix.shape[1] + 1))
        extra[0, len(kept)] = extra[1, -1] = 1.0
        cost = np.r_[np.zeros(len(kept) + 1), 1.0]
        solution = self._solve(
            self._set._replace(matrix=matrix), len(kept), cost, extra, np.ones(2)
        )
        if solution.status is not Status.OPTIMAL:
            raise RuntimeError(
                f"solver={self._solver.name!r} found no prior that fits the sample "
                f"({solution.status.value}). Check bounds and solver_options."
            )
        if solution.primal_value > _UNFIT_RADIUS:
            warn(
                "The sample rejects every prior, so the family, its noise or `bounds` do not suit "
                "these rows. The bounds are taken over the priors that fit least badly, and need "
                "not cover. Check the per-row keywords, and that the rows are independent.",
                MisfitWarning,
            )
        central = np.zeros(m)
        central[kept] = solution.x[: len(kept)]
        return max(1.0, solution.primal_value + _LEAST_ROOM), central

    def _solve(
        self,
        constraints: ConeConstraints,
        m: int,
        cost: np.ndarray,
        extra: np.ndarray,
        rhs: np.ndarray,
    ) -> Solution:
        """Solve for (y, t, ρ, the set's variables, one slack), with Σ y = t and `extra` rows.

        The solution's z is computed from the multipliers, to show if they are infeasible.
        """
        total = np.zeros(extra.shape[1])
        total[:m], total[m] = 1.0, -1.0
        matrix = np.vstack([np.pad(constraints.matrix, [(0, 0), (0, 1)]), total, extra])
        # The core starts with all variables equal. Unscaled, that is far too much mass at the
        # points that the sample rules out, and it may stall on the way back.
        units = np.ones(len(total))
        units[:m] = 1 / np.linalg.norm(matrix[:, :m], axis=0)
        program = Program(
            [Orthant(m + 2), *constraints.cones, Orthant(1)],
            np.pad(cost, (0, len(total) - len(cost))) * units,
            matrix * units,
            np.r_[np.zeros(len(matrix) - len(rhs)), rhs],
        )
        # Clarabel's tolerance is relative to the size of the solution, which may be large here.
        name, tol = ("cvxpy", 1e-10) if self._solver.name == "cvxpy" else ("ipm", 1e-6)
        solution = solve(program, name, tol=tol, options=self._solver.options)
        z = program.cost - solution.y @ program.equality_matrix
        return dataclasses.replace(solution, x=solution.x * units, z=z / units)


class _PriorGrid:
    """Points that are fine wherever the set's probabilities or a target's likelihood change.

    Each lies on a lattice in working coordinates, whose spacing is a power of two, so that the
    neighbourhoods of different thresholds and rows share their points.
    """

    def __init__(
        self,
        rows: Likelihood,
        weights: np.ndarray,
        thresholds: np.ndarray,
        ends: np.ndarray,
        targets: Likelihood,
    ) -> None:
        # Splitting an atom between points h widths apart adds a variance of up to h² / 4, which n
        # rows cannot detect while n h⁴ is below about 3.
        self._spacing = min(0.2, (3 / weights.sum()) ** 0.25)
        centres = rows.to_working(np.clip(thresholds, *ends))
        widths = width_quantiles(rows, weights, [0.15, 0.5, 0.98])
        self._origin, self._unit = np.median(centres), widths[1]
        self._limits = rows.to_working(ends)
        shared = self._around(centres, widths, self._spacing)
        for doubling in range(1, 4):
            if len(shared) > _MOST_POINTS:
                shared = self._around(centres, widths, self._spacing * 2**doubling)
        far = np.geomspace(_REACH, 100, 6) * widths[-1]
        between = (shared[1:] + shared[:-1])[np.diff(shared) > widths[-1]] / 2
        outer = np.r_[between, centres.min() - far, centres.max() + far].clip(*self._limits)
        self._shared = np.union1d(shared, np.r_[outer, self._limits[np.isfinite(self._limits)]])
        own = [self._near(targets.take(slice(i, i + 1))) for i in range(len(targets))]
        self.points = np.unique(np.concatenate([self._shared, *own]))
        self.parameters = rows.to_parameters(self.points)

    def points_for(self, row: Likelihood | None) -> np.ndarray:
        """Return the positions of the points that the set needs, and that `row` needs."""
        points = self._shared if row is None else np.union1d(self._shared, self._near(row))
        return np.searchsorted(self.points, points)

    def _near(self, row: Likelihood) -> np.ndarray:
        if not row.informative().all():
            return np.empty(0)
        return self._around(row.centre[0].clip(*self._limits), row.width[0], 0.2)

    def _around(self, centres: np.ndarray, widths: np.ndarray, spacing: float) -> np.ndarray:
        parts = []
        for width in widths:
            step = (
                self._unit
                * self._spacing
                * 2.0 ** math.floor(math.log2(1.001 * width / self._unit * spacing / self._spacing))
            )
            reach = math.ceil(_REACH * width / step)
            nearest = np.round((centres - self._origin) / step)
            parts.append(step * (nearest[:, None] + np.arange(-reach, reach + 1)).ravel())
        return np.unique((self._origin + np.concatenate(parts)).clip(*self._limits))


def _check_model(rows: Likelihood, solver: PriorSolver) -> None:
    if type(rows).estimate_cdf is Likelihood.estimate_cdf and (
        rows.fixed_components or len(rows.centre) == 1
    ):
        raise ValueError(
            "confidence_bounds compares the sample with the family's distribution function, which "
            "precomputed likelihoods and a family of your own do not give. Use a built-in family."
        )
    if len(rows.centre) > 1:
        raise ValueError(
            f"confidence_bounds works in one dimension, but the parameter has {len(rows.centre)}. "
            "Fit each column on its own."
        )
    if solver.name not in ("auto", "ipm", "cvxpy"):
        raise ValueError(
            f"solver={solver.name!r} cannot solve the conic programs of confidence_bounds. Call "
            "set_params(solver='auto') first; the fit need not be repeated."
        )


def _read_positions(positions: Any, n_rows: int) -> np.ndarray:
    if positions is None:
        return np.arange(n_rows)
    chosen = np.atleast_1d(np.asarray(positions))
    if chosen.dtype == bool and chosen.shape in ((n_rows,), (n_rows, 1)):
        chosen = np.flatnonzero(chosen)
    valid = chosen.ndim == 1 and len(chosen) and chosen.dtype.kind in "iu"
    if not valid or chosen.min() < -n_rows or chosen.max() >= n_rows:
        raise ValueError(
            f"rows must name at least one of the {n_rows} rows of X, by whole positions from 0 or "
            f"by a Boolean mask; got {positions!r}."
        )
    return chosen % n_rows


def _distinct_targets(rows: Likelihood, positions: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    """Return the distinct rows among those at `positions`, and which of them each one is."""
    chosen = rows.take(positions)
    _, first, owners = np.unique(
        np.column_stack(chosen.columns()), axis=0, return_index=True, return_inverse=True
    )
    if len(first) > _MOST_ROWS:
        raise ValueError(
            f"confidence_bounds solves three programs for each distinct row, and takes at most "
            f"{_MOST_ROWS:,} of them, not {len(first):,}. Name the rows of interest with rows=...."
        )
    return chosen.take(first), owners.ravel()
