"""A proven bound on the mean likelihood ratio S over an interval, in one dimension.

S is replaced by polynomials on panels, which halve from level to level. A row joins a panel's
Chebyshev interpolant as soon as that is accurate for it, and a panel's halves inherit its sum.
So each row is evaluated on a few panels of its own width, however much the widths differ.

A function bounded by M on the ellipse with foci at the ends of a panel, and with semi-axes that sum
to ρ half-widths, differs from its interpolant of degree n by at most 4 M / (ρⁿ (ρ - 1)) (Trefethen,
Approximation Theory and Approximation Practice, theorem 8.2). These errors are added to the bound,
and the polynomials are maximised by branch and bound. Only rounding is left out of account.
"""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._core.runtime import row_chunks
from ..._likelihoods import Likelihood
from .._data.grouping import label_cells
from .._data.sample import ArrangedSample
from .gradient_function import DiscreteMixture, RatioPeaks

# The degree n and the ellipse ρ. Raising either shrinks the error, so that panels can be wider. But
# a higher n costs more nodes, and a kernel grows larger on a larger ellipse.
_DEGREE = 31
_RHO = 3.7
_MAJOR, _MINOR = (_RHO + 1 / _RHO) / 2, (_RHO - 1 / _RHO) / 2
_LOG_ERROR = math.log(4 / (_RHO - 1)) - _DEGREE * math.log(_RHO)

