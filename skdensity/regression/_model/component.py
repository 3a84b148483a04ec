"""One candidate's distribution of the unrounded target, for each of some rows.

On its axis, ``t(y) = μ(x) + σ(x) r``. The residual r has the same distribution in every row, unless
a shape factor changes it. A continuous target is truncated to its limits. What lies beyond the
limits of a discrete one goes to the values at its ends. Probabilities are signed, as in `shape`.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..._columns.score_map import ScoreMap
from ..._distributions.truncated_normal import log_phi
from .axis import Axis
from .shape import ShapeFactor

# Moments come from two nodes in each of so many slices of the residual's distribution. A shape
# factor needs more, and so does an axis with a gap.
_N_SLICES = 32
# A row whose truncation cuts off more than this gets nodes of its own.
_NEGLIGIBLE = 1e-3


def between(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the mass from one signed probability up to another."""
    straddles = np.signbit(upper).astype(np.int8) - np.signbit(lower)
    return np.asarray(np.maximum(upper - lower + straddles, 0.0))


class Form(NamedTuple):
    """What all the rows share. `residual` gives the normal score of r."""

    axis: Axis
    residual: ScoreMap
    limits: tuple[float, float]
    truncated: bool

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        maps = {"axis": self.axis.spline.to_state(), "residual": self.residual.to_state()}
        return {**maps, "limits": self.limits, "truncated": self.truncated}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Form:
        """Undo `to_state`."""
        axis, residual = (ScoreMap.from_state(state[key]) for key in ("axis", "residual"))
        return cls(Axis(axis), residual, state["limits"], state["truncated"])


