"""Densities and intensities that are a nonnegative polynomial times a base density."""

from ._density import PolyBaseDensity
from ._distribution import PolyBaseDistribution
from ._estimator import FewValuesWarning, OutsideSupportWarning
from ._intensity import PolyIntensity

__all__ = [
    "FewValuesWarning",
    "OutsideSupportWarning",
    "PolyBaseDensity",
    "PolyBaseDistribution",
    "PolyIntensity",
]
