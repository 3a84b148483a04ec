"""The choice of the signal's density, by its log-likelihood less a cost per parameter.

The scores form one block for all, one for each, or one for each group of dependent scores,
whichever the Bayesian criterion prefers. Each block gets a radial density or a normal mixture.
Where it suits, a density with few parameters gives a far less noisy subspace than a flexible one.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.sparse.csgraph import connected_components
from scipy.stats import chi2, rankdata

from .._pursuit.rotation import FEW_AXES, principal_axes
from .block_densities import (
    BlockDensity,
    ExponentialPowerDensity,
    NormalMixtureDensity,
    StudentDensity,
    n_moments,
)
from .likelihood_ascent import maximise_likelihood
from .signal_density import SignalDensity, bayesian_cost

# More normal components follow a complex signal more closely, and each costs time in every EM step.
_MAX_COMPONENTS = 20
# The same for a single score of a rough density. Two can show skew, or two modes.
_ROUGH_COMPONENTS = 2
# The cost of a parameter, in nats, after kernel steps and in the correction for dependence. It is
# below the Bayesian cost: a richer density fits better, but gives a noisier subspace.
LOW_PARAMETER_COST = 1.5
# The width of a bin, times the cube root of the rows. Wider bins are fewer, and blur sharp edges.
_BIN_WIDTH = 0.4


def select_signal_density(basis: np.ndarray, sample: np.ndarray) -> SignalDensity:
    """Return the density on the span of `basis` that the criterion prefers."""
    axes = principal_axes(basis, sample)
    singles = _fit_blocks(axes[:, None], sample, None, _MAX_COMPONENTS)
    return _best_partition(axes, singles, sample, try_groups=len(axes) > 2)


def rough_signal_density(basis: np.ndarray, sample: np.ndarray) -> tuple[SignalDensity, bool]:
    """Return a start for the ascent, and whether it has separated independent sources already.

    It has only a few normal components for a single score.
    """
    axes = principal_axes(basis, sample)
    singles = _fit_blocks(axes[:, None], sample, None, _ROUGH_COMPONENTS)
    # Sources with sharp edges look dependent until the likelihood has placed their axes, and a
    # joint density for them would take long to fit and to reject.
    moved = maximise_likelihood(product_density(singles), sample, 1)
    are_separate = len(_dependent_groups(moved.points(sample))) == len(axes)
    best = _best_partition(axes, singles, sample, try_groups=not are_separate)
    return (moved, are_separate) if best.is_independent else (best, False)


def _best_partition(
    axes: np.ndarray, singles: list[SignalDensity], sample: np.ndarray, *, try_groups: bool
) -> SignalDensity:
    """Compare the product of `singles`, one for each axis, with densities for larger blocks."""
    every = tuple(range(len(axes)))
    partitions: list[list[tuple[int, ...]]] = [[every], [(index,) for index in every]]
    if try_groups:
        partitions.append(_dependent_groups(axes @ sample.T))
    blocks = dict(zip(partitions[1], singles, strict=True))
    for block in {block for partition in partitions for block in partition} - set(blocks):
        # Many scores that fall into independent groups may be radial, but a mixture of them all
        # would take long to fit and to reject.
        most = _MAX_COMPONENTS if len(block) <= FEW_AXES or block in partitions[-1] else 1
        (blocks[block],) = _fit_blocks(axes[None, list(block)], sample, None, most)
    signals = [product_density([blocks[block] for block in partition]) for partition in partitions]
    return max(signals, key=lambda signal: signal.criterion(sample))


def product_density(signals: list[SignalDensity]) -> SignalDensity:
    """Return the density under which the scores of `signals` are independent."""
    filters, offsets, densities = zip(*signals, strict=True)
    return SignalDensity(np.vstack(filters), np.hstack(offsets), sum(densities, ()))


def _dependent_groups(scores: np.ndarray) -> list[tuple[int, ...]]:
    """Group the scores that a chain of clear dependences links.

    A pair is tested by the correlations of the first Legendre polynomials of its ranks.
    """
    size, n_rows = scores.shape
    ranks = (2 * rankdata(scores, axis=1) - 1) / n_rows - 1
    features = np.linalg.qr(legvander(ranks, 4))[0][..., 1:].swapaxes(1, 2).reshape(-1, n_rows)
    squares = ((features @ features.T) ** 2).reshape(size, -1, size, len(features) // size)
    linked = n_rows * squares.sum(axis=(1, 3)) > chi2.isf(1e-3 / size**2, 16)
    count, labels = connected_components(linked, directed=False)
    return [tuple(np.flatnonzero(labels == label).tolist()) for label in range(count)]


def fit_block(basis: np.ndarray, sample: np.ndarray, cost: float | None = None) -> SignalDensity:
    """Return the best single density for all the scores of `basis`."""
    return _fit_blocks(basis[None], sample, cost, _MAX_COMPONENTS)[0]


def _fit_blocks(
    bases: np.ndarray, sample: np.ndarray, cost: float | None, most: int
) -> list[SignalDensity]:
    """Return the best density for each of a stack of bases, with up to `most` normal components."""
    signals = [_robust_standardisation(basis, sample) for basis in bases]
    points = np.array([signal.points(sample) for signal in signals])
    densities = _select_densities(points, cost or bayesian_cost(sample), most)
    pairs = zip(signals, densities, strict=True)
    return [signal._replace(densities=(density,)) for signal, density in pairs]


def _robust_standardisation(basis: np.ndarray, sample: np.ndarray) -> SignalDensity:
    """Centre and whiten the bulk of the scores, by fitting a t distribution to them.

    Under heavy tails a few rows set the variance, so whitening leaves the others with almost no
    spread in some directions.
    """
    scores = basis @ sample.T
    size = len(basis)
    weights = np.ones(len(sample))
    for _ in range(25):
        centre = scores @ weights / weights.sum()
        centred = scores - centre[:, None]
        scatter = (centred * weights) @ centred.T / weights.sum() + 1e-12 * np.eye(size)
        root = np.linalg.inv(np.linalg.cholesky(scatter))
        previous, weights = weights, (4 + size) / (4 + (np.dot(root, centred) ** 2).sum(axis=0))
        if np.abs(weights - previous).max() < 0.02:
            break
    return SignalDensity(root @ basis, root @ centre, ())


def reselect_densities(signal: SignalDensity, rows: np.ndarray, cost: float) -> SignalDensity:
    """Choose each block's density anew, at `cost` per parameter."""
    points = signal.points(rows)
    blocks = [block[None] for _, block in signal.blocks(points)]
    stacks = [points[:, None]] if signal.is_independent else blocks
    densities = [
        each for stack in stacks for each in _select_densities(stack, cost, _MAX_COMPONENTS)
    ]
    return signal._replace(densities=tuple(densities))


