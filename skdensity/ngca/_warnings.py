"""The warnings of `SparseNGCA`, as classes that a caller can filter."""

from .._core.stored_state import public


@public("skdensity.ngca")
class NoSignalWarning(UserWarning):
    """No direction of the data is significantly non-Gaussian, so the components may be noise."""


@public("skdensity.ngca")
class FewRowsWarning(UserWarning):
    """There are too few rows for the columns to tell structure from chance."""
