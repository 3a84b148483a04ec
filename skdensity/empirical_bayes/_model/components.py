"""The components of a prior for one parameter, with their marginal likelihoods and posteriors.

A smooth component has a *centre* and a *width* on an axis where the likelihoods are about normal:
θ for estimates, √θ for rates, arcsin √θ for probabilities and log θ for variances. It is held as a
`location` and a `spread` on the scale of the link, where side information acts.

| family | component | posterior |
| --- | --- | --- |
| normal | normal | normal |
| Poisson | gamma | gamma |
| binomial | beta | beta |
| variance | inverse gamma | inverse gamma |
| any other, or any with bounds | normal in the link, cut at the bounds | by quadrature |

A new kind is a subclass of `Components` and a line in `_KINDS`. A family names its kind.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from scipy.special import betaln, xlogy

from ..._core.runtime import row_chunks
from ..._distributions.closed_forms import (
    Betas,
    Distributions,
    Gammas,
    InverseGammas,
    Normals,
    PointMasses,
    TruncatedNormals,
    Uniforms,
)
from ..._likelihoods import IMPOSSIBLE, Likelihood
from .quadrature import NODES_PER_INTEGRAL, Integrand, Integrated
from .space import LINE, ParameterSpace

_Self = TypeVar("_Self", bound="Components")

# The least shape of a gamma or beta component: Jeffreys's. A lower one could pile its mass on the
# end of the range, as an atom does.
_LEAST_SHAPE = 0.5
# An inverse gamma needs a shape above 2 for a finite variance. Wider priors take several.
_LEAST_INVERSE_SHAPE = 2.1
_NORMAL_LANDMARKS = np.array([-8, -5, -3, -1.5, 0, 1.5, 3, 5, 8])[:, None, None]
_UNIFORM_LANDMARKS = np.array([0, 0.002, 0.02, 0.15, 0.5, 0.85, 0.98, 0.998, 1])[:, None, None]


class RowEffects(NamedTuple):
    """What side information does to each row's prior, on the scale of the link."""

    shift: np.ndarray
    stretch: np.ndarray
    pivot: float

    def apply(self, points: np.ndarray) -> np.ndarray:
        return self.pivot + self.shift + self.stretch * (points - self.pivot)

    def undo(self, points: np.ndarray) -> np.ndarray:
        return self.pivot + (points - self.pivot - self.shift) / self.stretch


@dataclasses.dataclass(eq=False)
class Components:
    """k components of one kind. `location` and `spread` have shape (k, 1), or (k, n) by row."""

    location: np.ndarray
    spread: np.ndarray
    space: ParameterSpace

    closed_form: ClassVar[bool] = True

    def __len__(self) -> int:
        return len(self.location)

    def prior(self) -> Distributions:
        raise NotImplementedError

    def log_marginal(self, rows: Any) -> np.ndarray:
        """Return log ∫ L_i(θ) dG_k(θ), with all constants, of shape (k, n)."""
        raise NotImplementedError

    def posterior(self, rows: Any) -> Distributions:
        raise NotImplementedError

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the marginal log-likelihood of exact measurements."""
        return self.prior().logpdf(values)

    def moved(self: _Self, effects: RowEffects) -> _Self:
        """Return each row's own components."""
        location, spread = effects.apply(self.location), self.spread * effects.stretch
        return dataclasses.replace(self, location=location, spread=spread)

    def select(self: _Self, index: np.ndarray) -> _Self:
        return dataclasses.replace(self, location=self.location[index], spread=self.spread[index])

    @staticmethod
    def widest(space: ParameterSpace) -> float:
        """Return the largest width that is of any use."""
        return np.inf

    @classmethod
    def at(cls, centres: np.ndarray, widths: np.ndarray, space: ParameterSpace) -> Components:
        """Return the components with these centres and positive widths, both of shape (k, 1)."""
        return cls(centres, widths, space)

    @staticmethod
    def to_axis(values: np.ndarray, space: ParameterSpace) -> np.ndarray:
        """Map values of θ to the axis of the centres."""
        return space.link(values)

    @staticmethod
    def from_axis(centres: np.ndarray, space: ParameterSpace) -> np.ndarray:
        return space.inverse_link(centres)

    @classmethod
    def place_rows(cls, rows: Likelihood, space: ParameterSpace) -> tuple[np.ndarray, np.ndarray]:
        """Return where each row's likelihood peaks on the axis of the centres, and its width."""
        return rows.centre[0], np.broadcast_to(rows.width[0], len(rows))

    def to_state(self) -> dict[str, Any]:
        kind = next(name for name, kind in _KINDS.items() if kind is type(self))
        return {"kind": kind, "location": self.location[:, 0], "spread": self.spread[:, 0]}

    @staticmethod
    def from_state(state: Mapping[str, Any], space: ParameterSpace) -> Components:
        return _KINDS[state["kind"]](state["location"][:, None], state["spread"][:, None], space)


