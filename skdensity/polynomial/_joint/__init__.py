"""Joint densities of a few columns: a sum of squares times a multivariate normal."""

from skdensity.polynomial._joint._density import JointDensity
from skdensity.polynomial._joint._fit import JointFit, fit_joint

__all__ = ["JointDensity", "JointFit", "fit_joint"]
