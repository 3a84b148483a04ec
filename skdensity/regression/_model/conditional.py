"""The fitted model: from the inputs of some rows to the distribution of their targets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..._columns.score_map import ScoreMap
from .._features import Inputs
from .._learners.boosting import BoostedTrees
from .._learners.ensemble import Ensemble
from .axis import Axis
from .component import Component, Form
from .mixture import TargetMixture
from .repeats import Repeats
from .target import Target


class Terms(NamedTuple):
    """Regressors from the columns of an array: each is clipped to a range, and standardised."""

    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    means: np.ndarray
    units: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return 1 and the regressors."""
        clipped = values[:, self.columns].clip(self.low, self.high)
        return np.c_[np.ones(len(values)), (clipped - self.means) / self.units]


class LocationScale(NamedTuple):
    """μ is a spline in a blend of the predictions, and log σ is linear in `signs_of_spread`."""

    blend: np.ndarray
    location_terms: Terms
    location: np.ndarray
    scale_terms: Terms
    log_scale: np.ndarray
    log_scale_range: tuple[float, float]

    def predict(
        self, predictions: np.ndarray, spreads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return μ and σ, from the predictions of the target and of the size of its residual."""
        signs = signs_of_spread(predictions, self.blend, spreads)
        log_scale = (self.scale_terms.of(signs) @ self.log_scale).clip(*self.log_scale_range)
        return self.location_terms.of(signs) @ self.location, np.exp(log_scale)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        terms = {key: getattr(self, key)._asdict() for key in ("location_terms", "scale_terms")}
        return {**self._asdict(), **terms}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> LocationScale:
        """Undo `to_state`."""
        terms = {key: Terms(**state[key]) for key in ("location_terms", "scale_terms")}
        return cls(**{**state, **terms})


def signs_of_spread(predictions: np.ndarray, blend: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Return the blend, and the logarithms of the learners' disagreement and of `spreads`."""
    disagreement = np.log(predictions.std(axis=1) + 1e-12)
    return np.c_[
        blend[0] + predictions @ blend[1:], disagreement, np.log(np.maximum(spreads, 0.05))
    ]


class TargetCandidate(NamedTuple):
    """A member of the stack. Without `placement` it is the target's own distribution."""

    weight: float
    form: Form
    output: int
    """Which of the learners' outputs is on its axis."""
    placement: LocationScale | None
    shape: BoostedTrees | None

    def component(self, inputs: Inputs, predictions: np.ndarray, spreads: np.ndarray) -> Component:
        """Return its distribution in each row. The arrays have an output on their last axis."""
        n = len(inputs.tempered)
        shape = self.shape.predict(inputs.tempered) if self.shape else np.empty((n, 0))
        if self.placement is None:
            return Component(self.form, np.zeros(n), np.ones(n), shape)
        own = predictions[:, :, self.output], spreads[:, :, self.output]
        return placed(self.form, *self.placement.predict(*own), shape)

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        parts = {key: getattr(self, key) for key in ("form", "placement", "shape")}
        return {**self._asdict(), **{key: part and part.to_state() for key, part in parts.items()}}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> TargetCandidate:
        """Undo `to_state`."""
        return cls(
            state["weight"],
            Form.from_state(state["form"]),
            state["output"],
            state["placement"] and LocationScale.from_state(state["placement"]),
            state["shape"] and BoostedTrees.from_state(state["shape"]),
        )


def placed(form: Form, location: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> Component:
    """Return a component whose location is within any limits at which it is truncated."""
    if form.truncated:
        location = location.clip(*form.axis.forward(np.array(form.limits))[0])
    return Component(form, location, scale, shape)


class Gate(NamedTuple):
    """The chances of the `atoms`, and last of any other value, by logistic regression."""

    atoms: np.ndarray
    learners: Ensemble | None
    blends: np.ndarray
    """An intercept and a weight for each prediction, in a column for each output: whether the
    target is each of the commonest atoms, and last its normal score."""
    terms: Terms
    coefficients: np.ndarray

    def predict(self, inputs: Inputs, given: np.ndarray) -> np.ndarray:
        """Return the chances. `given` holds the normal scores of the user's predictions."""
        predictions = _predict(self.learners, inputs, 0)
        signs = signs_of_atoms(predictions, self.blends, given)
        return np.asarray(softmax(self.terms.of(signs) @ self.coefficients, axis=1))

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        learners = self.learners and self.learners.to_state()
        return {**self._asdict(), "learners": learners, "terms": self.terms._asdict()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Gate:
        """Undo `to_state`."""
        learners = state["learners"] and Ensemble.from_state(state["learners"])
        return cls(**{**state, "learners": learners, "terms": Terms(**state["terms"])})


def signs_of_atoms(predictions: np.ndarray, blends: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return the blended predictions, the log odds of those that are chances, and `given`."""
    blended = blends[0] + np.einsum("ijk,jk->ik", predictions, blends[1:])
    chances = blended[:, :-1].clip(0.01, 0.99)
    return np.c_[blended, np.log(chances / (1 - chances)), given]


class Part(NamedTuple):
    """Candidates that share their learners. If `gated`, they describe what is not an atom."""

    gated: bool
    learners: Ensemble | None
    """None if the user's regressors stand in for them."""
    spread_learners: Ensemble | None
    candidates: list[TargetCandidate]

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "gated": self.gated,
            "learners": self.learners and self.learners.to_state(),
            "spread_learners": self.spread_learners and self.spread_learners.to_state(),
            "candidates": [candidate.to_state() for candidate in self.candidates],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> Part:
        """Undo `to_state`."""
        return cls(
            state["gated"],
            state["learners"] and Ensemble.from_state(state["learners"]),
            state["spread_learners"] and Ensemble.from_state(state["spread_learners"]),
            [TargetCandidate.from_state(candidate) for candidate in state["candidates"]],
        )


class ConditionalModel(NamedTuple):
    """The stack. The first of the `axes` is the target's normal score."""

    target: Target
    axes: list[Axis]
    gate: Gate | None
    parts: list[Part]
    repeats: Repeats | None

    @property
    def uses_own_learners(self) -> bool:
        """Whether learners of ours place the density."""
        return any(part.learners for part in self.parts)

    def distribution(self, inputs: Inputs, given: np.ndarray) -> TargetMixture:
        """Return each row's distribution. `given` holds the user's predictions."""
        n, components, weights = len(given), [], [np.empty((len(given), 0))]
        if not self.parts:
            return TargetMixture(
                self.target, self.target.column.atoms, np.ones((n, 1)), [], weights[0]
            )
        theirs = on_axes(given, self.axes, self.target)
        chances = self.gate.predict(inputs, theirs[:, :, 0]) if self.gate else np.ones((n, 1))
        for part in self.parts:
            predictions = part.learners.predict(inputs) if part.learners else theirs
            spreads = _predict(part.spread_learners, inputs, len(self.axes))
            for candidate in part.candidates:
                components.append(candidate.component(inputs, predictions, spreads))
                weights.append(
                    candidate.weight * (chances[:, -1:] if part.gated else np.ones((n, 1)))
                )
        gated = sum(each.weight for part in self.parts if part.gated for each in part.candidates)
        atoms = self.gate.atoms if self.gate else np.empty(0)
        mixture = TargetMixture(
            self.target, atoms, gated * chances[:, :-1], components, np.hstack(weights)
        )
        return self.repeats.added_to(mixture, inputs.tempered) if self.repeats else mixture

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "target": self.target.to_state(),
            "axes": [axis.spline.to_state() for axis in self.axes],
            "gate": self.gate and self.gate.to_state(),
            "parts": [part.to_state() for part in self.parts],
            "repeats": self.repeats and self.repeats.to_state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ConditionalModel:
        """Undo `to_state`."""
        return cls(
            Target.from_state(state["target"]),
            [Axis(ScoreMap.from_state(axis)) for axis in state["axes"]],
            state["gate"] and Gate.from_state(state["gate"]),
            [Part.from_state(part) for part in state["parts"]],
            state["repeats"] and Repeats.from_state(state["repeats"]),
        )


def on_axes(given: np.ndarray, axes: list[Axis], target: Target) -> np.ndarray:
    """Return the user's predictions on each axis, of shape (n_rows, n_regressors, n_axes).

    A curved axis is steep at a limit of the target, so there they stay within its bulk.
    """
    bulk = np.where(np.isfinite([target.low, target.high]), target.column.bulk, [-np.inf, np.inf])
    each = [
        axis.forward((given if axis.is_straight else given.clip(*bulk)).ravel())[0] for axis in axes
    ]
    return np.transpose(each).reshape(*given.shape, len(axes))


def _predict(learners: Ensemble | None, inputs: Inputs, n_outputs: int) -> np.ndarray:
    return learners.predict(inputs) if learners else np.empty((len(inputs.tempered), 0, n_outputs))
