"""Classical empirical Bayes rules, with the keywords of `KieferWolfowitzNPMLE`."""

from skdensity.shrinkage._james_stein import JamesSteinShrinkage
from skdensity.shrinkage._poisson_gamma import PoissonGammaShrinkage
from skdensity.shrinkage._tweedie import TweedieShrinkage

__all__ = ["JamesSteinShrinkage", "PoissonGammaShrinkage", "TweedieShrinkage"]
