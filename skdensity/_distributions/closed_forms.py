"""Arrays of distributions in closed form: one for each of k components and n rows.

Every parameter broadcasts to (k, n), and so does every result. An argument `t` has one value for
each row. SciPy's own distributions check their arguments at a cost that would dominate here.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import Any, TypeVar

import numpy as np
from scipy import special

from .truncated_normal import LOG_TWO_PI, TruncatedNormal

_Self = TypeVar("_Self", bound="Distributions")


@dataclasses.dataclass(eq=False)
class Distributions:
    """Distributions of one kind. Every field that is an array has the rows on its last axis."""

    def mean(self) -> np.ndarray:
        raise NotImplementedError

    def var(self) -> np.ndarray:
        raise NotImplementedError

    def cdf(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def sf(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def take(self: _Self, index: np.ndarray) -> _Self:
        """Return the distributions of the rows at `index`."""
        parts: dict[str, Any] = {
            name: value[..., index]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and value.shape[-1] > 1
        }
        return dataclasses.replace(self, **parts)

    def stacked(self: _Self, shape: tuple[int, ...]) -> _Self:
        """Return all k × n distributions, given that `shape`, as the components of one row."""
        parts: dict[str, Any] = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                leading = value.shape[:-2]
                parts[name] = np.broadcast_to(value, leading + shape).reshape(*leading, -1, 1)
        return dataclasses.replace(self, **parts)


@dataclasses.dataclass(eq=False)
class PointMasses(Distributions):
    values: np.ndarray

    def mean(self) -> np.ndarray:
        return self.values

    def var(self) -> np.ndarray:
        return np.zeros(self.values.shape)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return self.values <= t

    def sf(self, t: np.ndarray) -> np.ndarray:
        return self.values > t

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        """Return the log of a density that leaves the masses out, and so is zero."""
        return np.full(np.broadcast(self.values, t).shape, -np.inf)


@dataclasses.dataclass(eq=False)
class Normals(Distributions):
    loc: np.ndarray
    scale: np.ndarray

    def mean(self) -> np.ndarray:
        return self.loc

    def var(self) -> np.ndarray:
        return self.scale**2

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return special.ndtr((t - self.loc) / self.scale)

    def sf(self, t: np.ndarray) -> np.ndarray:
        return special.ndtr((self.loc - t) / self.scale)

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        logs = t - self.loc
        logs = logs / self.scale
        logs *= logs
        logs *= -0.5
        logs -= np.log(self.scale) + LOG_TWO_PI / 2
        return logs


@dataclasses.dataclass(eq=False)
class TruncatedNormals(Distributions):
    loc: np.ndarray
    scale: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def _standard(self, lower: np.ndarray, upper: np.ndarray) -> TruncatedNormal:
        a, b = (lower - self.loc) / self.scale, (upper - self.loc) / self.scale
        return TruncatedNormal(a, b, (upper - lower) / self.scale)

    @functools.cached_property
    def _whole(self) -> TruncatedNormal:
        return self._standard(self.lower, self.upper)

    def log_mass(self) -> np.ndarray:
        """Return the log of what the whole normal gives the support."""
        return self._whole.log_mass

    def mean(self) -> np.ndarray:
        return np.clip(self.loc + self.scale * self._whole.moments()[0], self.lower, self.upper)

    def var(self) -> np.ndarray:
        return self.scale**2 * self._whole.moments()[1]

    @np.errstate(invalid="ignore")
    def _share(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        logs = self._standard(lower, upper).log_mass - np.maximum(self.log_mass(), -1e300)
        return np.where(lower < upper, np.exp(np.minimum(logs, 0.0)), 0.0)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return self._share(self.lower, np.clip(t, self.lower, self.upper))

    def sf(self, t: np.ndarray) -> np.ndarray:
        return self._share(np.clip(t, self.lower, self.upper), self.upper)

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        logs = Normals(self.loc, self.scale).logpdf(t) - np.maximum(self.log_mass(), -1e300)
        return np.where((t >= self.lower) & (t <= self.upper), logs, -np.inf)


@dataclasses.dataclass(eq=False)
class Uniforms(Distributions):
    lower: np.ndarray
    upper: np.ndarray

    def mean(self) -> np.ndarray:
        return (self.lower + self.upper) / 2

    def var(self) -> np.ndarray:
        return (self.upper - self.lower) ** 2 / 12

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return np.clip((t - self.lower) / (self.upper - self.lower), 0.0, 1.0)

    def sf(self, t: np.ndarray) -> np.ndarray:
        return np.clip((self.upper - t) / (self.upper - self.lower), 0.0, 1.0)

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        inside = (t >= self.lower) & (t <= self.upper)
        return np.where(inside, -np.log(self.upper - self.lower), -np.inf)


@dataclasses.dataclass(eq=False)
class Gammas(Distributions):
    shape: np.ndarray
    rate: np.ndarray

    def mean(self) -> np.ndarray:
        return self.shape / self.rate

    def var(self) -> np.ndarray:
        return self.mean() / self.rate

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return special.gammainc(self.shape, self.rate * np.maximum(t, 0.0))

    def sf(self, t: np.ndarray) -> np.ndarray:
        return special.gammaincc(self.shape, self.rate * np.maximum(t, 0.0))

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        z = self.rate * np.maximum(t, 0.0)
        logs = special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape)
        return np.where(t >= 0, logs + np.log(self.rate), -np.inf)


@dataclasses.dataclass(eq=False)
class InverseGammas(Distributions):
    """The shapes exceed 2, so that the variances are finite."""

    shape: np.ndarray
    scale: np.ndarray

    def mean(self) -> np.ndarray:
        return self.scale / (self.shape - 1)

    def var(self) -> np.ndarray:
        return self.mean() ** 2 / (self.shape - 2)

    def _standardised(self, t: np.ndarray) -> np.ndarray:
        return self.scale / np.maximum(t, 1e-100 * self.scale)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return special.gammaincc(self.shape, self._standardised(t))

    def sf(self, t: np.ndarray) -> np.ndarray:
        return special.gammainc(self.shape, self._standardised(t))

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        z = self._standardised(t)
        logs = special.xlogy(self.shape + 1, z) - z
        return logs - special.gammaln(self.shape) - np.log(self.scale)


@dataclasses.dataclass(eq=False)
class Betas(Distributions):
    a: np.ndarray
    b: np.ndarray

    def mean(self) -> np.ndarray:
        return self.a / (self.a + self.b)

    def var(self) -> np.ndarray:
        total = self.a + self.b
        return self.a / total * self.b / total / (total + 1)

    def cdf(self, t: np.ndarray) -> np.ndarray:
        return special.betainc(self.a, self.b, np.clip(t, 0.0, 1.0))

    def sf(self, t: np.ndarray) -> np.ndarray:
        return special.betainc(self.b, self.a, np.clip(1 - t, 0.0, 1.0))

    def logpdf(self, t: np.ndarray) -> np.ndarray:
        inside = np.clip(t, 0.0, 1.0)
        logs = special.xlogy(self.a - 1, inside) + special.xlog1py(self.b - 1, -inside)
        return np.where(t == inside, logs - special.betaln(self.a, self.b), -np.inf)