class AtomComponents(Components):
    """Point masses, for any family. `location` is θ itself, so that a null stays exact."""

    @classmethod
    def on(cls, values: Any, space: ParameterSpace) -> AtomComponents:
        location = np.array(values, dtype=np.float64).reshape(-1, 1)
        return cls(location, np.zeros(location.shape), space)

    def prior(self) -> Distributions:
        return PointMasses(self.location)

    def log_marginal(self, rows: Any) -> np.ndarray:
        logs = rows.log_kernel(rows.to_working(self.location)[None])
        return np.where(logs < IMPOSSIBLE, -np.inf, logs + rows.log_peak())

    def posterior(self, rows: Any) -> Distributions:
        return self.prior()

    def log_density(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.location == values, 0.0, -np.inf)

    def moved(self, effects: RowEffects) -> AtomComponents:
        return dataclasses.replace(self, location=_move(self.location, effects, self.space))


class NormalComponents(Components):
    """Normal distributions, for the normal family."""

    def _cut(self, loc: np.ndarray, scale: np.ndarray) -> Any:
        if not self.space.is_cut:
            return Normals(loc, scale)
        return TruncatedNormals(loc, scale, *np.reshape(self.space[2:], (2, 1, 1)))

    def prior(self) -> Any:
        return self._cut(self.location, self.spread)

    def log_marginal(self, rows: Any) -> np.ndarray:
        logs = Normals(self.location, np.sqrt(self.spread**2 + rows.scale**2)).logpdf(rows.values)
        if self.space.is_cut:
            logs += self.posterior(rows).log_mass() - self.prior().log_mass()
        return logs

    def posterior(self, rows: Any) -> Any:
        total = self.spread**2 + rows.scale**2
        mean = rows.values + rows.scale**2 / total * (self.location - rows.values)
        return self._cut(mean, self.spread / np.sqrt(total) * rows.scale)


class GammaComponents(Components):
    """Gamma distributions with the mean exp(location) and the shape 1 / spread²."""

    @classmethod
    def at(cls, centres: np.ndarray, widths: np.ndarray, space: ParameterSpace) -> Components:
        scale = 4 * widths**2
        shape = centres**2 / scale + _LEAST_SHAPE
        return cls(np.log(shape * scale), shape**-0.5, space)

    @staticmethod
    def to_axis(values: np.ndarray, space: ParameterSpace) -> np.ndarray:
        return np.sqrt(values)

    @staticmethod
    def from_axis(centres: np.ndarray, space: ParameterSpace) -> np.ndarray:
        return centres**2

    def prior(self) -> Gammas:
        shape = self.spread**-2.0
        return Gammas(shape, shape * np.exp(-self.location.clip(-600, 600)))

    def log_marginal(self, rows: Any) -> np.ndarray:
        prior, counts = self.prior(), rows.counts
        odds = rows.exposure / prior.rate
        ways = -np.log(counts + prior.shape) - betaln(prior.shape, counts + 1)
        return ways + xlogy(counts, odds / (1 + odds)) - prior.shape * np.log1p(odds)

    def posterior(self, rows: Any) -> Distributions:
        prior = self.prior()
        return Gammas(prior.shape + rows.counts, prior.rate + rows.exposure)


