"""What lets a pickle outlast the code that wrote it: a format version, and public class names.

A pickle holds plain data (numbers, strings, arrays, lists and dicts) and public classes only. A
private class is stored through its own `to_state` and `from_state`, which spell out every key, so
that renaming a field or moving a module leaves users' files readable.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)

FORMAT_VERSION = 4
_FORMAT_KEY = "_skdensity_format"
_PUBLIC_CLASSES: dict[str, type] = {}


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
    """Make pickles name a class by its public path, so that private modules are free to move.

    The class keeps its true `__module__`, which `inspect.getsource` and editors rely on.
    """

    def register(cls: _Class) -> _Class:
        path = f"{module}.{cls.__name__}"
        _PUBLIC_CLASSES[path] = cls

        def reduce(self: Any, protocol: int) -> tuple[Any, ...]:
            usual: Any = object.__reduce_ex__(self, max(protocol, 2))
            return (new_instance, (path,), *usual[2:]) if type(self) is cls else usual

        cls.__reduce_ex__ = reduce  # type: ignore[assignment, method-assign]
        return cls

    return register


def new_instance(path: str) -> Any:
    """Return an empty object of one of our classes, for `pickle` to fill. Pickles call this.

    Parameters
    ----------
    path : str
        The public name of the class, such as "skdensity.PolyBaseDensity".

    Returns
    -------
    object
        Not yet usable.
    """
    if path not in _PUBLIC_CLASSES:
        raise ValueError(f"This release of skdensity has no class {path}. Upgrade skdensity.")
    return object.__new__(_PUBLIC_CLASSES[path])


new_instance.__module__ = "skdensity"
