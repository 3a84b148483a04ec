"""What other packages use of the NPMLE: its solver for mixing weights, and its bounds."""

from ._bounds.confidence import confidence_bounds
from ._data.atom_region import AtomRegion
from ._solvers.prior import PriorSolver, fit_prior, fit_weights

__all__ = ["AtomRegion", "PriorSolver", "confidence_bounds", "fit_prior", "fit_weights"]
