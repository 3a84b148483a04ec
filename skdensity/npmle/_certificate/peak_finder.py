"""The peaks of the mean likelihood ratio S and the gap: by proof if possible, else by search."""

from __future__ import annotations

import dataclasses

import numpy as np

from .._data.sample import ArrangedSample
from .gauss_transform import GaussTransform
from .gradient_function import DiscreteMixture, RatioPeaks
from .interval_bound import bound_mean_ratio
from .peak_search import PeakSearch, peaks_without_atoms

__all__ = ["PeakFinder", "peaks_without_atoms"]


class PeakFinder:
    """The best available way to find the peaks of S in the whole box.

    That is the proven bound in one dimension, and otherwise a search. A quick search that finds no
    violation is checked by a thorough one, unless `certifies` is False, as it is on a summary.
    """

    def __init__(
        self,
        sample: ArrangedSample,
        tol: float,
        earlier_peaks: np.ndarray | None = None,
        certifies: bool = True,
    ) -> None:
        self._sample, self._tol, self._certifies = sample, tol, certifies
        self._transform = GaussTransform.if_smaller(sample)
        searched = sample if self._transform is None else self._transform.sample
        self.search = PeakSearch(searched, tol, earlier_peaks)

    def __call__(self, mixture: DiscreteMixture, final: bool) -> RatioPeaks:
        """Return peaks, and a gap that can be trusted if it is `final` or within the tolerance."""
        if self._sample.box.shape[1] == 1 and self._sample.rows.analytic:
            return bound_mean_ratio(self._sample, mixture, self._tol)
        if self._transform is not None:
            log_marginal = self._transform.log_marginal(mixture.log_marginal)
            mixture = dataclasses.replace(mixture, log_marginal=log_marginal)
        if not final:
            peaks = self.search(mixture, thorough=False)
            if peaks.gap > self._tol or not self._certifies:
                return peaks
        return self.search(mixture, thorough=self._certifies)
