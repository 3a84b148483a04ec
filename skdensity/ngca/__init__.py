"""Sparse non-Gaussian component analysis."""

from ._estimator import SparseNGCA
from ._warnings import FewRowsWarning, NoSignalWarning

__all__ = ["FewRowsWarning", "NoSignalWarning", "SparseNGCA"]
