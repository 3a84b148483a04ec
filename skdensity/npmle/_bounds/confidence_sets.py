"""Confidence sets for the distribution of the rows' own estimates, as cone constraints.

A prior π on a grid gives the estimates the probabilities f = A π, averaged over the rows' noise.
Each set holds the f whose distance from the sample's shares p is at most a radius. The constraints
are homogeneous: they are stated for y = t π, its total t, and ρ = t × radius.

Rows that differ in their noise vary less, as a sample, than rows drawn alike from their average
distribution (Hoeffding, 1956). So a set that is made for the second case serves the first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betaincinv, expit

from ..._backend import PSD, Cone, Orthant
from ..._core.merging import merge_values, sort_rows
from ..._likelihoods import Likelihood

# Counts get Pearson's set if they take at most so many values, with so many rows for each on
# average. More cells widen the set, and thinner ones make the χ² distribution a poor guide.
_MOST_CELLS, _ROWS_PER_CELL = 30, 20
# Ranks at which a band is imposed. More narrow the bounds a little, and slow each program.
_BAND_POINTS = 24
# If the widths of the rows differ by more than this factor, the most precise third gets a band of
# its own, which the noisy rows do not blur. That costs a share of the confidence level.
_UNEQUAL_WIDTHS = 3.0


class ConeConstraints(NamedTuple):
    """`matrix` times (y, t, ρ, x) is 0, for further variables x in `cones`."""

    matrix: np.ndarray
    cones: list[Cone]


class EstimateSample:
    """Weighted rows in one dimension, with their own estimates in ascending order."""

    def __init__(self, rows: Likelihood, weights: np.ndarray) -> None:
        self.size = float(weights.sum())
        self.values, counts = merge_values(rows.to_parameters(rows.centre[0]), weights)
        self.ranks = np.cumsum(counts)
        self.noise, self._noise_shares = _noise_levels(rows, weights)

    def thresholds_above(self, positions: np.ndarray) -> np.ndarray:
        """Return points just above these values, so that rounding cannot move a tie across."""
        return np.unique(self.values[positions] + 1e-13 * np.abs(self.values[positions]))

    def count_to(self, thresholds: np.ndarray) -> np.ndarray:
        """Return the weight of the rows whose estimates are at most each threshold."""
        return np.r_[0.0, self.ranks][np.searchsorted(self.values, thresholds, side="right")]

    def cdf(self, thresholds: np.ndarray, grid: np.ndarray) -> np.ndarray:
        """Return the chance that an estimate is at most each threshold, at each grid point."""
        rows = [self.noise.estimate_cdf(value, grid) @ self._noise_shares for value in thresholds]
        return np.reshape(rows, (len(thresholds), len(grid)))


def _noise_levels(rows: Likelihood, weights: np.ndarray) -> tuple[Likelihood, np.ndarray]:
    """Return rows that stand for the noise of all rows, and the share of each.

    They are all the distinct levels, or evenly spaced quantiles of them, enough for their error to
    stay well below the sample's own.
    """
    if not (columns := rows.columns()[1:]):
        return rows.take(slice(1)), np.ones(1)
    order, starts = sort_rows(columns)
    shares = np.add.reduceat(weights[order], starts) / weights.sum()
    if len(starts) > (most := int(max(300, 4 * math.sqrt(weights.sum())))):
        chosen = np.searchsorted(np.cumsum(shares), (np.arange(most) + 0.5) / most)
        starts, shares = starts[chosen], np.full(most, 1 / most)
    return rows.take(order[starts]), shares


class PearsonSet:
    """The f with n Σ (p_k - f_k)² / f_k at most a quantile of χ², over cells of equal counts."""

    def __init__(self, sample: EstimateSample, level: float) -> None:
        self._sample, ends, below = sample, [], 0.0
        for position, rank in enumerate(sample.ranks):
            # A cell that holds a single row may be one that the true prior all but rules out.
            if rank - below >= 2 and sample.size - rank >= 2:
                ends.append(position)
                below = rank
        self.thresholds = sample.thresholds_above(np.array(ends, dtype=np.intp))
        self._critical = stats.chi2.ppf(level, max(len(ends), 1))

    def constraints(self, grid: np.ndarray) -> ConeConstraints:
        """State s_k g_k ≥ r_k² and Σ s_k ≤ ρ, with g = f / p and r the scaled residuals."""
        sample, m = self._sample, len(grid)
        shares = np.diff(sample.count_to(self.thresholds), prepend=0.0, append=sample.size)
        shares /= sample.size
        cells = np.diff(sample.cdf(self.thresholds, grid), axis=0, prepend=0.0, append=1.0)
        k = np.arange(len(shares))
        # Each 2-by-2 block is stored as (s, √2 r, g), after one slack for the sum.
        s, r, g = (m + 3 + 3 * k + entry for entry in range(3))
        matrix = np.zeros((2 * len(k) + 1, g[-1] + 1))
        matrix[k, :m], matrix[k, g] = cells / shares[:, None], -1.0
        gain = np.sqrt(2 * sample.size * shares / self._critical)
        matrix[len(k) + k, m], matrix[len(k) + k, g], matrix[len(k) + k, r] = gain, -gain, -1.0
        matrix[-1, s], matrix[-1, m + 1], matrix[-1, m + 2] = 1.0, -1.0, 1.0
        return ConeConstraints(matrix, [Orthant(1), *(PSD(2) for _ in k)])


class DistributionBand:
    """The f whose distribution function keeps within exact binomial limits of the sample's.

    Every rank has the same small level, so the band is narrow in the tails. The level allows for
    all ranks at once, and so the thresholds may be chosen from the data.
    """

    def __init__(self, samples: list[EstimateSample], level: float) -> None:
        self._samples, self._error_rate = samples, (1 - level) / len(samples)
        self._thresholds = [_band_thresholds(sample) for sample in samples]
        self.thresholds = np.concatenate(self._thresholds)

    def constraints(self, grid: np.ndarray) -> ConeConstraints:
        """State ±(f - t p) / (its allowance) ≤ ρ, at each threshold."""
        blocks = []
        for sample, thresholds in zip(self._samples, self._thresholds, strict=True):
            n, counts = sample.size, sample.count_to(thresholds)
            tail = pointwise_error_rate(n, self._error_rate) / 2
            cdf = sample.cdf(thresholds, grid)
            for events, chances in (counts, cdf), (n - counts, 1 - cdf):
                # The upper limit of one side's probability is the lower limit of the other's.
                used = (events < n * (1 - 1e-12)) & (chances.max(axis=1) > 0)
                events, chances = events[used], chances[used]
                allowance = betaincinv(events + 1, n - events, 1 - tail) - events / n
                blocks.append(np.column_stack([chances, -events / n]) / allowance[:, None])
        left = np.vstack(blocks)
        matrix = np.hstack([left, -np.ones((len(left), 1)), np.eye(len(left))])
        return ConeConstraints(matrix, [Orthant(len(left))])


def pointwise_error_rate(n_rows: float, error_rate: float) -> float:
    """Return a two-sided level for each rank that keeps the whole band within `error_rate`.

    The standardised empirical process is nearly an Ornstein-Uhlenbeck process over a time of
    log n, and leaves ±z about z² log n times as often as one point does. Bonferroni's factor n
    holds too, and is smaller on few rows.
    """
    factor = 1.0
    for _ in range(5):
        z = stats.norm.isf(error_rate / factor / 2)
        factor = max(min(n_rows, max(z**2, 4.0) * math.log(max(n_rows, 1.0))), 1.0)
    return error_rate / factor


def _band_thresholds(sample: EstimateSample) -> np.ndarray:
    """Spread thresholds evenly over the ranks and over their log-odds, and one below all rows."""
    half, reach = _BAND_POINTS // 2, math.log(max(sample.size, 2.0))
    shares = np.r_[expit(np.linspace(-reach, reach, half)), (np.arange(half) + 0.5) / half]
    positions = np.searchsorted(sample.ranks, shares * sample.size).clip(max=len(sample.ranks) - 1)
    lowest = np.nextafter(sample.values[0] - 1e-13 * abs(sample.values[0]), -np.inf)
    return np.r_[lowest, sample.thresholds_above(np.r_[positions, len(sample.ranks) - 1])]


def confidence_set(
    rows: Likelihood, weights: np.ndarray, level: float
) -> PearsonSet | DistributionBand:
    """Return the set that suits these rows. Its radius for this `level` is 1."""
    sample = EstimateSample(rows, weights)
    few_values = 2 < len(sample.values) <= min(_MOST_CELLS, sample.size / _ROWS_PER_CELL)
    if rows.discrete and len(sample.noise) == 1 and few_values:
        pearson = PearsonSet(sample, level)
        if len(pearson.thresholds) > 1:
            return pearson
    samples, widths = [sample], np.broadcast_to(rows.width[0], len(weights))
    narrow, wide = width_quantiles(rows, weights, [1 / 3, 0.9])
    if wide > _UNEQUAL_WIDTHS * narrow:
        precise = np.flatnonzero(widths <= narrow)
        samples.append(EstimateSample(rows.take(precise), weights[precise]))
    return DistributionBand(samples, level)


def width_quantiles(rows: Likelihood, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return weighted quantiles of the widths of the rows' likelihoods."""
    widths, counts = merge_values(np.broadcast_to(rows.width[0], len(weights)), weights)
    return widths[np.searchsorted(np.cumsum(counts) / counts.sum(), shares)]
