"""The steps from whitened rows to ordered, tested components: pursuit, relaxation, refinement."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._dimension_test import count_leading, measure_non_gaussianity, significance_threshold
from ._linear_algebra import complement, nearest_axes, orthonormalise
from ._pursuit.ascent import polish
from ._pursuit.rotation import FEW_AXES, balanced_axes
from ._pursuit.subspace_search import ProjectionPursuit
from ._refinement.candidates import best_refinement, shortlist
from ._refinement.density_selection import select_signal_density
from ._refinement.signal_density import SignalDensity
from ._relaxation.problem import RelaxationBounds
from ._relaxation.stages import StagedRelaxation
from ._subsample import WhitenedRows

# The tangent of the largest angle between an axis and the peak that is tested for it. A larger
# angle gives the test more power, and credits the axis with a direction less like its own.
_MAX_TANGENT = 0.45


class Subspace(NamedTuple):
    """Orthonormal whitened `axes`, the least Gaussian first, and what is known of them."""

    axes: np.ndarray
    non_gaussianity: np.ndarray
    thresholds: np.ndarray
    signal: SignalDensity
    stage_bounds: list[RelaxationBounds]

    @property
    def n_significant(self) -> int:
        return count_leading(self.non_gaussianity > self.thresholds)

    def n_holding(self, share: float) -> int:
        """Count the fewest components with `share` of the significant ones' non-Gaussianity."""
        totals = np.cumsum(self.non_gaussianity[: max(self.n_significant, 1)])
        return int(np.searchsorted(totals, share * totals[-1])) + 1

    def leading(self, size: int, density_on: Callable[[np.ndarray], SignalDensity]) -> Subspace:
        """Keep the first `size` components, with a density of their own."""
        if size == len(self.axes):
            return self
        axes, values, thresholds = (part[:size] for part in self[:3])
        return Subspace(axes, values, thresholds, density_on(axes), self.stage_bounds)


class SubspaceFinder:
    """The steps of a fit, with the rows and the random stream that they share."""

    def __init__(
        self,
        white: np.ndarray,
        alpha: float,
        rng: np.random.Generator,
        n_jobs: int | None,
        bar: Any,
        *,
        pursuit: bool = True,
    ) -> None:
        self._pursuit = pursuit
        self._alpha, self._rng, self._bar = alpha, rng, bar
        self._rows = WhitenedRows(white, rng)
        self._search = ProjectionPursuit(self._rows, alpha, rng, n_jobs, bar)

    def count_significant(self) -> int:
        """Return the number of significant axes that pursuit finds."""
        self._bar.set_description_str("testing the dimension")
        return self._search.count_significant()

    def find(self, size: int, stages: StagedRelaxation, *, refine: bool) -> Subspace:
        """Find a subspace of dimension `size`, or of the one that `stages` arrives at."""
        rows = self._rows
        self._bar.set_description_str("searching")
        initial_bases = shortlist(self._search.bases(size), rows.sample) if self._pursuit else []
        self._bar.set_description_str("relaxing")
        initial_basis = rows.from_sample(initial_bases[0]) if initial_bases else None
        basis, stage_bounds = stages.run(rows.white, size, initial_basis, self._rng)
        if initial_basis is not None and len(basis) == size > FEW_AXES:
            # The relaxation gives a span, and finding many axes in it anew is a search of its own.
            basis = nearest_axes(initial_basis, basis)
        self._bar.set_description_str("refining")
        if refine:
            candidates = [candidate for candidate in initial_bases if len(candidate) == len(basis)]
            signal = best_refinement([rows.to_sample(basis), *candidates], rows, self._bar.update)
        else:
            signal = self.density_on(basis)
        self._bar.update()
        axes, values = self._order(signal)
        thresholds = [
            significance_threshold(*rows.white.shape, k, self._alpha) for k in range(len(axes))
        ]
        return Subspace(axes, values, np.array(thresholds), signal, stage_bounds)

    def density_on(self, basis: np.ndarray) -> SignalDensity:
        """Return a density for the scores of `basis`."""
        rows = self._rows
        return select_signal_density(rows.to_sample(basis), rows.sample).from_sample(rows)

    def _order(self, signal: SignalDensity) -> tuple[np.ndarray, np.ndarray]:
        """Return uncorrelated axes of the signal's subspace, and their non-Gaussianity."""
        if signal.is_independent:
            # The scores are independent sources, which the likelihood places better than pursuit.
            left, _, right = np.linalg.svd(orthonormalise(signal.filters[:, None])[:, 0], False)
            axes = left @ right
        else:
            rows = self._rows
            axes = rows.from_sample(balanced_axes(rows.to_sample(signal.filters), rows.sample))
        outside = complement(axes)
        values = np.array([self._non_gaussianity_near(axis, outside) for axis in axes])
        order = np.argsort(-values, kind="stable")
        return axes[order], np.maximum(values[order], 0)

    def _non_gaussianity_near(self, axis: np.ndarray, outside: np.ndarray) -> float:
        """Return the non-Gaussianity of `axis`, or of a direction close to it if that is higher.

        The threshold is for the highest peak that noise can raise, so a peak is what must be
        compared with it. The likelihood's axis lies nearer the truth, and so beside the peak.
        """
        rank, basis = len(axis), np.vstack([axis, outside])
        peak = polish(basis @ self._rows.picked.T, np.eye(1, len(basis)), rank, 6)[0]
        shift = peak[1:] @ outside / max(peak[0], np.linalg.norm(peak[1:]) / _MAX_TANGENT)
        directions = orthonormalise(np.array([[axis], [axis + shift]]))[:, 0]
        return float(measure_non_gaussianity(directions @ self._rows.white.T, rank)[0].max())
