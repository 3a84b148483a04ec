"""The base of every estimator: lasting pickles, and fits that succeed whole or not at all."""

from __future__ import annotations

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from .stored_state import with_version, without_version

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose pickles carry a format version."""

    def __getstate__(self) -> dict[str, Any]:
        return with_version(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A parameter that is newer than the pickle gets its default, which keeps the old meaning.
        parameters = inspect.signature(type(self).__init__).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__({**defaults, **without_version(state, self)})

    def _kept_in_refits(self) -> dict[str, Any]:
        """Return the parameters that make a refit keep this fit's types, support or dimension."""
        return {}

    def _fit_for_refits(self, **arguments: Any) -> Callable[[np.random.Generator], Any]:
        """Fit, and return what makes the unfitted copy that `bootstrap` fits to a half."""
        self.fit(**arguments)
        return functools.partial(seeded_copy, clone(self).set_params(**self._kept_in_refits()))


def seeded_copy(estimator: BaseEstimator, rng: np.random.Generator) -> Any:
    """Return an unfitted copy with a seed of its own, and without a progress bar or jobs."""
    changes = {"random_state": int(rng.integers(2**31)), "verbose": 0, "n_jobs": None}
    fresh = copy.deepcopy(estimator)
    vars(fresh).update({name: changes[name] for name in changes.keys() & vars(fresh)})
    return fresh


def atomic_fit(fit: _Method) -> _Method:
    """Make a fitting method replace the whole fitted state, or leave it as it was.

    The fitted state is every attribute that ends in one underscore, private ones included. It is
    removed before the fit, so that nothing stale outlives a change of parameters, and is put
    back if the fit raises or is interrupted.
    """

    @functools.wraps(fit)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            for name in before:
                if name.endswith("_") and not name.endswith("__"):
                    delattr(self, name)
            return fit(self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    return cast(_Method, wrapper)
