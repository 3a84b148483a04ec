"""The likelihood families.

A new one is a subclass of `Likelihood`, a line in `_BY_NAME`, and a line in `stored.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .base import IMPOSSIBLE, FamilySettings, Likelihood, against_rows, row_sums
from .binomial import Binomial
from .dispersion import warn_if_counts_underdispersed, warn_if_noise_overstated
from .noise import read_noise
from .normal import Normal
from .poisson import Poisson, read_counts
from .precomputed import Precomputed
from .stored import rows_from_state, rows_to_state
from .student import Student
from .user_family import Family, UserLikelihood
from .variance import Variance

__all__ = [
    "IMPOSSIBLE",
    "Family",
    "FamilySettings",
    "Likelihood",
    "Normal",
    "Precomputed",
    "against_rows",
    "find_family",
    "read_counts",
    "read_noise",
    "row_sums",
    "rows_from_state",
    "rows_to_state",
    "warn_if_counts_underdispersed",
    "warn_if_noise_overstated",
]

_BY_NAME: dict[str, type[Likelihood]] = {
    "normal": Normal,
    "poisson": Poisson,
    "binomial": Binomial,
    "t": Student,
    "variance": Variance,
    "precomputed": Precomputed,
}


def find_family(family: Any, keywords: Iterable[str]) -> type[Likelihood]:
    """Return the class for the parameter `family`, which must use all of `keywords`."""
    if isinstance(family, str) and family in _BY_NAME:
        found, used = _BY_NAME[family], _BY_NAME[family].keywords
    elif isinstance(family, Family) and not isinstance(family, type):
        found = UserLikelihood
        used = tuple(
            name for name in UserLikelihood.keywords if name in getattr(family, "keywords", ())
        )
    else:
        raise ValueError(
            f"family must be one of {', '.join(map(repr, _BY_NAME))}, or an instance of a class "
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
