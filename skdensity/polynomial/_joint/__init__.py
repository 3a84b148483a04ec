"""Joint densities of a few columns: a sum of squares times a multivariate normal."""

from ._density import JointDensity
from ._fit import JointFit, fit_joint

__all__ = ["JointDensity", "JointFit", "fit_joint"]
