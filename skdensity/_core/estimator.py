"""The base of every estimator: lasting pickles, and fits that succeed whole or not at all."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator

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
