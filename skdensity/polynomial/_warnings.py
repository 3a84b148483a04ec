"""The warning classes of the polynomial estimators."""

from __future__ import annotations

from .._core.stored_state import public


@public("skdensity.polynomial")
class OutsideSupportWarning(UserWarning):
    """A row scores -inf because it lies outside a support that was estimated from other rows."""


@public("skdensity.polynomial")
class FewValuesWarning(UserWarning):
    """The degree that was asked for is high enough to put a spike on each distinct value."""
