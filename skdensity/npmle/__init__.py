"""Empirical Bayes by the Kiefer-Wolfowitz nonparametric maximum likelihood estimator."""

from ._estimator import KieferWolfowitzNPMLE
from ._families import Family
from ._posterior import Posterior

__all__ = ["Family", "KieferWolfowitzNPMLE", "Posterior"]
