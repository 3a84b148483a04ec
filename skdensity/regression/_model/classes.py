"""The chances of a target's classes, given the inputs.

Each learner estimates every class's share. The log chance of a class is its intercept plus a
nonnegative combination of terms in those estimates, with the same coefficients for all classes. So
learners that agree sharpen each other, and a pair that never occurs gets next to no chance.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..._core.runtime import row_chunks
from .._features import Inputs
from .._learners.additive import AdditiveModel
from .._learners.shares import ShareForest, sparse_from_state, sparse_to_state


class Classes(NamedTuple):
    """Each class's share of all the rows and its normal score, and the commonest classes."""

    margin: np.ndarray
    scores: np.ndarray
    commonest: np.ndarray
    """The additive model's outputs are the score, and then an indicator of each of these."""

    def terms(self, trend: np.ndarray, shares: list[np.ndarray]) -> np.ndarray:
        """Return terms (n_terms, n_rows, n_classes), from the additive model and other shares."""
        margin, linear = self.margin, np.tile(self.margin, (len(trend), 1))
        linear[:, self.commonest] = trend[:, 1:]
        if len(self.commonest) == len(margin) - 1:
            linear += (1 - linear.sum(axis=1, keepdims=True)) * self._is_rarest
        # The first two are the log odds of linear discriminant analysis, and of ordered classes.
        terms = [((linear - margin) / margin).clip(-8, 8), trend[:, :1] * self.scores]
        terms += [linear - margin, np.log(np.maximum(linear / margin, 0.0) + 0.1)]
        for each in shares:
            terms += [np.log(each / margin + floor) for floor in (0.03, 0.5)]
            terms += [each - margin, (each @ self.scores)[:, None] * self.scores]
        return np.array(terms)

    @property
    def _is_rarest(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self.margin)), self.commonest)


class ClassLearners(NamedTuple):
    """An additive model, forests, and the shares for each value of a label that has many."""

    additive: AdditiveModel
    forests: list[ShareForest]
    tables: list[Any]

    def predict(self, inputs: Inputs) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the arguments of `Classes.terms`."""
        trend = self.additive.predict(inputs)
        X = np.hstack([inputs.tempered, trend[:, :1]], dtype=np.float32)
        shares = [forest.predict(X) for forest in self.forests]
        for table, codes in zip(self.tables, inputs.codes.T, strict=True):
            shares.append(table[np.where(codes < table.shape[0], codes, 0)].toarray())
        return trend, shares

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {
            "additive": self.additive.to_state(),
            "forests": [forest.to_state() for forest in self.forests],
            "tables": [sparse_to_state(table) for table in self.tables],
        }

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ClassLearners:
        """Undo `to_state`."""
        return cls(
            AdditiveModel.from_state(state["additive"]),
            [ShareForest.from_state(forest) for forest in state["forests"]],
            [sparse_from_state(table) for table in state["tables"]],
        )


class ClassModel(NamedTuple):
    """Without `learners`, every row has the classes' own shares."""

    classes: Classes
    learners: ClassLearners | None
    coefficients: np.ndarray
    intercepts: np.ndarray

    def chances(self, inputs: Inputs) -> np.ndarray:
        """Return the chances, of shape (n_rows, n_classes)."""
        result = np.tile(self.classes.margin, (len(inputs.codes), 1))
        if self.learners is not None:
            for rows in row_chunks(len(result), result.shape[1], 2**16):
                terms = self.classes.terms(*self.learners.predict(inputs.take(rows)))
                logs = np.tensordot(self.coefficients, terms, 1) + self.intercepts
                result[rows] = softmax(logs, axis=1)
        return result

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        learners = self.learners and self.learners.to_state()
        return {**self._asdict(), "classes": self.classes._asdict(), "learners": learners}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> ClassModel:
        """Undo `to_state`."""
        learners = state["learners"] and ClassLearners.from_state(state["learners"])
        return cls(**{**state, "classes": Classes(**state["classes"]), "learners": learners})
