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

from .._pursuit.rotation import principal_axes
from ._block_densities import (
    BlockDensity,
    ExponentialPowerDensity,
    NormalMixtureDensity,
    StudentDensity,
    n_moments,
)
from .signal_density import SignalDensity, bayesian_cost

# More normal components follow a complex signal more closely, and each costs time in every EM step.
_MAX_COMPONENTS = 20
# The cost of a parameter, in nats, after kernel steps and in the correction for dependence. It is
# below the Bayesian cost: a richer density fits better, but gives a noisier subspace.
LOW_PARAMETER_COST = 1.5
# The width of a bin, times the cube root of the rows. Wider bins are fewer, and blur sharp edges.
_BIN_WIDTH = 0.4


def select_signal_density(
    basis: np.ndarray, sample: np.ndarray, *, rough: bool = False
) -> SignalDensity:
    """Return the density on the span of `basis` that the criterion prefers.

    A `rough` one gives a single score at most two normal components.
    """
    axes = principal_axes(basis, sample)
    every = tuple(range(len(axes)))
    partitions: list[list[tuple[int, ...]]] = [[every], [(index,) for index in every]]
    if len(axes) > 2:
        partitions.append(_dependent_groups(axes @ sample.T))
    distinct = {block for partition in partitions for block in partition}
    blocks = {
        block: fit_block(axes[list(block)], sample, rough=rough and len(block) == 1)
        for block in distinct
    }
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


def fit_block(
    basis: np.ndarray, sample: np.ndarray, cost: float | None = None, *, rough: bool = False
) -> SignalDensity:
    """Return the best single density for all the scores of `basis`."""
    signal = _robust_standardisation(basis, sample)
    density = select_block_density(
        signal.points(sample), cost or bayesian_cost(sample), 2 if rough else _MAX_COMPONENTS
    )
    return signal._replace(densities=(density,))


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
    blocks = signal.blocks(signal.points(rows))
    return signal._replace(
        densities=tuple(select_block_density(block, cost) for _, block in blocks)
    )


def select_block_density(
    points: np.ndarray, cost: float, most: int = _MAX_COMPONENTS
) -> BlockDensity:
    """Return the best radial density, or mixture of up to `most` normal components."""
    summary, counts = _binned(points)
    radial, total = fit_radial(summary, counts)
    mixture, value = _fit_mixture(summary, counts, cost, most)
    best = mixture if value > total - cost * radial.n_parameters else radial
    return best if summary is points else best.after_em(points, 1)[0]


def _binned(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a single score's means in narrow bins, and their counts. Others stay as they are.

    The bins widen in the tails. They narrow as the cube root of the rows, which keeps a normal
    component from gaining by shrinking onto one of them.
    """
    if len(points) > 1:
        return points, np.ones(points.shape[1])
    places = np.arcsinh(points[0]) * points.shape[1] ** (1 / 3) / _BIN_WIDTH
    bins = (places - np.floor(places.min())).astype(int)
    counts, sums = np.bincount(bins), np.bincount(bins, points[0])
    return (sums[counts > 0] / counts[counts > 0])[None], counts[counts > 0].astype(float)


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


def _fit_mixture(
    points: np.ndarray, counts: np.ndarray, cost: float, most: int
) -> tuple[BlockDensity, float]:
    """Grow a mixture by splitting, and return the best one with its penalised log-likelihood."""
    dimension = len(points)
    limit = min(most, int(counts.sum()) // (3 * n_moments(dimension)))
    density = NormalMixtureDensity(
        np.array([0.99, 0.01]), np.zeros((1, dimension)), np.eye(dimension)[None]
    )
    best, best_value, n_failures = density, -math.inf, 0
    while True:
        density, total = density.after_em(points, 15, counts)
        value = total - cost * density.n_parameters
        if value > best_value:
            best, best_value, n_failures = density, value, 0
        else:
            n_failures += 1
        size = len(density.means)
        if n_failures == 2 or size >= limit:
            return best, best_value
        density = density.split(points, counts, min(1 + size // 3, limit - size))
