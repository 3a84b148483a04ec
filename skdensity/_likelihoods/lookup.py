"""Families by name: for the estimators' parameter `family`, and for the rows in a pickle."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .base import BY_NAME, Likelihood
from .user_family import Family, UserLikelihood


def find_family(family: Any, keywords: Iterable[str]) -> type[Likelihood]:
    """Return the class for the parameter `family`, which must use all of `keywords`."""
    names = sorted(name for name, kind in BY_NAME.items() if kind.selectable)
    if isinstance(family, str) and family in names:
        found, used = BY_NAME[family], BY_NAME[family].keywords
    elif isinstance(family, Family) and not isinstance(family, type):
        found = UserLikelihood
        used = tuple(name for name in found.keywords if name in getattr(family, "keywords", ()))
    else:
        raise ValueError(
            f"family must be one of {', '.join(map(repr, names))}, or an instance of a class "
            f"with the methods logpdf and estimate (see skdensity.npmle.Family); got {family!r}."
        )
    for name in keywords:
        if name not in used:
            takes = f"It takes {' or '.join(used)}" if used else "It takes no per-row keyword"
            raise ValueError(
                f"family={family!r} does not use the keyword `{name}`. {takes}: drop `{name}`, or "
                "choose another family."
            )
    return found


def is_nonnegative(family: Any) -> bool:
    """Return whether the parameter `family`, which may be invalid, refuses negative values."""
    return isinstance(family, str) and BY_NAME.get(family, Likelihood).nonnegative


def rows_to_state(rows: Likelihood) -> dict[str, Any]:
    """Return the name of the rows' family, and their arrays."""
    return {"kind": rows.name, **rows.to_state()}


def rows_from_state(state: Mapping[str, Any]) -> Likelihood:
    """Undo `rows_to_state`."""
    return BY_NAME[state["kind"]].from_state(state)