def _select_densities(points: np.ndarray, cost: float, most: int) -> list[BlockDensity]:
    """Return the best radial density or mixture for each of a stack of blocks."""
    summaries, counts = _binned(points)
    densities = []
    for index, (mixture, value) in enumerate(_fit_mixtures(summaries, counts, cost, most)):
        radial, total = fit_radial(summaries[index], counts[index])
        best = mixture if value > total - cost * radial.n_parameters else radial
        densities.append(best if summaries is points else best.after_em(points[index], 1)[0])
    return densities


def _binned(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return single scores as their means in narrow bins, with counts. Others stay as they are.

    The bins widen in the tails. They narrow as the cube root of the rows, which keeps a normal
    component from gaining by shrinking onto one of them.
    """
    n_blocks, dimension, n_rows = points.shape
    if dimension > 1:
        return points, np.ones((n_blocks, n_rows))
    places = np.floor(np.arcsinh(points[:, 0]) * n_rows ** (1 / 3) / _BIN_WIDTH).astype(int)
    bins = places - places.min(axis=1, keepdims=True)
    width = bins.max() + 1
    bins = (bins + width * np.arange(n_blocks)[:, None]).ravel()
    counts, sums = (
        np.bincount(bins, values, n_blocks * width).reshape(n_blocks, width)
        for values in (np.ones(len(bins)), points.ravel())
    )
    # Empty bins go last, and only as many stay as the stack needs.
    order = np.argsort(counts == 0, axis=1, kind="stable")[:, : (counts > 0).sum(axis=1).max()]
    counts, sums = (np.take_along_axis(table, order, axis=1) for table in (counts, sums))
    return (sums / np.maximum(counts, 1))[:, None], counts


def fit_radial(points: np.ndarray, counts: np.ndarray | None = None) -> tuple[BlockDensity, float]:
    """Return the best radial density, and its log-likelihood."""
    weights, size = np.array([0.99, 0.01]), len(points)
    start = ExponentialPowerDensity(weights, size, scale=1.7, power=2.0)
    power, total = start.after_em(points, 5, counts)
    if power.power < 2.2:
        heavy = StudentDensity(weights, size, scale=1.0, df=4.0)
        student, student_total = heavy.after_em(points, 5, counts)
        # A power density with a sharp peak fits noise more easily than its one parameter of shape
        # suggests, so it must beat Student's t by a nat.
        if student_total > total - 1:
            return student, student_total
    return power, total


def _fit_mixtures(
    points: np.ndarray, counts: np.ndarray, cost: float, most: int
) -> list[tuple[BlockDensity, float]]:
    """Grow each block's mixture by splitting, and return its best, with its criterion."""
    n_blocks, dimension, _ = points.shape
    limit = min(most, int(counts[0].sum()) // (3 * n_moments(dimension)))
    normal = NormalMixtureDensity(
        np.array([0.99, 0.01]), np.zeros((1, dimension)), np.eye(dimension)[None]
    )
    best: list[tuple[BlockDensity, float]] = [(normal, -math.inf)] * n_blocks
    growing, n_failures = dict.fromkeys(range(n_blocks), normal), np.zeros(n_blocks)
    while growing:
        indices, stack = list(growing), NormalMixtureDensity.stacked(list(growing.values()))
        stack, totals = stack.after_em(points[indices], 15, counts[indices])
        values, size = totals - cost * stack.n_parameters, stack.means.shape[1]
        growing = {}
        for index, mixture, value in zip(indices, stack.unstacked(), values, strict=True):
            n_failures[index] += 1
            if value > best[index][1]:
                best[index], n_failures[index] = (mixture, value), 0
            if n_failures[index] < 2 and size < limit:
                n_splits = min(1 + size // 3, limit - size)
                growing[index] = mixture.split(points[index], counts[index], n_splits)
    return best
