"""The merging of atoms that have met on one peak of the mean likelihood ratio S."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._certificate.gradient_function import DiscreteMixture, RatioDerivatives, evaluate_mixture
from .._data.grouping import cell_means, nearest_neighbours, squared_lengths
from .._data.sample import ArrangedSample
from .weights_newton_step import ROUNDING, likelihood_gain


def merge_atoms_on_one_peak(
    sample: ArrangedSample, mixture: DiscreteMixture, with_hessian: bool = True
) -> DiscreteMixture:
    """Merge the atoms that share one peak of S, unless that lowers the likelihood."""
    atoms, weights, derivatives = mixture.atoms, mixture.weights, mixture.derivatives
    for _ in range(4):
        if (groups := _groups_on_one_peak(atoms, weights, derivatives)) is None:
            break
        first = np.unique(groups, return_index=True)[1]
        atoms = atoms[first] + cell_means((atoms - atoms[first][groups]).T, groups, weights).T
        derivatives = derivatives.take(first)._replace(
            slope=cell_means(derivatives.slope.T, groups, weights).T
        )
        weights = np.bincount(groups, weights)
    if len(atoms) == len(mixture.atoms):
        return mixture
    result = evaluate_mixture(
        sample, sample.clip_to_box(atoms), weights, with_derivatives=True, with_hessian=with_hessian
    )
    return result if likelihood_gain(sample, mixture, result) >= -ROUNDING else mixture


def _groups_on_one_peak(
    atoms: np.ndarray, weights: np.ndarray, derivatives: RatioDerivatives
) -> np.ndarray | None:
    """Label the groups of atoms that share a peak of S, or return None if no two do.

    Joining two atoms a distance δ apart gains in proportion to the slopes that draw them
    together, and loses in proportion to δ⁴.
    """
    if (k := len(atoms)) < 2:
        return None
    own, other = np.arange(k), nearest_neighbours(atoms, derivatives.width, 1)[:, 0]
    offsets, metric = atoms[other] - atoms, derivatives.information
    squares = np.maximum(squared_lengths(offsets, metric), squared_lengths(offsets, metric[other]))
    squares = np.minimum(squares, 1.0)
    share = weights[other] / (weights + weights[other])
    attraction = np.einsum("kd,kd->k", derivatives.slope - derivatives.slope[other], offsets)
    joined = (
        (other[other] == own) & (squares < 0.25) & (attraction > share * (1 - share) * squares**2)
    )
    joined |= (squares < 1e-8) | ((squares < 1e-2) & (attraction > squares**2))
    if not joined.any():
        return None
    links = sparse.coo_matrix((np.ones(joined.sum()), (own[joined], other[joined])), (k, k))
    return connected_components(links, directed=False)[1]
