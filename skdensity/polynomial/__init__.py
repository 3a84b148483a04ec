"""Densities and intensities that are a nonnegative polynomial times a base density."""

from ..exceptions import FewValuesWarning, OutsideSupportWarning
from ._densities.scipy_distribution import PolyBaseDistribution
from ._density_estimator import PolyBaseDensity
from ._intensity_estimator import PolyIntensity

__all__ = [
    "FewValuesWarning",
    "OutsideSupportWarning",
    "PolyBaseDensity",
    "PolyBaseDistribution",
    "PolyIntensity",
]