_ORDERS = np.arange(_DEGREE + 1)
_NODES = -np.cos(np.pi * _ORDERS / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_HALVES = [
    _TO_COEFFICIENTS @ chebyshev.chebvander((_NODES + side) / 2, _DEGREE).T for side in (-1, 1)
]
_ANGLES = np.linspace(np.pi, 0, 257)  # A polynomial is Σ c_n cos(nφ), with its argument cos φ.
_AT_ANGLES = np.cos(np.outer(_ORDERS, _ANGLES))

# Rows, and pairs of a row and a panel, at a time. More take fewer calls, and leave the cache.
_ROWS_AT_ONCE, _PAIRS_AT_ONCE = 8192, 2048
_LARGEST_LOG = 200.0  # Exponents are clipped to this, so that sums stay finite.
# A row whose term of S exceeds e to this power gets the crude bound, which is quick but loose.
_FAR_ROW_LOG = 50.0


class _Panels(NamedTuple):
    """Intervals, with S at their nodes and a bound on the error of interpolating those values."""

    middle: np.ndarray
    half: np.ndarray
    values: np.ndarray
    error: np.ndarray


def bound_mean_ratio(sample: ArrangedSample, mixture: DiscreteMixture, tol: float) -> RatioPeaks:
    """Return the peaks of S, and an upper bound of S - 1 that is within tol / 10 of the truth."""
    lower, upper = sample.box[:, 0]
    if lower == upper:
        return RatioPeaks(
            mixture.atoms, mixture.mean_ratio, max(float(mixture.mean_ratio.max()) - 1, 0.0)
        )
    if (crude := _crude_bound(sample, mixture)) is not None:
        return crude
    accuracy = min(max(3e-3 * tol, 1e-15), 3e-11)
    tree = _PanelTree(lower, upper, accuracy, len(sample))
    for span in row_chunks(len(sample), cells=_ROWS_AT_ONCE):
        tree.add(sample.rows.take(span), np.log(sample.weights[span]) - mixture.log_marginal[span])
    panels = tree.leaves()
    coefficients = _clip_outer_panels(panels, lower, upper)
    relevant = np.abs(coefficients).sum(axis=1) + panels.error >= 1 - 1e-6
    panels, coefficients = _Panels(*(part[relevant] for part in panels)), coefficients[relevant]
    samples = coefficients @ _AT_ANGLES
    which, angles, values = _local_maxima(coefficients, samples)
    bound = _upper_bound(coefficients, samples, panels.error, values.max(initial=1.0), accuracy)
    points = panels.middle[which] + panels.half[which] * np.cos(angles)
    # Each row that was left out of a panel is below accuracy / n there.
    return RatioPeaks(sample.clip_to_box(points[:, None]), values, bound + accuracy - 1)


def _crude_bound(sample: ArrangedSample, mixture: DiscreteMixture) -> RatioPeaks | None:
    """If some rows lie far from every atom, return their centres, and a crude bound on S.

    The term of such a row is huge over very many widths, which would take many panels to resolve.
    The bound is the sum, over all rows, of the largest value of each row's term.
    """
    if mixture.log_marginal.min() > -_FAR_ROW_LOG:
        return None
    points = sample.clip_to_box(sample.rows.centre.T)
    logs = (
        sample.rows.log_kernel(points.T[:, None])[0] + np.log(sample.weights) - mixture.log_marginal
    )
    if not (far := np.flatnonzero(logs > _FAR_ROW_LOG)).size:
        return None
    rows = sample.rows.take(far)
    chosen = far[label_cells(rows.centre, rows.width, 1.0)[0]]
    with np.errstate(over="ignore"):
        gap = float(np.exp(logs).sum())
    return RatioPeaks(points[chosen], np.exp(np.minimum(logs[chosen], _LARGEST_LOG)), gap)


class _PanelTree:
    """Panels whose ends are multiples of powers of two, so that their middles are exact."""

    def __init__(self, lower: float, upper: float, accuracy: float, n_rows: int) -> None:
        self._lower, self._upper = lower, upper
        self._half = 2.0 ** math.ceil(math.log2(0.51 * (upper - lower)))
        self._root = math.floor(lower / (self._half / 64)) * (self._half / 64) + self._half
        self._log_accuracy, self._log_negligible = math.log(accuracy), math.log(accuracy / n_rows)
        self._sums: dict[int, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)
        self._splits: dict[int, list[np.ndarray]] = defaultdict(list)

    def add(self, rows: Likelihood, offsets: np.ndarray) -> None:
        """Add Σ exp(offsets_i) × kernel_i, following pairs of a row and a panel down the tree."""
        level, middle = self._skip_wide_levels(rows, offsets)
        index, middle = (
            np.tile(np.arange(len(offsets)), len(middle)),
            np.repeat(middle, len(offsets)),
        )
        confined = not self._lower <= rows.centre.min() <= rows.centre.max() <= self._upper
        while len(index):
            half = self._half / 2**level
            pairs, shifts = rows.take(index), offsets[index]
            size = shifts + self._largest_log_kernel(pairs, middle, half, confined)
            matters = size > self._log_negligible
            resolved, error = self._interpolation_error(pairs, shifts, middle, half, confined)
            resolved &= matters
            if resolved.any():
                chosen = np.flatnonzero(resolved)
                chosen = chosen[np.argsort(middle[chosen], kind="stable")]
                self._interpolate(level, pairs, shifts, middle, error, chosen)
            split = matters & ~resolved
            # If floats cannot halve a panel, a row counts with its largest value all over it.
            if (unsplittable := split & (half < 2.0**-51 * np.abs(middle))).any():
                heights = np.exp(np.minimum(size[unsplittable], _LARGEST_LOG))
                totals = np.outer(heights, np.append(np.ones(_DEGREE + 1), 0.0))
                self._sums[level].append((middle[unsplittable], totals))
                split &= ~unsplittable
            index, middle = index[split], middle[split]
            self._splits[level].append(middle[_run_starts(middle)])
            middle, inside = self._halves(middle, half)
            index, middle = np.concatenate([index, index])[inside], middle[inside]
            level += 1

    def _skip_wide_levels(self, rows: Likelihood, offsets: np.ndarray) -> tuple[int, np.ndarray]:
        """Skip the levels far wider than all the rows. Return the next level and its middles."""
        level, middle = 0, np.array([self._root])
        if not rows.decay:
            return level, middle
        width = rows.width.max()
        reach = width * math.sqrt(max(offsets.max() - self._log_negligible, 0.0) / rows.decay)
        low, high = rows.centre.min() - reach, rows.centre.max() + reach
        while (half := self._half / 2**level) > max(reach, (high - low) / 2, 2.0**-40 * abs(high)):
            self._splits[level].append(middle)
            middle, inside = self._halves(middle, half)
            middle = middle[inside & (middle + half / 2 >= low) & (middle - half / 2 <= high)]
            level += 1
        return level, middle

    def _largest_log_kernel(
        self, pairs: Likelihood, middle: np.ndarray, radius: float, confined: bool
    ) -> np.ndarray:
        """Return the largest log kernel within `radius` of `middle`, and in range if `confined`."""
        nearest = np.minimum(np.maximum(pairs.centre[0], middle - radius), middle + radius)
        if confined:
            nearest = np.clip(nearest, self._lower, self._upper)
        return pairs.log_kernel(nearest[None, None])[0]

    def _interpolation_error(
        self,
        pairs: Likelihood,
        offsets: np.ndarray,
        middle: np.ndarray,
        half: float,
        confined: bool,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return which terms their panel's nodes resolve, and the logs of the errors."""
        size = offsets + self._largest_log_kernel(pairs, middle, _MAJOR * half, confined=False)
        offset = pairs.centre[0] - middle
        distance = offset - offset.clip(-_MAJOR * half, _MAJOR * half)
        error = size + pairs.log_growth(distance, _MINOR * half) + _LOG_ERROR
        if confined:
            size = offsets + self._largest_log_kernel(pairs, middle, _MAJOR * half, confined)
        return error < np.maximum(size + self._log_accuracy, self._log_negligible), error

    def _interpolate(
        self,
        level: int,
        pairs: Likelihood,
        offsets: np.ndarray,
        middle: np.ndarray,
        error: np.ndarray,
        chosen: np.ndarray,
    ) -> None:
        """Record, panel by panel, the sums of the `chosen` terms at the nodes, and of errors."""
        nodes = self._half / 2**level * _NODES
        for span in row_chunks(len(chosen), cells=_PAIRS_AT_ONCE):
            part = chosen[span]
            logs = np.empty((_DEGREE + 2, len(part)))
            np.add(pairs.take(part).log_kernel_near(middle[part], nodes), offsets[part], logs[:-1])
            logs[-1] = error[part]
            terms = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)
            starts = _run_starts(middle[part])
            sums = np.add.reduceat(terms, starts, axis=1).T
            self._sums[level].append((middle[part[starts]], sums))

    def _halves(self, middle: np.ndarray, half: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the middles of all left halves, then of all right ones, and which are in range."""
        middle = np.concatenate([middle - half / 2, middle + half / 2])
        return middle, (middle + half / 2 > self._lower) & (middle - half / 2 < self._upper)

    def leaves(self) -> _Panels:
        """Add each panel's polynomial to its halves, and return the unsplit panels in order."""
        middle, totals = np.array([self._root]), np.zeros((1, _DEGREE + 2))
        leaves = []
        for level in range(len(self._splits) + 1):
            half = self._half / 2**level
            if self._sums[level]:
                places, sums = map(np.concatenate, zip(*self._sums[level], strict=True))
                np.add.at(totals, np.searchsorted(middle, places), sums)
            split = np.zeros(len(middle), dtype=bool)
            split[np.searchsorted(middle, np.concatenate([middle[:0], *self._splits[level]]))] = (
                True
            )
            leaves.append((middle[~split], np.full(np.sum(~split), half), totals[~split]))
            values, error = totals[split, :-1], totals[split, -1:]
            totals = np.concatenate([np.hstack([values @ matrix, error]) for matrix in _TO_HALVES])
            middle, inside = self._halves(middle[split], half)
            order = np.flatnonzero(inside)[np.argsort(middle[inside])]
            middle, totals = middle[order], totals[order]
        middle, halves, totals = map(np.concatenate, zip(*leaves, strict=True))
        order = np.argsort(middle)
        return _Panels(middle[order], halves[order], totals[order, :-1], totals[order, -1])


def _run_starts(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]])[: len(values)])


