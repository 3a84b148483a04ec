"""Scores of predicted distributions, and scorers for `scoring=` in scikit-learn's searches."""

from ._crps import crps
from ._scorers import DistributionScorer, log_likelihood_scorer, neg_crps_scorer

__all__ = ["DistributionScorer", "crps", "log_likelihood_scorer", "neg_crps_scorer"]
