"""Plots of fitted estimators, as scikit-learn Display classes.

Each class computes its numbers in `from_estimator`, keeps them as attributes, and draws them in
`plot`. Only drawing needs matplotlib.
"""

from ._bands import PredictionBandsDisplay
from ._calibration import QuantileCalibrationDisplay
from ._density import DensityDisplay
from ._discoveries import DiscoveriesDisplay
from ._gradient import GradientFunctionDisplay
from ._intensity import IntensityDisplay
from ._ngca import ComponentsDisplay, NonGaussianityDisplay
from ._null import NullDisplay
from ._prior import MixingDistributionDisplay
from ._ranking import RankingDisplay
from ._selection import CriterionDisplay
from ._sharing import SharingDisplay
from ._shrinkage import ShrinkageDisplay
from ._smooth_prior import PriorDisplay
from ._survival import SurvivalDisplay
from ._synthetic import SyntheticRowsDisplay

__all__ = [
    "ComponentsDisplay",
    "CriterionDisplay",
    "DensityDisplay",
    "DiscoveriesDisplay",
    "GradientFunctionDisplay",
    "IntensityDisplay",
    "MixingDistributionDisplay",
    "NonGaussianityDisplay",
    "NullDisplay",
    "PredictionBandsDisplay",
    "PriorDisplay",
    "QuantileCalibrationDisplay",
    "RankingDisplay",
    "SharingDisplay",
    "ShrinkageDisplay",
    "SurvivalDisplay",
    "SyntheticRowsDisplay",
]
