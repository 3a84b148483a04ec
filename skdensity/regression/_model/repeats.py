"""The chance that the target repeats a value that the trees vote for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._learners.votes import Voters
from .component import Component, Form
from .mixture import TargetMixture


def rules_of_chance(shares: np.ndarray) -> np.ndarray:
    """Return chances for the favourites by several rules, from none at all to bold ones."""
    sharpened = shares**3 / (shares**3).sum(axis=1, keepdims=True)
    confidence = np.minimum(2 * shares[:, :1], 1.0)
    return np.array([0 * shares, shares**4, shares**2, shares, confidence * sharpened])


class Repeats(NamedTuple):
    """Narrow components at the favourites, whose chances are a mixture of `rules_of_chance`."""

    voters: Voters
    rule_weights: np.ndarray
    form: Form
    """Its axis is the target itself."""
    width: float

    def added_to(self, mixture: TargetMixture, X: np.ndarray) -> TargetMixture:
        """Return the distributions with these components in them."""
        values, shares = self.voters.favourites(X)
        chances = np.tensordot(self.rule_weights, rules_of_chance(shares), 1)
        # A point mass of a mixed target takes its votes as it is.
        on_atoms = (values[:, :, None] == mixture.atoms) * chances[:, :, None]
        rest, n = 1 - chances.sum(axis=1, keepdims=True), len(X)
        narrow = [
            Component(self.form, v, np.full(n, self.width), np.empty((n, 0))) for v in values.T
        ]
        return TargetMixture(
            mixture.target,
            mixture.atoms,
            rest * mixture.masses + on_atoms.sum(axis=1),
            [*mixture.components, *narrow],
            np.hstack([rest * mixture.weights, chances - on_atoms.sum(axis=2)]),
        )

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {**self._asdict(), "voters": self.voters.to_state(), "form": self.form.to_state()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Repeats:
        """Undo `to_state`."""
        voters, form = Voters.from_state(state["voters"]), Form.from_state(state["form"])
        return cls(voters, state["rule_weights"], form, state["width"])