class BetaComponents(Components):
    """Beta(a, b) distributions with a / b = exp(location) and 1 / a + 1 / b = spread²."""

    @staticmethod
    def widest(space: ParameterSpace) -> float:
        return 1.0  # There a component is close to Jeffreys's prior, and cannot widen further.

    @classmethod
    def at(cls, centres: np.ndarray, widths: np.ndarray, space: ParameterSpace) -> Components:
        a, b = ((part(centres) / (2 * widths)) ** 2 + _LEAST_SHAPE for part in (np.sin, np.cos))
        return cls(np.log(a / b), np.sqrt(1 / a + 1 / b), space)

    @staticmethod
    def to_axis(values: np.ndarray, space: ParameterSpace) -> np.ndarray:
        return np.arctan2(np.sqrt(values), np.sqrt(1 - values))

    @staticmethod
    def from_axis(centres: np.ndarray, space: ParameterSpace) -> np.ndarray:
        return np.sin(centres) ** 2

    def prior(self) -> Betas:
        odds, variance = np.exp(self.location.clip(-200, 200)), self.spread**2
        return Betas((1 + odds) / variance, (1 + 1 / odds) / variance)

    def log_marginal(self, rows: Any) -> np.ndarray:
        prior, successes, failures = self.prior(), rows.successes, rows.failures
        ways = -np.log1p(rows.trials) - betaln(successes + 1, failures + 1)
        return ways + betaln(prior.a + successes, prior.b + failures) - betaln(prior.a, prior.b)

    def posterior(self, rows: Any) -> Distributions:
        prior = self.prior()
        return Betas(prior.a + rows.successes, prior.b + rows.failures)


class InverseGammaComponents(Components):
    """Inverse gamma distributions of harmonic mean exp(location) and shape 1 / spread²."""

    @staticmethod
    def widest(space: ParameterSpace) -> float:
        return _LEAST_INVERSE_SHAPE**-0.5

    def prior(self) -> InverseGammas:
        shape = np.maximum(self.spread**-2.0, _LEAST_INVERSE_SHAPE)
        return InverseGammas(shape, shape * np.exp(self.location.clip(-300, 300)))

    def log_marginal(self, rows: Any) -> np.ndarray:
        prior, half = self.prior(), rows.df / 2
        ratio = half * rows.values / prior.scale
        logs = -half * np.log1p(1 / ratio) - prior.shape * np.log1p(ratio)
        return logs - betaln(prior.shape, half) - rows.centre

    def posterior(self, rows: Any) -> Distributions:
        prior, half = self.prior(), rows.df / 2
        return InverseGammas(prior.shape + half, prior.scale + half * rows.values)


class IntegratedComponents(Components):
    """Components that suit any family, because their posteriors come from quadrature."""

    closed_form = False

    def _integrand(self, rows: Likelihood | None) -> tuple[Integrand, np.ndarray]:
        """Return the components times the rows' kernels, and the edges of the panels."""
        raise NotImplementedError

    def log_marginal(self, rows: Any) -> np.ndarray:
        logs = np.empty((len(self), len(rows)))
        for span in row_chunks(len(rows), len(self) * NODES_PER_INTEGRAL):
            own = [a[:, span] if a.shape[1] > 1 else a for a in (self.location, self.spread)]
            integrand, edges = type(self)(own[0], own[1], self.space)._integrand(rows.take(span))
            logs[:, span] = integrand.integrate(edges)[2]
        return np.where(logs < IMPOSSIBLE, -np.inf, logs + rows.log_peak())

    def posterior(self, rows: Any) -> Distributions:
        return Integrated.of(*self._integrand(rows))


