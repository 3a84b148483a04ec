"""The working coordinates of a joint fit, and the checks of the data that they need.

The likelihood is bounded exactly when the rows lie on no hyperplane: a row off the
hyperplane costs ``exp(-z**2 / 2)`` as the base collapses onto it, which no polynomial
can repay. So constant and collinear columns are refused, and nothing else can diverge.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..._core.merging import merge_rows
from ..._tables.numbers import as_float_array
from .basis import Array
from .density import LOG_ROOT_TWO_PI, JointDensity
from .likelihood import JointModel, JointSample

# A column counts as collinear if the others leave less than this share of its spread. A smaller
# share accepts thinner data, whose coordinates keep fewer digits.
_COLLINEAR = 1e-6
# In standard deviations of a fixed base. A row further out is taken for a mistake of units.
_FURTHEST_ROW = 1e4


class JointCoordinates(NamedTuple):
    """Coordinates ``y = inv(cholesky) (x - origin)``, in which a fixed base is standard."""

    origin: Array
    cholesky: Array
    free: Array
    """Which entries of the base's ``[b, A]`` are estimated."""

    def standardise(self, rows: Array, weights: Array) -> JointSample:
        """Return the rows in these coordinates."""
        design = np.ones((1 + rows.shape[1], len(rows)))
        design[1:] = solve_triangular(self.cholesky, (rows - self.origin).T, lower=True)
        furthest = np.abs(design).max()
        if furthest > _FURTHEST_ROW and not self.free[0, 1]:
            raise ValueError(
                f"A row lies {furthest:.3g} standard deviations from the centre of the base. "
                "Give loc and scale in the units of X, or leave them None to estimate them."
            )
        return JointSample(design, weights / weights.sum())

    def mean_log_likelihood(self, value: float) -> float:
        """Turn the objective of a normalised model into the data's mean log-likelihood."""
        constant = len(self.origin) * LOG_ROOT_TWO_PI + np.log(np.diag(self.cholesky)).sum()
        return float(1.0 - value - constant)

    def density(self, model: JointModel) -> JointDensity:
        """Return a model in these coordinates as a density in the data's units."""
        shift, linear = model.affine[:, 0], model.affine[:, 1:]
        cholesky = self.cholesky @ solve_triangular(linear, np.eye(len(linear)), lower=True)
        mean = self.origin - cholesky @ shift
        return JointDensity(2 * model.basis.degree, mean, cholesky, model.factor)


def distinct_rows(X: Array, weights: Array) -> tuple[Array, Array]:
    """Sort and merge the rows, so that neither their order nor repetition can matter."""
    kept = np.flatnonzero(weights)
    distinct, totals = merge_rows(X[kept], weights[kept])
    return X[kept[distinct]], totals


def choose_coordinates(rows: Array, weights: Array, loc: Any, scale: Any) -> JointCoordinates:
    """Check the data and the fixed parts of the base, and return the coordinates."""
    n_columns = rows.shape[1]
    shares = weights / weights.sum()
    origin = rows[0] + shares @ (rows - rows[0])
    _check_spread(rows, origin, shares)
    free = np.tri(n_columns, n_columns + 1, 1, dtype=bool)
    if loc is not None:
        origin = _per_column(as_float_array(loc, "loc"), "loc", n_columns)
        free[:, 0] = False
    if scale is None:
        return JointCoordinates(origin, _scatter_factor(rows - origin, shares), free)
    free[:, 1:] = False
    return JointCoordinates(origin, _fixed_factor(scale, n_columns), free)


def _check_spread(rows: Array, mean: Array, shares: Array) -> None:
    n_rows, n_columns = rows.shape
    if n_rows <= n_columns:
        raise ValueError(
            f"A joint density of {n_columns} columns needs at least {n_columns + 1} distinct "
            f"rows, but X has {n_rows} sample(s) that differ. Give it more rows."
        )
    constant = np.flatnonzero(np.ptp(rows, axis=0) == 0)
    if len(constant):
        raise ValueError(
            f"Column {constant[0]} of X is constant, so it has no density. Drop that column."
        )
    factor = _scatter_factor(rows - mean, shares)
    spread = np.hypot.reduce(factor, axis=1)
    # Far from the origin, rounding alone moves rows off a hyperplane.
    rounding = np.finfo(np.float64).eps * (np.abs(mean) / spread).max()
    collinear = np.flatnonzero(np.diag(factor)[1:] < (_COLLINEAR + 4 * rounding) * spread[1:])
    if len(collinear):
        raise ValueError(
            f"Column {collinear[0] + 1} of X is collinear with the columns before it, so the rows "
            "have no joint density and the likelihood is unbounded. Drop that column."
        )


def _scatter_factor(deviations: Array, shares: Array) -> Array:
    """Return the lower Cholesky factor of the second moments, without squaring them."""
    upper = np.asarray(np.linalg.qr(deviations * np.sqrt(shares)[:, None], mode="r"))
    return np.asarray(upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0))


def _fixed_factor(scale: Any, n_columns: int) -> Array:
    array = as_float_array(scale, "scale")
    if array.shape != (n_columns, n_columns):
        deviations = _per_column(array, "scale", n_columns)
        if deviations.min() <= 0:
            raise ValueError(f"scale must be positive, got {scale!r}.")
        return np.diag(deviations)
    problem = "A matrix given as scale is the base's covariance, and must be"
    try:
        factor = np.linalg.cholesky(array)
    except np.linalg.LinAlgError:
        raise ValueError(f"{problem} positive definite.") from None
    spread = np.sqrt(np.diag(array))
    if (np.abs(array - array.T) > 1e-6 * np.outer(spread, spread)).any():
        raise ValueError(f"{problem} symmetric.")
    return np.asarray(factor)


def _per_column(array: Array, name: str, n_columns: int) -> Array:
    if array.shape not in ((), (n_columns,)):
        raise ValueError(
            f"{name} has shape {array.shape}, but X has {n_columns} columns. Give one number, or "
            "one for each column."
        )
    return np.full(n_columns, array)
