"""A correction for a subspace that leaves out a direction on which its scores depend."""

from __future__ import annotations

import numpy as np

from .._linear_algebra import complement, orthonormalise
from .._pursuit.dependence import dependent_directions
from .._subsample import WhitenedRows
from .density_selection import LOW_PARAMETER_COST, fit_block, select_signal_density
from .likelihood_ascent import MIN_INFORMATION, maximise_likelihood, subspace_information
from .signal_density import SignalDensity

# The most components for which the correction is tried. It needs one density for all of them and
# one more, whose parameters and time grow quickly with the dimension.
_MAX_JOINT_SIZE = 3
# The squared correlation at which the correction is tried. A lower one catches weaker dependence,
# and spends time on more fits that need no correction. `benchmarks/ngca/real_tables.py` measures
# how often the correction acts on real tables, and what it gains.
_MIN_SQUARED_CORRELATION = 0.03
# How many times the dropped direction's information each kept direction must have. A lower ratio
# corrects more fits, and more often drops a direction by chance.
_MIN_INFORMATION_RATIO = 1.25


def correct_for_dependence(signal: SignalDensity, rows: WhitenedRows) -> SignalDensity | None:
    """Correct a subspace that is too small for a signal whose coordinates depend on each other.

    The likelihood takes the rest to be independent of the scores. Where it clearly is not, as when
    groups fan out along a further direction, the likeliest subspace lines up with one group at
    the others' expense. So that direction is fitted too, and the subspace kept is the one that
    holds most of the joint density's information, if one stands out. `None` means no correction.

    Both densities are of `rows.sample`.
    """
    sample = rows.sample
    size, rank = signal.filters.shape
    if size == rank or size > _MAX_JOINT_SIZE:
        return None
    basis, outside = orthonormalise(signal.filters), complement(signal.filters)
    directions, z_values = dependent_directions(outside @ sample.T, basis @ sample.T)
    # On noise the largest z-value is near sqrt(2 × dimension), the edge of Wigner's semicircle.
    if z_values[0] ** 2 < 2 * len(outside) + _MIN_SQUARED_CORRELATION * len(sample):
        return None
    extra = directions[:1] @ outside
    wider = maximise_likelihood(
        fit_block(np.vstack([basis, extra]), sample, LOW_PARAMETER_COST), sample, 5
    )
    narrow = max(
        candidate.criterion(sample, LOW_PARAMETER_COST)
        for candidate in (signal, fit_block(basis, sample, LOW_PARAMETER_COST))
    )
    alone = fit_block(extra, sample, LOW_PARAMETER_COST)
    independent = narrow + alone.criterion(sample, LOW_PARAMETER_COST)
    # Even in pure noise, the best direction gains about a nat for each dimension searched.
    if wider.criterion(sample, LOW_PARAMETER_COST) < independent + len(outside):
        return None
    information, axes = subspace_information(wider, sample)
    if information[1] < _MIN_INFORMATION_RATIO * max(information[0], MIN_INFORMATION):
        return None
    if not rows.is_subsampled:
        return select_signal_density(np.linalg.solve(axes, wider.filters)[1:], sample)
    # The wider model is refined on all the rows, since the narrow one would undo the correction.
    wider = maximise_likelihood(wider.from_sample(rows), rows.picked, 2, rows.white)
    kept = np.linalg.solve(subspace_information(wider, rows.picked)[1], wider.filters)[1:]
    return select_signal_density(rows.to_sample(kept), sample)
