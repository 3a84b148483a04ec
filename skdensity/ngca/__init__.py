"""Sparse non-Gaussian component analysis."""

from ..exceptions import FewRowsWarning, NoSignalWarning
from ._estimator import SparseNGCA

__all__ = ["FewRowsWarning", "NoSignalWarning", "SparseNGCA"]
