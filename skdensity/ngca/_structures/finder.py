"""The steps of a fit for one kind of structure: pursuit, relaxation and refinement.

The directions outside such a subspace need not be Gaussian, and could draw the later steps away. So
the relaxation's test functions all point within the subspace from pursuit, and refinement moves
only the significant axes, and only a little.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._linear_algebra import nearest_axes, orthonormalise
from .._refinement.candidates import refine_nearby
from .._refinement.density_selection import fit_block, product_density, select_signal_density
from .._refinement.signal_density import SignalDensity
from .._relaxation.stages import StagedRelaxation
from .._subsample import WhitenedRows
from .._subspace import Subspace
from .._whitening import Whitening
from .bulk import Bulk, find_bulk, without_steps
from .clusters import ClusterSearch
from .outlier_scores import OrdinaryRows
from .outliers import OutlierSearch
from .protocol import StructureSearch

# The least rows that the search for groups reads, and the least for each dimension. More rows show
# fainter valleys and rarer groups, and the time grows with them.
_CLUSTER_ROWS, _CLUSTER_ROWS_PER_DIMENSION = 5000, 50


class StructureFinder:
    """Completes the axes of a search, which works on the rows of `bulk`."""

    def __init__(
        self,
        white: np.ndarray,
        bulk: Bulk,
        search: StructureSearch,
        rng: np.random.Generator,
        bar: Any,
    ) -> None:
        self._bulk, self._search, self._rng, self._bar = bulk, search, rng, bar
        # The final density describes all the rows, wild ones included.
        self._all_rows = WhitenedRows(white, rng).picked

    def count_significant(self) -> int:
        """Return the number of significant axes that pursuit finds."""
        self._bar.set_description_str("testing the dimension")
        return self._search.count_significant()

    def find(self, size: int, stages: StagedRelaxation, *, refine: bool) -> Subspace:
        """Find a subspace of dimension `size`."""
        rows, bulk = self._search.rows, self._bulk
        self._bar.set_description_str("searching")
        tested = self._search.axes(size)
        count = sum(axis.is_significant for axis in tested)
        tested[:count] = sorted(tested[:count], key=lambda axis: -axis.non_gaussianity)
        axes, values, thresholds = map(np.array, zip(*tested, strict=True))
        self._bar.set_description_str("relaxing")
        if stages.colouring is not None:
            stages = stages._replace(colouring=np.linalg.solve(bulk.root, stages.colouring))
        relaxed, stage_bounds = stages.run(rows.white, size, axes, self._rng, explore=False)
        self._bar.set_description_str("refining")
        blocks = []
        if not refine:
            axes = nearest_axes(axes, relaxed)
        elif count and self._search.can_refine:
            start = self._search.density(rows.to_sample(axes[:count])).from_sample(rows)
            signal = refine_nearby(start, relaxed, rows)
            axes[:count] = nearest_axes(axes[:count], signal.filters)
            filters = signal.filters @ bulk.root
            blocks = [SignalDensity(filters, signal.offset + filters @ bulk.mean, signal.densities)]
        self._bar.update()
        axes = orthonormalise(orthonormalise(axes) @ bulk.root)
        blocks = [block.refitted(self._all_rows, 2) for block in blocks]
        blocks += [fit_block(axis[None], self._all_rows) for axis in axes[count * len(blocks) :]]
        return Subspace(axes, values, thresholds, product_density(blocks), stage_bounds)

    def density_on(self, basis: np.ndarray) -> SignalDensity:
        """Return a density for the scores of `basis`."""
        return select_signal_density(basis, self._all_rows)


class ClusterFinder(StructureFinder):
    """Looks for groups among the rows that are not wild."""

    def __init__(
        self,
        X: np.ndarray,
        white: np.ndarray,
        whitening: Whitening,
        alpha: float,
        rng: np.random.Generator,
        bar: Any,
    ) -> None:
        bulk = find_bulk(without_steps(X, white, whitening.filters, rng))
        limit = max(_CLUSTER_ROWS, _CLUSTER_ROWS_PER_DIMENSION * white.shape[1])
        varies = whitening.scale > 0
        loadings = np.linalg.solve(
            bulk.root, whitening.loadings[:, varies] / whitening.scale[varies]
        )
        rows = WhitenedRows(bulk.rows, rng, limit)
        search = ClusterSearch(rows, loadings, bulk.root, alpha, rng, bar)
        super().__init__(white, bulk, search, rng, bar)


class OutlierFinder(StructureFinder):
    """Looks for outliers among all the rows."""

    _search: OutlierSearch

    def __init__(self, white: np.ndarray, alpha: float, rng: np.random.Generator, bar: Any) -> None:
        rank = white.shape[1]
        search = OutlierSearch(WhitenedRows(white, rng), alpha, rng, bar)
        super().__init__(white, Bulk(white, np.zeros(rank), np.eye(rank)), search, rng, bar)

    def ordinary_rows(self, significant: np.ndarray) -> OrdinaryRows:
        """Describe the rows that do not stand out, given the `significant` axes."""
        white = self._bulk.rows
        return OrdinaryRows.among(
            white, white @ significant.T, self._search.runners_up(significant)
        )
