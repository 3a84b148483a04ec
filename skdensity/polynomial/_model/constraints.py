"""What the user has fixed of one column's density: its base's parameters, support and shape."""

from __future__ import annotations

import math
from dataclasses import dataclass

# How many of the density and its slope vanish at a finite end.
BOUNDARY_ORDERS = {"free": 0, "zero": 1, "flat": 2}


class UnsuitableError(ValueError):
    """A base does not suit these constraints or data. `base="auto"` passes it over."""


@dataclass(frozen=True)
class DensityConstraints:
    """The fixed parts of a model, in the data's units. `None` stands for "not given"."""

    loc: float | None = None
    scale: float | None = None
    start: float | None = None
    end: float | None = None
    shape: str | None = None
    mode: float | None = None
    symmetric: bool = False
    boundary: str = "free"

    @property
    def vanishing_order(self) -> int:
        """The order of the density's zero at each finite end."""
        return BOUNDARY_ORDERS[self.boundary]

    @property
    def is_bounded(self) -> bool:
        """Whether both ends of the support are given and finite."""
        return all(end is not None and math.isfinite(end) for end in (self.start, self.end))

    def restrictions(self) -> tuple[str, ...]:
        """List the settings, beside the support, that rule out some densities."""
        names = ("shape", "mode", "symmetric", "boundary", "loc", "scale")
        given = [name for name in names if getattr(self, name) != getattr(type(self), name)]
        return tuple(f"{name}={getattr(self, name)!r}" for name in given)

    @property
    def base_mode(self) -> float | None:
        """The mode that the base itself must have, or None if the polynomial places the mode."""
        return self.mode if self.symmetric or self.shape is None else None
