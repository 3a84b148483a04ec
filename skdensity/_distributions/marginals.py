"""The distribution of one coordinate for each of n rows: a mixture of masses and densities."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from .._core.roots import bracketed_newton
from .closed_forms import Distributions, PointMasses, Uniforms

_Part = tuple[np.ndarray, Distributions]


class Marginals:
    """`parts` pair probabilities of shape (k, n) with distributions. A row's sum to 1 over all.

    `ends` are those of the parameter's range. Arguments and results have one value for each row.
    """

    def __init__(self, parts: Sequence[_Part], ends: tuple[float, float]) -> None:
        self.parts, self.ends = parts, ends
        self._smooth = [part for part in parts if not isinstance(part[1], PointMasses)]
        self._atoms = [(w, part.values) for w, part in parts if isinstance(part, PointMasses)]

    def __len__(self) -> int:
        return self.parts[0][0].shape[1]

    def take(self, index: np.ndarray) -> Marginals:
        return Marginals([(w[:, index], part.take(index)) for w, part in self.parts], self.ends)

    def pooled(self) -> Marginals:
        """Return the mixture of all rows' distributions, as a single row."""
        if len(self) == 1:
            return self
        parts = [(w.reshape(-1, 1) / len(self), part.stacked(w.shape)) for w, part in self.parts]
        return Marginals(parts, self.ends)

    def _average(
        self, values: Callable[[Distributions], np.ndarray], parts: Sequence[_Part] | None = None
    ) -> np.ndarray:
        total = np.zeros(len(self))
        for weights, part in self.parts if parts is None else parts:
            total += (weights * values(part)).sum(axis=0)
        return total

    def mean(self) -> np.ndarray:
        return np.clip(self._average(lambda part: part.mean()), *self.ends)

    def var(self) -> np.ndarray:
        mean = self.mean()
        return self._average(lambda part: part.var() + (part.mean() - mean) ** 2)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return np.minimum(self._average(lambda part: part.cdf(t)), 1.0)

    def sf(self, t: np.ndarray) -> np.ndarray:
        return np.minimum(self._average(lambda part: part.sf(t)), 1.0)

    def mass(self, t: np.ndarray) -> np.ndarray:
        """Return the probability of exactly `t`."""
        masses = ((weights * (values == t)).sum(axis=0) for weights, values in self._atoms)
        return np.minimum(sum(masses, np.zeros(len(self))), 1.0)

    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the first row's point masses: their values, and their probabilities."""
        values = np.concatenate([np.empty(0), *(values[:, 0] for _, values in self._atoms)])
        return values, np.concatenate([np.empty(0), *(masses[:, 0] for masses, _ in self._atoms)])

    def jumps(self) -> np.ndarray:
        """Return where the first row's density is not continuous."""
        uniforms = [part for _, part in self.parts if isinstance(part, Uniforms)]
        ends = (end[:, 0] for part in uniforms for end in (part.lower, part.upper))
        return np.concatenate([np.empty(0), *ends])

    def pdf(self, t: np.ndarray) -> np.ndarray:
        """Return the density of what is not a point mass."""
        return self._average(lambda part: np.exp(np.minimum(part.logpdf(t), 700)), self._smooth)

    def quantile(self, levels: np.ndarray, from_above: bool = False) -> np.ndarray:
        """Return the least values with `levels` of the mass at or below them, or only above."""
        levels = np.broadcast_to(levels, len(self))
        result = self._quantile_on_atoms(levels, from_above)
        extreme = np.isnan(result) & ((levels == 0) | (levels == 1))
        result[extreme] = np.where(levels[extreme] == from_above, *self.ends)
        if len(index := np.flatnonzero(np.isnan(result))):
            rest = self if len(index) == len(self) else self.take(index)
            result[index] = rest._invert(levels[index], from_above)
        return result

    def _quantile_on_atoms(self, levels: np.ndarray, from_above: bool) -> np.ndarray:
        """Return the quantiles that fall on a point mass, and NaN for the others."""
        if not self._atoms:
            return np.full(len(self), np.nan)
        masses = np.concatenate([weights for weights, _ in self._atoms])
        values = np.concatenate([np.broadcast_to(v, w.shape) for w, v in self._atoms])
        order = np.argsort(values, axis=0)
        values, masses = (np.take_along_axis(a, order, axis=0) for a in (values, masses))
        below, wanted = np.cumsum(masses, axis=0), 1 - levels if from_above else levels
        if self._smooth:
            below += [self._average(lambda p, t=t: p.cdf(t), self._smooth) for t in values]  # type: ignore[misc]
            hit = (below >= wanted) & (below - masses < wanted)
        else:
            hit = (below >= wanted * below[-1]) & (below > 0)
        return np.where(hit.any(axis=0), values[hit.argmax(axis=0), np.arange(len(self))], np.nan)

    def _invert(self, levels: np.ndarray, from_above: bool) -> np.ndarray:
        mean, deviation = self.mean(), np.sqrt(self.var())
        below, above = (1 - levels, levels) if from_above else (levels, 1 - levels)
        # Cantelli's inequality brackets the quantile. The factor allows for inexact moments.
        low = np.maximum(mean - 2 * deviation * np.sqrt(above / below), self.ends[0])
        high = np.minimum(mean + 2 * deviation * np.sqrt(below / above), self.ends[1])
        score = ndtri(levels) * (-1 if from_above else 1)
        start = np.clip(mean + deviation * score, (9 * low + mean) / 10, (9 * high + mean) / 10)

        def newton_step(points: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            part, wanted = self if len(index) == len(self) else self.take(index), levels[index]
            excess = wanted - part.sf(points) if from_above else part.cdf(points) - wanted
            with np.errstate(over="ignore"):
                moved = points - excess / np.maximum(part.pdf(points), 1e-300)
            return excess / np.maximum(np.minimum(wanted, 1 - wanted), 1e-5 * wanted), moved

        return bracketed_newton(newton_step, start, (low, high), value_tol=1e-8, contraction=0.9)
