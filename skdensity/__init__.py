"""Estimators for scikit-learn that rest on convex optimisation.

`skdensity.datasets`, `skdensity.shrinkage` and `skdensity.plotting` hold the rest.
"""

from . import datasets, plotting, shrinkage
from .ngca import SparseNGCA
from .npmle import KieferWolfowitzNPMLE
from .polynomial import PolyBaseDensity, PolyIntensity

__version__ = "0.1.0"

__all__ = [
    "KieferWolfowitzNPMLE",
    "PolyBaseDensity",
    "PolyIntensity",
    "SparseNGCA",
    "__version__",
    "datasets",
    "plotting",
    "shrinkage",
]
