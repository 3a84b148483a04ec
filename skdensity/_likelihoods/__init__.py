"""The likelihood families. Each is a subclass of `Likelihood`, in a file that is imported here."""

from .base import IMPOSSIBLE, FamilySettings, Likelihood, against_rows, row_sums
from .binomial import Binomial
from .dispersion import warn_if_counts_underdispersed, warn_if_noise_overstated
from .lookup import find_family, is_nonnegative, rows_from_state, rows_to_state
from .noise import read_noise
from .normal import Normal
from .poisson import read_counts
from .precomputed import Precomputed
from .student import Student
from .user_family import Family
from .variance import Variance

__all__ = [
    "IMPOSSIBLE",
    "Binomial",
    "Family",
    "FamilySettings",
    "Likelihood",
    "Normal",
    "Precomputed",
    "Student",
    "Variance",
    "against_rows",
    "find_family",
    "is_nonnegative",
    "read_counts",
    "read_noise",
    "row_sums",
    "rows_from_state",
    "rows_to_state",
    "warn_if_counts_underdispersed",
    "warn_if_noise_overstated",
]
