"""The distribution of a target, given the other columns."""

from ._estimator import DensityRegressor

__all__ = ["DensityRegressor"]
