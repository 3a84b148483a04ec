"""Estimators for scikit-learn that rest on convex optimisation.

The modules `datasets`, `shrinkage`, `metrics`, `plotting` and `exceptions` hold the rest.
"""

from . import datasets, exceptions, metrics, plotting, shrinkage
from ._bootstrap import BootstrapResult, bootstrap
from ._core.stored_state import new_instance
from ._distributions.batch import BatchDistribution
from .auto_density import AutoDensity, DensityImputer
from .empirical_bayes import EmpiricalBayes
from .ngca import SparseNGCA
from .npmle import KieferWolfowitzNPMLE
from .polynomial import PolyBaseDensity, PolyIntensity
from .regression import DensityRegressor

__version__ = "0.1.0"

__all__ = [
    "AutoDensity",
    "BatchDistribution",
    "BootstrapResult",
    "DensityImputer",
    "DensityRegressor",
    "EmpiricalBayes",
    "KieferWolfowitzNPMLE",
    "PolyBaseDensity",
    "PolyIntensity",
    "SparseNGCA",
    "__version__",
    "bootstrap",
    "datasets",
    "exceptions",
    "metrics",
    "new_instance",
    "plotting",
    "shrinkage",
]
