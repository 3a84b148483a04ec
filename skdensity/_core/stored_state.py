"""What lets a pickle outlast the code that wrote it: a format version, and public class names.

A pickle holds plain data (numbers, strings, arrays, lists and dicts) and public classes only. A
private class is stored through its own `to_state` and `from_state`, which spell out every key, so
that renaming a field or moving a module leaves users' files readable.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)

FORMAT_VERSION = 2
_FORMAT_KEY = "_skdensity_format"


def with_version(state: Mapping[str, Any]) -> dict[str, Any]:
    """Return `state`, marked with the format that this release writes."""
    return {**state, _FORMAT_KEY: FORMAT_VERSION}


def without_version(state: Mapping[str, Any], owner: object) -> dict[str, Any]:
    """Return the stored `state` of `owner` without its mark, unless a newer release wrote it."""
    bare = dict(state)
    version = bare.pop(_FORMAT_KEY, 1)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was stored in format {version} by a newer skdensity, "
            f"and this release reads formats up to {FORMAT_VERSION}. Upgrade skdensity."
        )
    return bare


def public(module: str) -> Callable[[_Class], _Class]:
    """Make pickles name a class by its public path, so that private modules are free to move."""

    def relabel(cls: _Class) -> _Class:
        cls.__module__ = module
        return cls

    return relabel
