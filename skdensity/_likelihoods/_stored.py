"""Rows of any family as plain data, for the pickles of posteriors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ._base import Likelihood
from ._binomial import Binomial
from ._correlated import CorrelatedNormal
from ._normal import Normal
from ._poisson import Poisson
from ._precomputed import Precomputed
from ._student import Student
from ._user_family import UserLikelihood
from ._variance import Variance

# These names are in users' files, and never change.
_BY_STORED_NAME: dict[str, type[Likelihood]] = {
    "normal": Normal,
    "correlated normal": CorrelatedNormal,
    "t": Student,
    "poisson": Poisson,
    "binomial": Binomial,
    "variance": Variance,
    "precomputed": Precomputed,
    "user": UserLikelihood,
}


def rows_to_state(rows: Likelihood) -> dict[str, Any]:
    """Return the name of the rows' kind, and their arrays."""
    names = {kind: name for name, kind in _BY_STORED_NAME.items()}
    return {"kind": names[type(rows)], **rows.to_state()}


def rows_from_state(state: Mapping[str, Any]) -> Likelihood:
    """Undo `rows_to_state`."""
    return _BY_STORED_NAME[state["kind"]].from_state(state)