class LinkNormalComponents(IntegratedComponents):
    """Distributions under which the link of θ is normal, cut at the bounds."""

    @staticmethod
    def widest(space: ParameterSpace) -> float:
        # The moments of a wider lognormal distribution are ruled by its far tail.
        return np.inf if space.is_line else 1.5

    def _integrand(self, rows: Likelihood | None) -> tuple[Integrand, np.ndarray]:
        ends = self.space.link(np.reshape(self.space[2:], (2, 1, 1)))
        integrand = Integrand(self._density(ends), self.space, rows)
        landmarks = np.clip(self.location, *ends) + self.spread * _NORMAL_LANDMARKS
        return integrand, integrand.edges(landmarks, (ends[0], ends[1]))

    def _density(self, ends: np.ndarray) -> Distributions:
        if self.space.is_cut:
            return TruncatedNormals(self.location, self.spread, ends[0], ends[1])
        return Normals(self.location, self.spread)

    def prior(self) -> Distributions:
        integrand, edges = self._integrand(None)
        return integrand.density if self.space.is_line else Integrated.of(integrand, edges)

    @classmethod
    def place_rows(cls, rows: Likelihood, space: ParameterSpace) -> tuple[np.ndarray, np.ndarray]:
        centres, widths = super().place_rows(rows, space)
        if space.is_line:
            return centres, widths
        # The link is infinite at an end of the range, so estimates there are moved inside.
        low, high = rows.to_working(rows.limits)[:, 0]
        margins = np.minimum(widths, (high - low) / 2) / 2
        inside = np.clip(centres, low + margins, high - margins)
        ends = space.link(rows.to_parameters(inside + np.outer([-0.5, 0.5], margins)))
        return ends.mean(axis=0), (ends[1] - ends[0]) * widths / margins


class UniformComponents(IntegratedComponents):
    """Uniform distributions of θ, between `location` and `spread`, which here is the upper end."""

    def prior(self) -> Uniforms:
        return Uniforms(self.location, self.spread)

    def _integrand(self, rows: Likelihood | None) -> tuple[Integrand, np.ndarray]:
        integrand = Integrand(self.prior(), LINE, rows)
        landmarks = self.location + (self.spread - self.location) * _UNIFORM_LANDMARKS
        return integrand, integrand.edges(landmarks, (self.location, self.spread))

    def moved(self: _Self, effects: RowEffects) -> _Self:
        lower, upper = (_move(end, effects, self.space) for end in (self.location, self.spread))
        # One that is pushed wholly past a bound stays as a sliver inside it.
        sliver = 1e-6 * (self.spread - self.location)
        lower = np.minimum(lower, self.space.upper - sliver)
        return dataclasses.replace(self, location=lower, spread=np.maximum(upper, lower + sliver))


class NormalUniformComponents(UniformComponents):
    """Uniform distributions for the normal family, whose posteriors are truncated normals."""

    closed_form = True

    def log_marginal(self, rows: Any) -> np.ndarray:
        return self.posterior(rows).log_mass() - np.log(self.spread - self.location)

    def posterior(self, rows: Any) -> TruncatedNormals:
        return TruncatedNormals(rows.values, rows.scale, self.location, self.spread)


def _move(values: np.ndarray, effects: RowEffects, space: ParameterSpace) -> np.ndarray:
    return np.clip(space.inverse_link(effects.apply(space.link(values))), space.lower, space.upper)


# These names are in users' files, and never change.
_KINDS: dict[str, type[Components]] = {
    "atom": AtomComponents,
    "normal": NormalComponents,
    "gamma": GammaComponents,
    "beta": BetaComponents,
    "inverse gamma": InverseGammaComponents,
    "link normal": LinkNormalComponents,
    "uniform": UniformComponents,
    "normal uniform": NormalUniformComponents,
}


def kinds_for(name: str, space: ParameterSpace) -> tuple[type[Components], type[Components]]:
    """Return the kinds of smooth and of uniform components, given those that the family names."""
    if _KINDS[name] is NormalComponents:
        return NormalComponents, NormalUniformComponents
    return LinkNormalComponents if space.is_cut else _KINDS[name], UniformComponents
