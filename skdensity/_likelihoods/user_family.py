"""A user's own family: the public protocol, and the finite differences that complete it."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._tables.numbers import check_per_row
from .base import FamilySettings, Likelihood, against_rows, diagonal_matrices, row_sums

_STEP = 2e-4  # Of a finite difference, in widths: near the best for second derivatives.
_MARGIN = 1e-12  # Atoms stay this many widths inside the bounds, where logpdf may be undefined.


@runtime_checkable
class Family(Protocol):
    """What `KieferWolfowitzNPMLE` needs of a family of your own.

    Any object with `logpdf` and `estimate` will do: it need not inherit from this class. The
    log-likelihood should be smooth in the parameter, with one peak for each row. Three further
    members are optional.

    - ``bounds``: ``(lower, upper)``, the ends of the parameter space. Each is a number, None, or
      one number per parameter.
    - ``keywords``: which of ``"scale"``, ``"exposure"`` and ``"trials"`` the family uses. Those
      that are given reach every method as arrays that broadcast against `X`.
    - ``sample(theta, rng, **keywords)``: one observation for each row of `theta`, drawn with the
      `numpy.random.Generator` `rng`. The estimator's `sample` needs it.

    Examples
    --------
    >>> from scipy import stats
    >>> from skdensity.npmle import KieferWolfowitzNPMLE
    >>> class Exponential:
    ...     bounds = (0, None)
    ...     def logpdf(self, X, theta):
    ...         return stats.expon.logpdf(X, scale=theta).sum(axis=-1)
    ...     def estimate(self, X):
    ...         return X
    >>> KieferWolfowitzNPMLE(Exponential()).fit([[1.0], [2.0], [3.0]]).atoms_.round(3)
    array([[2.]])
    """

    def logpdf(self, X: np.ndarray, theta: np.ndarray, **keywords: np.ndarray) -> np.ndarray:
        """Return the log-likelihood of observations at parameters.

        Parameters
        ----------
        X : ndarray of shape (..., n_features)
            Observations.
        theta : ndarray of shape (..., n_parameters)
            Parameters. The leading axes broadcast against those of `X`.
        **keywords
            The per-row keywords.

        Returns
        -------
        ndarray of shape (...)
            The log density, with the last axis summed out. NaN counts as impossible.
        """

    def estimate(self, X: np.ndarray, **keywords: np.ndarray) -> np.ndarray:
        """Return the maximum likelihood estimate from each row alone.

        Parameters
        ----------
        X : ndarray of shape (n_samples, n_features)
            Observations.
        **keywords
            The per-row keywords.

        Returns
        -------
        ndarray of shape (n_samples, n_parameters)
            Where the likelihood of each row peaks. The search for atoms starts there.
        """


@dataclasses.dataclass(eq=False)
class UserLikelihood(Likelihood):
    values: np.ndarray
    estimates: np.ndarray
    widths: np.ndarray
    peak: np.ndarray
    family: Any
    scale: np.ndarray | None = None
    exposure: np.ndarray | None = None
    trials: np.ndarray | None = None

    name = "user"
    keywords = ("scale", "exposure", "trials")
    analytic = selectable = False

    @classmethod
    def read(cls, X: np.ndarray, settings: FamilySettings, **known: Any) -> Likelihood:
        family = settings.family
        known = _read_keywords(known, X.shape)
        estimates = np.asarray(family.estimate(_read_only(X), **known), dtype=np.float64)
        if estimates.shape[:1] != (len(X),) or estimates.ndim > 2:
            raise ValueError(
                f"The family's estimate returned shape {estimates.shape} for {len(X)} rows. It "
                "must return one row of parameters for each."
            )
        estimates = estimates.reshape(len(X), -1).T
        columns: dict[str, Any] = {name: value.T for name, value in known.items()}
        rows = cls(X.T, estimates, np.ones(estimates.shape), np.zeros(len(X)), family, **columns)
        rows.estimates = np.clip(estimates, *rows.limits[:, :, None])
        rows.peak = rows.log_kernel(rows.estimates[:, None])[0]
        if not (finite := np.isfinite(rows.peak) & np.isfinite(estimates).all(axis=0)).all():
            raise ValueError(
                f"The family's logpdf is not finite for row {int(finite.argmin())} of X at that "
                "row's own estimate. Check that the row lies in the family's support."
            )
        rows.widths = np.array([rows._half_width(axis) for axis in range(len(estimates))])
        return rows

    @classmethod
    def draw(
        cls,
        parameters: np.ndarray,
        settings: FamilySettings,
        rng: np.random.Generator,
        **known: Any,
    ) -> np.ndarray:
        if not hasattr(settings.family, "sample"):
            raise ValueError(
                "To draw observations, give the family a method sample(theta, rng). To draw "
                "parameters, use prior().rvs(...)."
            )
        return settings.family.sample(parameters, rng, **_read_keywords(known, parameters.shape))

    def to_state(self) -> dict[str, Any]:
        return {
            "values": self.values,
            "estimates": self.estimates,
            "widths": self.widths,
            "peak": self.peak,
            "family": self.family,
            "scale": self.scale,
            "exposure": self.exposure,
            "trials": self.trials,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Likelihood:
        return cls(
            values=state["values"],
            estimates=state["estimates"],
            widths=state["widths"],
            peak=state["peak"],
            family=state["family"],
            scale=state["scale"],
            exposure=state["exposure"],
            trials=state["trials"],
        )

    @property
    def centre(self) -> np.ndarray:
        return self.estimates

    @property
    def precision(self) -> np.ndarray:
        return self.widths**-2.0

    @property
    def limits(self) -> np.ndarray:
        lower, upper = getattr(self.family, "bounds", None) or (None, None)
        ends = -np.inf if lower is None else lower, np.inf if upper is None else upper
        return np.array([np.broadcast_to(end, len(self.estimates)) for end in ends], dtype=float)

    def factors(self) -> list[Likelihood]:
        return [self] if len(self.estimates) == 1 else []

    def interior(self) -> np.ndarray:
        return self.limits + np.outer([1, -1], _MARGIN * self.widths.min(axis=1))

    def hull(self) -> np.ndarray:
        # Parameters that interact, as a mean and a variance do, can leave the box of estimates.
        return super().hull() if len(self.estimates) == 1 else self.limits

    def log_peak(self) -> np.ndarray:
        return self.peak

    def log_kernel(self, points: np.ndarray) -> np.ndarray:
        known = {name: getattr(self, name) for name in self.keywords}
        known = {name: value.T for name, value in known.items() if value is not None}
        X, theta = _read_only(self.values.T), _read_only(points.transpose(1, 2, 0))
        with np.errstate(all="ignore"):
            logs = np.asarray(self.family.logpdf(X, theta, **known), dtype=np.float64)
        if logs.shape != (len(theta), len(X)):
            raise ValueError(
                f"The family's logpdf returned shape {logs.shape} for X of shape {X.shape} and "
                f"theta of shape {theta.shape}. It must broadcast them and sum over the last axis."
            )
        return np.where(np.isnan(logs), -np.inf, logs) - self.peak

    def score(self, points: np.ndarray) -> np.ndarray:
        steps = self._steps(points)
        with np.errstate(invalid="ignore"):
            slopes = np.array([self._difference(points, steps, axis) for axis in range(len(steps))])
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def second_order(self, points: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d, points = points.shape[1], against_rows(points)
        steps = self._steps(points)
        result = np.empty((len(ratios), d, d))
        for a, b in itertools.combinations_with_replacement(range(d), 2):
            with np.errstate(invalid="ignore"):
                bends = self._difference(points, steps, a, b)
            bends = np.where(np.isfinite(bends), bends, 0.0)
            result[:, a, b] = result[:, b, a] = np.einsum("kn,kn->k", bends, ratios)
        return result, diagonal_matrices(row_sums(ratios, self.precision))

    def _difference(self, points: np.ndarray, steps: np.ndarray, *axes: int) -> np.ndarray:
        """Differentiate the log kernel along each of `axes`, by central differences."""
        if not axes:
            return self.log_kernel(points)
        above, below = (np.broadcast_to(points, steps.shape).copy() for _ in range(2))
        above[axes[0]] += steps[axes[0]]
        below[axes[0]] -= steps[axes[0]]
        change = self._difference(above, steps, *axes[1:])
        return (change - self._difference(below, steps, *axes[1:])) / (above - below)[axes[0]]

    def _steps(self, points: np.ndarray) -> np.ndarray:
        """Return steps, one for each point and row, that stay inside the parameter space."""
        lower, upper = self.limits[:, :, None, None]
        room = np.minimum(points - lower, upper - points)
        return _STEP * np.minimum(self.widths[:, None], 10 * room)

    def _half_width(self, axis: int) -> np.ndarray:
        """Return how far a parameter can move from its estimate before the log kernel falls by ½.

        The distance is found by bisection on its logarithm, as nothing is known of the units.
        """
        low, high = np.full(len(self), -100.0), np.full(len(self), 100.0)
        for _ in range(12):
            middle = (low + high) / 2
            points = np.repeat(self.estimates[:, None], 2, axis=1)
            points[axis] += np.outer([-1, 1], np.exp(middle))
            inside = (points[axis] >= self.limits[0, axis]) & (points[axis] <= self.limits[1, axis])
            kernel = self.log_kernel(np.clip(points, *self.limits[:, :, None, None]))
            within = (inside & (kernel > -0.5)).any(axis=0)
            low, high = np.where(within, middle, low), np.where(within, high, middle)
        return np.exp(high)


def _read_keywords(known: dict[str, Any], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    return {name: _read_only(check_per_row(value, name, shape)) for name, value in known.items()}


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
