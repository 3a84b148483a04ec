"""Classical empirical Bayes rules, with the keywords of `KieferWolfowitzNPMLE`."""

from ._james_stein import JamesSteinShrinkage
from ._poisson_gamma import PoissonGammaShrinkage
from ._posterior import ConjugatePosterior
from ._tweedie import TweedieShrinkage

__all__ = ["ConjugatePosterior", "JamesSteinShrinkage", "PoissonGammaShrinkage", "TweedieShrinkage"]
