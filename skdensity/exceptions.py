"""Every warning class of the library. A fit that stops short raises scikit-learn's own."""

from sklearn.exceptions import ConvergenceWarning

__all__ = [
    "BootstrapWarning",
    "ColumnTypeWarning",
    "ConvergenceWarning",
    "DegenerateColumnWarning",
    "ExtrapolationWarning",
    "FewRowsWarning",
    "FewValuesWarning",
    "MisfitWarning",
    "NarrowPosteriorWarning",
    "NoSignalWarning",
    "OutsideSupportWarning",
    "TruncationWarning",
]


class MisfitWarning(UserWarning):
    """The fit is the best of its model, but the model does not suit the data."""


class NarrowPosteriorWarning(UserWarning):
    """The fitted prior is a few points, so intervals are too short and sign rates too small."""


class OutsideSupportWarning(UserWarning):
    """A row scores -inf because it lies outside a support that was estimated from other rows."""


class TruncationWarning(UserWarning):
    """No row could be seen in some range, so the mass there rests on the model alone."""


class BootstrapWarning(UserWarning):
    """Some refits, or a statistic of them, failed, or they are too few for an interval's level."""


class FewValuesWarning(UserWarning):
    """The degree that was asked for is high enough to put a spike on each distinct value."""


class NoSignalWarning(UserWarning):
    """No direction of the data is significantly non-Gaussian, so the components may be noise."""


class FewRowsWarning(UserWarning):
    """There are too few rows for the columns to tell structure from chance."""


class ColumnTypeWarning(UserWarning):
    """A column's detected type is a close call, so a fold of the same rows may get another."""


class DegenerateColumnWarning(UserWarning):
    """A column is an identifier, is nearly all missing, or is a linear function of others."""


class ExtrapolationWarning(UserWarning):
    """A row is unlike any in training: it has a new label, a new gap, or a number far outside."""
