"""The likelihood families. Each is a subclass of `Likelihood`, in a file that is imported here."""

from .base import IMPOSSIBLE, FamilySettings, Likelihood, against_rows, row_sums
from .binomial import Binomial
from .by_name import bounds_in_order, values_in_order
from .dispersion import warn_if_counts_underdispersed, warn_if_noise_overstated
from .filtering import warn_if_counts_filtered, warn_if_estimates_filtered
from .location import Location
from .lookup import find_family, is_nonnegative, rows_from_state, rows_to_state
from .noise import read_noise
from .normal import Normal
from .poisson import read_counts
from .precomputed import Precomputed
from .scale_mixture import ScaleMixture
from .student import Student
from .user_family import Family
from .vague import vague_cells
from .variance import Variance

__all__ = [
    "IMPOSSIBLE",
    "Binomial",
    "Family",
    "FamilySettings",
    "Likelihood",
    "Location",
    "Normal",
    "Precomputed",
    "ScaleMixture",
    "Student",
    "Variance",
    "against_rows",
    "bounds_in_order",
    "find_family",
    "is_nonnegative",
    "read_counts",
    "read_noise",
    "row_sums",
    "rows_from_state",
    "rows_to_state",
    "vague_cells",
    "values_in_order",
    "warn_if_counts_filtered",
    "warn_if_counts_underdispersed",
    "warn_if_estimates_filtered",
    "warn_if_noise_overstated",
]
