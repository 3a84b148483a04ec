"""Empirical Bayes by the Kiefer-Wolfowitz nonparametric maximum likelihood estimator."""

from .._likelihoods import Family
from ._distribution import AtomicDistribution
from ._estimator import KieferWolfowitzNPMLE
from ._posterior import Posterior

__all__ = ["AtomicDistribution", "Family", "KieferWolfowitzNPMLE", "Posterior"]
