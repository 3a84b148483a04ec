"""The distribution of one column, and where it puts each cell on a standard normal axis.

A column has atoms (values with a probability of their own) and a smooth part. In a discrete column
the smooth part is rounded to a lattice, which gives unseen values their probability. With F the
distribution function, a cell x is the interval from ``ndtri(F(x-))`` to ``ndtri(F(x))`` of a latent
score: a point where F is continuous, and the whole line if the cell is missing.

Amounts may lie on a lattice by chance, such as multiples of 50. A value between them is never drawn
and has no probability, but it is scored as the nearest value would be if that had not been seen.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from .._distributions.truncated_normal import TruncatedNormal, log_phi, score_of_tails
from .detection import SHORT_RANGE
from .score_map import ScoreMap

# What a value that the column cannot take, such as 2.5 among counts, scores below the nearest that
# it can. That is too little probability to show in any sum, but leaves rows in a finite order.
LOG_IMPOSSIBLE = np.log(1e-12)
# An interval narrower than this is a point: the difference of its ends has too few digits.
_NARROWEST = 1e-6
# A value this close to a lattice point, in steps, is that point with a rounding error.
_ROUNDING = 1e-6
# With more atoms than this, a discrete column holds amounts rather than ratings or codes, and the
# gaps between its values may be chance. Counts within the short range have no values between them.
_MOST_CODES = 12


class Cells(NamedTuple):
    """The latent intervals of some cells, and two terms of their log-likelihood.

    `log_slope` turns the latent density of a point into the cell's, and is 0 for an interval.
    `penalty` is 0 for any value that the column can take, and `values` are the nearest such.
    """

    values: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    log_slope: np.ndarray
    penalty: np.ndarray


class ColumnModel(NamedTuple):
    """Ascending `atoms` with their `masses`, and a `smooth` part with the rest, `smooth_mass`."""

    atoms: np.ndarray
    masses: np.ndarray
    smooth: ScoreMap | None
    smooth_mass: float
    step: float
    """The spacing of a discrete column's lattice, which passes through its atoms, or else 0."""
    support: tuple[float, float]
    """As the user gave it."""
    bulk: np.ndarray
    """Two quantiles a little beyond the data."""
    whole: bool = False
    """Whether draws are rounded, because the data are whole numbers too spread out to repeat."""
    log_unseen: float | None = None
    """If the atoms are the codes of labels, the score of any other. It tells nothing of its row."""

    @property
    def has_labels(self) -> bool:
        """Whether the values stand for labels, between which there is nothing."""
        return self.log_unseen is not None

    @property
    def is_discrete(self) -> bool:
        """Whether every value that the column takes has a positive probability."""
        return self.smooth is None or self.step > 0

    @property
    def is_constant(self) -> bool:
        """Whether the column takes one value only."""
        return self.smooth is None and len(self.atoms) == 1

    def admits(self, x: np.ndarray) -> np.ndarray:
        """Mark the values that the column can take, or that it scores as unseen ones."""
        return np.asarray(self.locate(x).penalty == 0) | self._is_between_amounts(x)

    def has_mass(self, x: np.ndarray) -> np.ndarray:
        """Mark the values that have a probability of their own."""
        if not self.is_discrete:
            return np.isin(x, self.atoms)
        finite = np.isfinite(x)
        finite[finite] = self._penalty(x[finite], self.nearest(x[finite])) == 0
        return np.asarray(finite)

    def values_in_bulk(self, most: int) -> np.ndarray | None:
        """Return the values of a discrete column's bulk, unless there are more than `most`."""
        if not self.step:
            return self.atoms.copy() if self.is_discrete else None
        n_steps = np.round(np.ptp(self.bulk) / self.step)
        return (
            self.nearest(self.bulk[0] + self.step * np.arange(n_steps + 1))
            if n_steps < most
            else None
        )

    def listed_values(self) -> np.ndarray:
        """Return the atoms, and the other values of a discrete column's bulk if they are few."""
        in_bulk = self.values_in_bulk(10_000)
        return np.union1d(self.atoms, self.atoms if in_bulk is None else in_bulk)

    def within_bulk(self, x: np.ndarray) -> np.ndarray:
        """Move the values beyond the bulk to its ends, but for atoms and unsupported ones."""
        far = (x < self.bulk[0]) | (x > self.bulk[1])
        if self.has_labels or not far.any():
            return x
        far &= (x >= self.support[0]) & (x <= self.support[1]) & ~np.isin(x, self.atoms)
        return np.where(far, x.clip(*self.bulk), x)

    def as_drawn(self, x: np.ndarray) -> np.ndarray:
        """Round the values if the column's are whole numbers."""
        if not self.whole:
            return x
        return np.round(x).clip(np.ceil(self.support[0]), np.floor(self.support[1])) + 0.0

    def middle_score(self, x: np.ndarray) -> np.ndarray:
        """Return the score that halves the probability of each value's cell, or NaN."""
        cells = self.locate(x.clip(*self.support))
        scores, interval = cells.lower.copy(), cells.lower < cells.upper
        scores[interval] = TruncatedNormal(cells.lower[interval], cells.upper[interval]).quantile(
            0.5
        )
        return np.where(np.isnan(x), np.nan, scores)

    def limits(self) -> tuple[float, float]:
        """Return the least and the greatest value that the column can take."""
        ends = self.atoms[[0, -1]] if len(self.atoms) else np.empty(0)
        if self.smooth is not None:
            inner = np.add(self.smooth.bounds, [self.step / 2, -self.step / 2])
            ends = np.r_[ends, inner]
        return float(ends.min()), float(ends.max())

    def nearest(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest values that the column can take."""
        x = x.clip(*self.limits())
        if not self.is_discrete:
            return x
        atom = self.atoms[np.searchsorted(self.atoms[:-1] / 2 + self.atoms[1:] / 2, x)]
        if not self.step:
            return np.asarray(atom)
        with np.errstate(over="ignore"):
            steps = np.round((x - atom) / self.step)
        return np.where(np.isfinite(steps), atom + self.step * steps, x)

    def locate(self, x: np.ndarray) -> Cells:
        """Return the cells for the values `x`, in which NaN is missing."""
        outside = (x < self.support[0]) | (x > self.support[1])
        seen = ~(np.isnan(x) | outside)
        cells = np.tile(np.array([[np.nan], [-np.inf], [np.inf], [0.0], [0.0]]), len(x))
        cells[4, outside] = -np.inf
        if self.has_labels:
            places = np.searchsorted(self.atoms[:-1], x)
            cells[4, seen & (self.atoms[places] != x)] = self.log_unseen
            seen &= self.atoms[places] == x
            edges = np.r_[-np.inf, self.edge(self.atoms)]
            cells[:3, seen] = x[seen], edges[places[seen]], edges[places[seen] + 1]
        elif self.is_discrete:
            distinct, positions = np.unique(x[seen], return_inverse=True)
            cells[:, seen] = np.array(self._locate(distinct))[:, positions]
        else:
            cells[:, seen] = self._locate(x[seen])
        return Cells(*cells)

    def boundary(self, x: np.ndarray, side: str) -> np.ndarray:
        """Return where the smooth part is cut for P(X <= x), or if "left" for P(X < x)."""
        if not self.step:
            return x
        nearest = self.nearest(x)
        x = np.where(np.abs(x - nearest) <= _ROUNDING * self.step, nearest, x)
        above = (x >= nearest) if side == "right" else (x > nearest)
        return nearest + np.where(above, 0.5, -0.5) * self.step

    def edge(self, x: np.ndarray, side: Any = "right") -> np.ndarray:
        """Return the latent score of P(X <= x), or with `side="left"` of P(X < x)."""
        x = self.boundary(x, side)
        scores = np.zeros(len(x)) if self.smooth is None else self.smooth.forward(x)[0]
        return self._with_atoms(scores, np.searchsorted(self.atoms, x, side))

    def value_at(self, z: np.ndarray) -> np.ndarray:
        """Return the values whose cells hold the latent scores `z`."""
        if not len(self.atoms):
            assert self.smooth is not None
            return self.smooth.inverse(z)
        following = np.searchsorted(self.edge(self.atoms), z)
        padded = np.r_[-np.inf, self.atoms, np.inf]
        x = padded[following + 1]
        if self.smooth is None:
            return np.asarray(x)
        between = z < np.r_[self.edge(self.atoms, "left"), np.inf][following]
        z, following = z[between], following[between]
        with np.errstate(divide="ignore"):
            below, above = (
                total + np.log(-np.expm1(np.minimum(atoms[following] - total, -1e-16)))
                for total, atoms in zip((log_ndtr(z), log_ndtr(-z)), self._log_tails(), strict=True)
            )
        log_mass = np.log(self.smooth_mass)
        values = self.smooth.inverse(score_of_tails(below - log_mass, above - log_mass))
        x[between] = self.nearest(values.clip(padded[following], padded[following + 1]))
        return np.asarray(x)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "atoms": self.atoms,
            "masses": self.masses,
            "smooth": None if self.smooth is None else self.smooth.to_state(),
            "smooth_mass": self.smooth_mass,
            "step": self.step,
            "support": self.support,
            "bulk": self.bulk,
            "whole": self.whole,
        } | ({"log_unseen": self.log_unseen} if self.has_labels else {})

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ColumnModel:
        """Undo `to_state`."""
        return cls(
            atoms=state["atoms"],
            masses=state["masses"],
            smooth=None if state["smooth"] is None else ScoreMap.from_state(state["smooth"]),
            smooth_mass=state["smooth_mass"],
            step=state["step"],
            support=state["support"],
            bulk=state["bulk"],
            whole=state["whole"],
            log_unseen=state.get("log_unseen"),
        )

    def _locate(self, given: np.ndarray) -> Cells:
        x = self.nearest(given)
        penalty = self._penalty(given, x)
        if (between := (penalty < 0) & self._is_between_amounts(given)).any():
            penalty[between] = self._log_unseen_share(x[between])
        lower, upper, log_slope = np.zeros((3, len(x)))
        has_mass = np.full(len(x), True) if self.is_discrete else np.isin(x, self.atoms)
        if has_mass.any():
            values = x[has_mass]
            lower[has_mass], upper[has_mass] = self.edge(values, "left"), self.edge(values)
        point = upper - lower < _NARROWEST
        if self.smooth is not None and point.any():
            # A bound itself has no finite score, and no probability: it stands for what is near it.
            values = x[point]
            inside = self.smooth.inverse(np.array([-4.0, 4.0])).clip(*self.smooth.x[[0, -1]])
            for bound, near in zip(self.smooth.bounds, inside, strict=True):
                values[values == bound] = near
            scores, slopes = self.smooth.forward(values)
            z = self._with_atoms(scores, np.searchsorted(self.atoms, values))
            if len(self.atoms):
                log_density = slopes + log_phi(scores) + np.log(self.smooth_mass * (self.step or 1))
                slopes = log_density - log_phi(z)
            lower[point], upper[point], log_slope[point] = z, z, slopes
        narrow_atoms = point & np.isin(x, self.atoms)
        if narrow_atoms.any():
            values = x[narrow_atoms]
            z = lower[narrow_atoms] = upper[narrow_atoms] = self.edge(values) / 2 + (
                self.edge(values, "left") / 2
            )
            masses = self.masses[np.searchsorted(self.atoms, values)] + self.rounded_mass(values)
            log_slope[narrow_atoms] = np.log(masses) - log_phi(z)
        return Cells(x, lower, upper, log_slope, penalty)

    def rounded_mass(self, x: np.ndarray) -> np.ndarray:
        """Return the probability that the smooth part gives to the lattice points `x`."""
        if self.smooth is None or not self.step:
            return np.zeros(len(x))
        ends = (self.smooth.forward(x + half * self.step)[0] for half in (-0.5, 0.5))
        return np.asarray(self.smooth_mass * np.exp(TruncatedNormal(*ends).log_mass))

    def _penalty(self, given: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        if (given == nearest).all():
            return np.zeros(len(given))
        unit = self.step or np.ptp(self.bulk) or abs(self.bulk[0]) or 1.0
        with np.errstate(over="ignore"):
            distance = np.minimum(np.abs(given - nearest) / unit, 1e300)
        slack = _ROUNDING if self.step else 1e-12
        return np.where(distance > slack, LOG_IMPOSSIBLE - 2 * np.log(np.hypot(1, distance)), 0.0)

    def _is_between_amounts(self, x: np.ndarray) -> np.ndarray:
        """Mark the values within the limits of a discrete column that has many values."""
        many = self.is_discrete and len(self.atoms) > _MOST_CODES
        amounts = many and not (self.step == 1 and np.ptp(self.atoms) <= SHORT_RANGE)
        low, high = self.limits()
        return np.asarray(amounts & (x >= low) & (x <= high))

    def _log_unseen_share(self, x: np.ndarray) -> np.ndarray:
        """Return the log share of each value's probability that it would have if it were unseen.

        Without a lattice, an unseen value counts as half of the rarest.
        """
        result, seen = np.zeros(len(x)), np.isin(x, self.atoms)
        rounded = self.rounded_mass(x[seen])
        unseen = rounded if self.step else self.masses.min() / 2
        share = unseen / (rounded + self.masses[np.searchsorted(self.atoms, x[seen])])
        result[seen] = np.log(np.maximum(share, np.exp(LOG_IMPOSSIBLE)))
        return result

    def _log_tails(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the log masses of the first i atoms, and of the others, for each i."""
        with np.errstate(divide="ignore"):
            below, above = np.cumsum(self.masses), np.cumsum(self.masses[::-1])[::-1]
            return np.log(np.r_[0.0, below]), np.log(np.r_[above, 0.0])

    def _with_atoms(self, scores: np.ndarray, n_below: np.ndarray) -> np.ndarray:
        """Turn scores within the smooth part into the column's, given the atoms below each."""
        if not len(self.atoms):
            return scores
        log_mass = np.log(self.smooth_mass) if self.smooth_mass else -np.inf
        below, above = self._log_tails()
        return score_of_tails(
            np.logaddexp(below[n_below], log_mass + log_ndtr(scores)),
            np.logaddexp(above[n_below], log_mass + log_ndtr(-scores)),
        )