def _clip_outer_panels(panels: _Panels, lower: float, upper: float) -> np.ndarray:
    """Cut the two outer panels to the interval, in place, and return all Chebyshev coefficients."""
    coefficients = panels.values @ _TO_COEFFICIENTS
    for end in {0, len(coefficients) - 1}:
        left, right = np.clip(
            (np.array([lower, upper]) - panels.middle[end]) / panels.half[end], -1, 1
        )
        nodes = np.clip((left + right) / 2 + (right - left) / 2 * _NODES, -1, 1)
        values = np.cos(np.outer(np.arccos(nodes), _ORDERS)) @ coefficients[end]
        coefficients[end] = values @ _TO_COEFFICIENTS
        panels.middle[end] += panels.half[end] * (left + right) / 2
        panels.half[end] *= (right - left) / 2
    return coefficients


def _local_maxima(
    coefficients: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the panel, the angle and the value of each local maximum."""
    width = len(_ANGLES) - 1
    # A panel's last sample is the next one's first.
    line = np.concatenate([[-np.inf], samples[:, :-1].ravel(), samples[-1:, -1], [-np.inf]])
    places = np.flatnonzero(
        (line[1:-1] > line[:-2]) & (line[1:-1] >= line[2:]) & (line[1:-1] > 0.9)
    )
    which = np.minimum(places // width, len(samples) - 1)
    start = _ANGLES[places - which * width]
    angles, terms = start, coefficients[which]
    for _ in range(3):
        waves = _waves(angles) * terms
        slope, curvature = (waves @ _ORDERS).imag, (waves @ _ORDERS**2).real
        angles = angles - slope / np.where(curvature > 0, curvature, np.inf)
        angles = np.clip(angles, start - np.pi / width, start + np.pi / width)
    return which, angles, (terms * _waves(angles).real).sum(axis=1)


def _waves(angles: np.ndarray) -> np.ndarray:
    """Return exp(i n φ) for each angle and order. Powers are far quicker than cosines."""
    return np.vander(np.exp(1j * angles), _DEGREE + 1, increasing=True)


def _upper_bound(
    coefficients: np.ndarray, samples: np.ndarray, error: np.ndarray, best: float, accuracy: float
) -> float:
    """Bound the polynomials plus their errors from above, given a value `best` that S reaches.

    Between two angles h apart, a polynomial exceeds its larger end by at most h²/8 Σ n² |c_n|.
    """
    curvature_bounds = np.abs(coefficients) @ _ORDERS**2
    which, start = np.arange(len(samples)), np.full(len(samples), np.pi)
    step = np.pi / (len(_ANGLES) - 1)
    enough = best * (1 + max(accuracy, 1e-3 * min(best - 1, 1e-3)))
    bound = best
    for _ in range(8):
        tops = (
            np.maximum(samples[:, 1:], samples[:, :-1])
            + (step**2 / 8 * curvature_bounds[which])[:, None]
        )
        enough = max(enough, samples.max(initial=0.0) * (1 + accuracy))
        unsettled = tops > enough
        bound = max(bound, (tops + error[which, None]).max(where=~unsettled, initial=0.0))
        parents, cells = np.nonzero(unsettled)
        if not len(parents):
            return float(bound)
        which, start, step = which[parents], start[parents] - step * cells, step / 8
        turns = np.exp(-1j * np.outer(_ORDERS, step * np.arange(9)))
        samples = ((coefficients[which] * _waves(start)) @ turns).real
    return float(
        max(bound, (samples.max(axis=1) + step**2 * curvature_bounds[which] + error[which]).max())
    )
