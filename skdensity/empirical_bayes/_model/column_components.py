"""All the components of one column's prior, and what they make of missing and exact cells."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from ..._distributions.closed_forms import Distributions, PointMasses
from ..._distributions.marginals import Marginals
from ..._likelihoods import Likelihood
from .components import AtomComponents, Components, RowEffects
from .measurements import Measurements
from .side_information import SideInformation
from .space import ParameterSpace


def log_marginals_of(components: Components, column: Measurements) -> np.ndarray:
    """Return the log-likelihood of each cell under each component, of shape (k, n)."""
    missing, exact = column.missing[0], column.exact[0]
    if not len(components) or missing.all():
        return np.zeros((len(components), len(column)))
    if column.rows.alternatives():
        terms = _alternative_logs(components, column.rows)
        top = terms.max(axis=0)
        logs = top + np.log(np.exp(np.maximum(terms - top, -600.0)).sum(axis=0))
    else:
        logs = components.log_marginal(column.rows)
    if exact.any():
        logs = np.where(exact, components.log_density(column.rows.centre), logs)
    return np.where(missing, 0.0, logs) if missing.any() else logs


def _alternative_logs(components: Components, rows: Likelihood) -> np.ndarray:
    """Return the log of each alternative's weight times its marginal likelihood, as (q, k, n)."""
    terms = [chance + components.log_marginal(simple) for chance, simple in rows.alternatives()]
    return np.maximum(terms, -1e300)


def _posteriors_of(
    components: Components, rows: Likelihood, shares: np.ndarray
) -> list[tuple[np.ndarray, Distributions]]:
    alternatives = rows.alternatives()
    if not alternatives or isinstance(components, AtomComponents):
        return [(shares, components.posterior(rows))]
    chances = softmax(_alternative_logs(components, rows), axis=0)
    pairs = zip(chances, alternatives, strict=True)
    return [(shares * chance, components.posterior(simple)) for chance, (_, simple) in pairs]


@dataclasses.dataclass(eq=False)
class ColumnComponents:
    """A point mass at `null`, if that is given, and then the components of each of `groups`.

    Side information moves every component but the null.
    """

    space: ParameterSpace
    groups: Sequence[Components]
    null: float | None = None
    side: SideInformation | None = None

    def __len__(self) -> int:
        return (self.null is not None) + sum(map(len, self.groups))

    def effects(self, column: Measurements) -> RowEffects | None:
        return None if self.side is None else self.side.effects(column)

    def _groups(self, effects: RowEffects | None) -> list[Components]:
        null = [] if self.null is None else [AtomComponents.on(self.null, self.space)]
        groups = (group for group in self.groups if len(group))
        return [*null, *(group if effects is None else group.moved(effects) for group in groups)]

    def log_marginals(self, column: Measurements, effects: RowEffects | None = None) -> np.ndarray:
        """Return the log-likelihood of each cell under each component, of shape (m, n).

        `effects` stand in for those of `side`.
        """
        groups = self._groups(effects or self.effects(column))
        logs = np.concatenate([log_marginals_of(group, column) for group in groups])
        logs[int(self.null is not None) :, self.exactly_null(column)] = -np.inf
        return logs

    def exactly_null(self, column: Measurements) -> np.ndarray:
        """Return the exact cells at the null, to which no density gives any probability."""
        if self.null is None or not column.exact.any():
            return np.zeros(len(column), dtype=bool)
        return column.exact[0] & (column.rows.centre[0] == self.null)

    def posterior_parts(
        self, column: Measurements, shares: np.ndarray
    ) -> list[tuple[np.ndarray, Distributions]]:
        """Return the parts of each cell's posterior, given the components' probabilities (m, n)."""
        missing, exact = column.missing[0], column.exact[0]
        noisy, parts = ~(missing | exact), []
        for group, share in self._split(self._groups(self.effects(column)), shares):
            if noisy.any():
                parts += _posteriors_of(group, column.rows, share * noisy)
            if missing.any():
                parts.append((share * missing, group.prior()))
        if exact.any():
            parts.append((shares.sum(axis=0)[None] * exact, PointMasses(column.rows.centre)))
        return parts

    def prior_parts(
        self, shares: np.ndarray, effects: RowEffects | None
    ) -> list[tuple[np.ndarray, Distributions]]:
        """Return the parts of the priors of rows with these effects, or of an average row."""
        pairs = self._split(self._groups(effects), shares)
        return [(share, group.prior()) for group, share in pairs]

    def marginals(self, parts: Sequence[tuple[np.ndarray, Distributions]]) -> Marginals:
        return Marginals(parts, (self.space.lower, self.space.upper))

    @staticmethod
    def _split(groups: list[Components], shares: np.ndarray) -> list[tuple[Components, np.ndarray]]:
        starts = np.cumsum([len(group) for group in groups])[:-1]
        return list(zip(groups, np.split(shares, starts), strict=True)) if groups else []

    def select(self, kept: np.ndarray) -> ColumnComponents:
        """Return the components in the mask `kept`, which must include the null."""
        masks = self._split(list(self.groups), kept[int(self.null is not None) :])
        groups = [group.select(mask) for group, mask in masks if mask.any()]
        return dataclasses.replace(self, groups=groups)

    def to_state(self) -> dict[str, Any]:
        return {
            "space": [float(end) for end in self.space],
            "groups": [group.to_state() for group in self.groups],
            "null": self.null,
            "side": None if self.side is None else self.side.to_state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ColumnComponents:
        space = ParameterSpace(*state["space"])
        groups = [Components.from_state(group, space) for group in state["groups"]]
        side = None if state["side"] is None else SideInformation.from_state(state["side"])
        return cls(space, groups, state["null"], side)
