"""The density of a whole table: columns of any numeric kind, their dependence, and gaps."""

from ._distribution import ColumnDistribution
from ._estimator import AutoDensity
from ._imputer import DensityImputer

__all__ = ["AutoDensity", "ColumnDistribution", "DensityImputer"]
