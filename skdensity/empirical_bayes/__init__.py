"""Empirical Bayes with a smooth prior: intervals that cover, and discoveries that hold."""

from ._distribution import SmoothDistribution
from ._estimator import EmpiricalBayes
from ._posterior import SmoothPosterior

__all__ = ["EmpiricalBayes", "SmoothDistribution", "SmoothPosterior"]