@dataclass
class Component:
    """A form, and each row's μ, σ and coefficients of the shape factor, of which there may be 0."""

    form: Form
    location: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    def take(self, rows: np.ndarray) -> Component:
        """Return the component of these rows."""
        return Component(self.form, self.location[rows], self.scale[rows], self.shape[rows])

    def merge_copies(self, weights: np.ndarray) -> Component:
        """Average copies of the rows, and widen each by how much its location varies among them.

        `weights` has the shape (n_rows, n_copies), and the copies stand one after another.
        """
        shares = (weights + 1e-300).T / (weights + 1e-300).sum(axis=1)
        location, scale = self.location.reshape(shares.shape), self.scale.reshape(shares.shape)
        mean = (shares * location).sum(axis=0)
        unit = np.ptp(self.form.residual.inverse(np.array([-1.645, 1.645]))) / 3.29
        variance = (shares * (scale**2 + ((location - mean) / unit) ** 2)).sum(axis=0)
        shape = np.einsum(
            "ij,ijk->jk", shares, self.shape.reshape(*shares.shape, self.shape.shape[1])
        )
        return Component(self.form, mean, np.sqrt(variance), shape)

    def unbounded(self, y: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the signed distribution function and the log density, as if without limits."""
        (t, log_slope), scale = self.form.axis.forward(y), self.scale[rows]
        with np.errstate(over="ignore"):
            r = ((t - self.location[rows]) / scale).clip(-1e300, 1e300)
        z, log_rise = self.form.residual.forward(r)
        signed = np.copysign(ndtr(-np.abs(z)), -z)
        log_density = log_phi(z) + log_rise + log_slope - np.log(scale)
        if self._factor is None:
            return signed, log_density
        signed, height = self._factor.forward(signed, rows)
        return signed, log_density + np.log(height)

    def log_density(self, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the log density of a continuous target, within its limits."""
        return np.asarray(self.unbounded(y, rows)[1] - np.log(self.kept[rows]))

    def tail(self, cut: np.ndarray, rows: np.ndarray, right: bool) -> np.ndarray:
        """Return the probability below each cut, or if `right` above it."""
        return self.tail_from(self._bounded(cut, rows), rows, right)

    def tail_from(self, signed: np.ndarray, rows: np.ndarray, right: Any) -> np.ndarray:
        """Turn what `unbounded` returns into the probability below, or where `right` above."""
        low, high = self._ends[:, rows]
        mass = between(np.where(right, signed, low), np.where(right, high, signed))
        return np.asarray(mass / self.kept[rows])

    def mass(self, lower: np.ndarray, upper: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the probability of a discrete target between two cuts."""
        mass = between(self._bounded(lower, rows), self._bounded(upper, rows))
        # Far out, a cell is too narrow for the difference to have digits.
        lost = np.flatnonzero(mass < 1e-9)
        lost = lost[(lower[lost] > self.form.limits[0]) & (upper[lost] < self.form.limits[1])]
        signed, log_density = self.unbounded(lower[lost] / 2 + upper[lost] / 2, rows[lost])
        rough = np.exp(log_density) * (upper[lost] - lower[lost])
        mass[lost] = np.where(rough < 1e-6 * np.abs(signed), rough, mass[lost])
        return mass

    def value(self, signed: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the unrounded quantiles at signed probabilities."""
        u = self._ends[np.signbit(signed).astype(np.intp), rows] + signed * self.kept[rows]
        if self._factor is not None:
            u = self._factor.inverse(u, rows)
        z = ndtri(np.abs(u).clip(1e-300, 1 - 1e-16)) * np.copysign(1.0, u)
        y = self._target(self.form.residual.inverse(z), rows)
        return y.clip(*self.form.limits) if self.form.truncated else y

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return unrounded values and their probabilities, of shape (n_rows, n_nodes)."""
        n_slices = _N_SLICES * (1 + (self._factor is not None)) * (1 + 2 * self.form.axis.has_gap)
        (r, masses), n = _residual_rule(self.form.residual, n_slices), len(self.location)
        rows = np.repeat(np.arange(n), len(r))
        values = self._target(np.tile(r, n), rows).reshape(n, -1)
        weights = np.tile(masses, (n, 1))
        if self._factor is not None:
            tops = self._factor.forward(np.tile(masses.cumsum().clip(max=1), n), rows)[0]
            weights = np.diff(tops.reshape(n, -1), prepend=0.0)
        if len(cut := np.flatnonzero(self.kept < 1 - _NEGLIGIBLE)):
            z = np.linspace(-5, 5, len(r))
            levels = np.tile(np.copysign(ndtr(-np.abs(z)), -z), len(cut))
            values[cut] = self.value(levels, np.repeat(cut, len(r))).reshape(len(cut), -1)
            weights[cut] = np.exp(log_phi(z))
        return values.clip(*self.form.limits), weights / weights.sum(axis=1, keepdims=True)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        rows = {"location": self.location, "scale": self.scale, "shape": self.shape}
        return {"form": self.form.to_state(), **rows}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Component:
        """Undo `to_state`."""
        form = Form.from_state(state["form"])
        return cls(form, state["location"], state["scale"], state["shape"])

    def _target(self, r: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.form.axis.inverse(self.location[rows] + self.scale[rows] * r)

    def _bounded(self, cut: np.ndarray, rows: np.ndarray) -> np.ndarray:
        low, high = self.form.limits
        signed = self._ends[(cut >= high).astype(np.intp), rows]
        inside = (cut > low) & (cut < high)
        signed[inside] = self.unbounded(cut[inside], rows[inside])[0]
        return signed

    @functools.cached_property
    def _factor(self) -> ShapeFactor | None:
        return ShapeFactor(self.shape) if self.shape.shape[1] else None

    @functools.cached_property
    def _ends(self) -> np.ndarray:
        """The signed distribution function where the component is truncated."""
        n = len(self.location)
        ends = np.tile([[0.0], [-0.0]], n)
        for end, limit in zip(ends, self.form.limits, strict=True):
            if self.form.truncated and np.isfinite(limit):
                end[:] = self.unbounded(np.full(n, limit), np.arange(n))[0]
        return ends

    @functools.cached_property
    def kept(self) -> np.ndarray:
        """The share of each row's distribution that truncation leaves."""
        return np.asarray(np.maximum(between(*self._ends), 1e-300))


def _residual_rule(residual: ScoreMap, n_slices: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ascending nodes, and their masses.

    The two nodes of a slice match its first three moments, so a gap between modes does no harm.
    """
    edges = np.r_[-9.0, 0.7 * np.sinh(np.linspace(-2.5, 2.5, n_slices - 1)), 9.0]
    z = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(128) + 0.5) / 128
    r, weights = residual.inverse(z.ravel()).reshape(z.shape), np.exp(log_phi(z))
    weights /= weights.sum(axis=1, keepdims=True)
    mean = (weights * r).sum(axis=1)
    variance, third = ((weights * (r - mean[:, None]) ** k).sum(axis=1) for k in (2, 3))
    lean = third / np.maximum(2 * variance, 1e-300)
    reach = np.sqrt(variance + lean**2) + 1e-300
    nodes = (mean + lean + reach * [[-1], [1]]).T.ravel()
    masses = (np.diff(ndtr(edges)) * (1 + lean / reach * [[1], [-1]]) / 2).T.ravel()
    return nodes, masses
