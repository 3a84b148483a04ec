"""How a fit hands the models that it found to its refits, so that they need no search."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.estimator import Estimator

Start = Callable[[np.random.Generator], Any]
"""Draws what one refit of one column starts from."""


class WarmStarted(Estimator):
    """An estimator whose `fit` calls `_take_starts`, and then `_offer_starts`.

    Both use attributes that only `bootstrap` sets, and remove them, so no pickle holds them.
    """

    def _fit_for_refits(self, **arguments: Any) -> Callable[[np.random.Generator], Any]:
        self._offered: list[Start] = []
        starts = self._offered
        return functools.partial(_started, super()._fit_for_refits(**arguments), starts)

    def _take_starts(self) -> list[Any] | None:
        """Return each column's start, if this is a refit."""
        return self.__dict__.pop("_starts", None)

    def _offer_starts(self, starts: list[Any]) -> None:
        self.__dict__.pop("_offered", []).extend(starts)


def _started(
    prepare: Callable[[np.random.Generator], Any], starts: list[Start], rng: np.random.Generator
) -> Any:
    refit = prepare(rng)
    refit._starts = [start(rng) for start in starts]
    return refit


def drawn_from(models: list[Any], weights: np.ndarray) -> Start:
    """Return the start that draws one of the models, with a chance in proportion to its weight."""
    return functools.partial(_draw, models, weights / weights.sum())


def _draw(models: list[Any], chances: np.ndarray, rng: np.random.Generator) -> Any:
    return models[rng.choice(len(models), p=chances)]
