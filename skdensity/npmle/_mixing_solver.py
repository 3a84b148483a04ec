"""What other packages use of the NPMLE: its solver for mixing weights, bounds and checks."""

from ._bounds.confidence import confidence_bounds
from ._data.atom_region import AtomRegion
from ._misfit import checked_rows, warn_if_ruled_out
from ._solvers.prior import PriorSolver, fit_prior, fit_weights

__all__ = [
    "AtomRegion",
    "PriorSolver",
    "checked_rows",
    "confidence_bounds",
    "fit_prior",
    "fit_weights",
    "warn_if_ruled_out",
]
