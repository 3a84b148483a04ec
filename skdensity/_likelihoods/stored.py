"""Rows of any family as plain data, for the pickles of posteriors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .base import Likelihood
from .binomial import Binomial
from .correlated import CorrelatedNormal
from .normal import Normal
from .poisson import Poisson
from .precomputed import Precomputed
from .student import Student
from .user_family import UserLikelihood
from .variance import Variance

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
