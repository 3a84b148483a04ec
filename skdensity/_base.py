"""What every estimator shares: lasting pickles, and fits that succeed whole or not at all."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

from sklearn.base import BaseEstimator

_Class = TypeVar("_Class", bound=type)
_Method = TypeVar("_Method", bound=Callable[..., Any])

FORMAT_VERSION = 1
_FORMAT_KEY = "_skdensity_format"


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose pickles carry a format version."""

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), _FORMAT_KEY: FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop(_FORMAT_KEY, FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version} by a newer skdensity, "
                f"and this release reads formats up to {FORMAT_VERSION}. Upgrade skdensity."
            )
        super().__setstate__(state)


def public(module: str) -> Callable[[_Class], _Class]:
    """Make pickles name a class by its public path, so that private modules are free to move."""

    def relabel(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return relabel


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
