"""The search for an adaptive base: fit many small mixtures, and average the best.

Every family is fitted with one component. A few then grow, a component at a time, while that pays.
A mixture's score is its penalised log-likelihood, less a cost for each parameter and each further
mode. The base averages the mixtures with weights exp(score / temperature).

benchmarks/_adaptive_constants.py shows what each constant of this package trades off, on other real
columns and other seeds than the published benchmarks use.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._core.merging import merge_values
from .._model.bases import BASES
from .._model.basis import orthonormal_values
from .._model.observations import Observations
from .families import ColumnLayout, MixtureFamily, list_families
from .kernels import KERNELS, NORMAL
from .mixture import AdaptiveBase, WarpedMixture, merged
from .mixture_newton import WarpedRows, maximise, narrowness, penalty, standardise
from .warps import ArcsinhWarp

# What must be gained in log-likelihood by a parameter of one component or its warp, by a further
# mode, by having several components, and by each further one, per unit of log rows. Lower costs
# follow real detail sooner, and chance too.
_PARAMETER_COST, _MODE_COST, _MIXTURE_COST, _COMPONENT_COST = 1.3, 0.7, 2.0, 0.3
# Higher spreads the weights over more mixtures: steadier, but slower to evaluate and more biased.
_TEMPERATURE = 3.0
# The average keeps at most this many mixtures, each with at least this share of the best's weight.
_MOST_MIXTURES, _LEAST_WEIGHT = 16, 0.03
# The likelihood hardly sees a tail beyond the rows, which yet decides the moments. A mixture's reach
# is the log of how many times farther out it expects this many rows than the outer rows' own tail
# would put them.
_REMOTE_ROWS = 1e-4
# The cost of a unit of reach, and the most in all. More shortens a tail that really is a power.
_REACH_COST, _MOST_REACH_COST = 0.4, 3.0
# The average leaves out a mixture that outreaches the best by more, for it would decide the moments.
_MORE_REACH = 1.0
# How many families grow beside the plain normal one, to at most how many components, and for how
# many sizes after the last that paid. More of each costs time in proportion.
_GROWING, _MOST_COMPONENTS, _PATIENCE = 3, 16, 2
# A family stops growing once it is behind by this log-likelihood, and this much more for each row.
_BEHIND, _BEHIND_PER_ROW = 10.0, 0.005
# A component's deviation is at least this share of the span of the 7 nearest points. Less lets it
# sit on a chance cluster, and more blunts a sharp peak.
_LEAST_SPAN = 0.3
# And at least this, relative to its place on the warped axis, so that it is far above rounding.
_RESOLUTION = 1e-11
# A wide component with this many rows' weight bounds the loss on a new row far from all others. It
# costs as much in total log-likelihood.
_RESERVE_ROWS = 0.2
# From this many rows on, the grid of bends is too coarse, and the best one is refined.
_REFINED_ROWS = 1500


class BaseCandidate(NamedTuple):
    """A fitted mixture. `parameters` has a row (loc, log scale, log weight) for each component."""

    family: MixtureFamily
    parameters: np.ndarray
    log_likelihood: float
    n_parameters: float
    n_modes: int
    reach: float
    score: float

    def mixture(self) -> WarpedMixture:
        """Return the mixture, not yet scaled to the support."""
        locs, log_scales, log_weights = self.parameters.T
        warp, kernel = self.family[:2]
        return WarpedMixture(warp, kernel, locs.copy(), np.exp(log_scales), np.exp(log_weights))

    def lacks_kurtosis(self, support: tuple[float, float]) -> bool:
        """Tell whether a power tail makes its fourth moment infinite."""
        return any(
            math.isinf(support[right]) and self.mixture().tail_index(right) <= 4
            for right in (False, True)
        )


class BaseSearch:
    """The mixtures of one column."""

    def __init__(
        self,
        data: Observations,
        layout: ColumnLayout,
        least_cost: float,
        on_progress: Callable[[int], object],
    ) -> None:
        """`data` is a summary. Above Akaike's 1, `least_cost` raises every parameter's cost."""
        self.data, self.layout, self.total = data, layout, data.total
        self.extra_cost, self.on_progress = max(least_cost - 1, 0.0), on_progress
        self.own_reaches = -math.log(_REMOTE_ROWS) * layout.tail_exponents()
        self.bounds, self.counts = data.bounds, data.all_counts
        if np.isfinite(layout.support).any():
            self.bounds = np.vstack([self.bounds, layout.support])
            self.counts = np.append(self.counts, -self.total)

    def run(self, vanishing_order: int) -> list[BaseCandidate]:
        """Return every mixture that was fitted, the best first."""
        families = list_families(self.layout, vanishing_order)
        tried = self._fit_single(families)
        best = max(tried, key=_score).family
        if self.total >= _REFINED_ROWS and best.n_parameters:
            warps = (best.warp.straightened(factor) for factor in (0.3, 0.5, 0.7, 1.4, 2.0, 3.3))
            tried += self._fit_single([best._replace(warp=warp) for warp in warps])
        plain = [candidate for candidate in tried if candidate.family is families[0]]
        return sorted(tried + self._grow(_distinct(plain, tried)), key=_score, reverse=True)

    def _warp(self, families: list[MixtureFamily]) -> WarpedRows:
        n_values, n_bounds = len(self.data.values), len(self.bounds)
        x = np.concatenate([self.data.values, *self.bounds.T, self.layout.points])
        warped = {warp: warp.forward(x) for warp in {family.warp for family in families}}
        y, log_slopes = np.array([warped[family.warp] for family in families]).swapaxes(0, 1)
        values, lower, upper, points = np.split(y, np.cumsum([n_values, n_bounds, n_bounds]), 1)
        index, last = np.arange(points.shape[1]), points.shape[1] - 1
        spans = points[:, np.minimum(index + 3, last)] - points[:, np.maximum(index - 3, 0)]
        deviations = np.array([[family.kernel.deviation] for family in families])
        ranks = np.cumsum(self.layout.counts) / self.layout.counts.sum()
        low, high = np.searchsorted(ranks, [0.05 + 1e-9, 0.95 + 1e-9])
        width = points[:, -1] - points[:, 0]
        spread = (points[:, high] - points[:, low]) / 3.3  # The deviation, if they are normal.
        return WarpedRows(
            [family.kernel for family in families],
            values,
            lower,
            upper,
            self.counts,
            log_slopes[:, :n_values] @ self.data.counts,
            points,
            log_slopes[:, -points.shape[1] :],
            np.maximum(_LEAST_SPAN * spans / deviations, _RESOLUTION * (1 + np.abs(points))),
            np.minimum(10 * width, [family.largest_scale for family in families]),
            np.maximum(spread, _RESOLUTION) / deviations[:, 0],
        )

    def _fit_single(self, families: list[MixtureFamily]) -> list[BaseCandidate]:
        """Fit one component in each family, from the moments of the points."""
        families = sorted(families, key=lambda family: list(KERNELS).index(family.kernel.name))
        rows, shares = self._warp(families), self.layout.counts / self.layout.counts.sum()
        means = rows.points @ shares
        scales = np.sqrt((rows.points - means[:, None]) ** 2 @ shares)
        scales /= [kernel.deviation for kernel in rows.kernels]
        locs = means - scales * [kernel.mean for kernel in rows.kernels]
        start = np.column_stack([locs, np.log(scales), 0 * locs])[:, None]
        # One component cannot sit on a chance cluster.
        return self._fit(families, rows._replace(least_scales=0.01 * rows.least_scales), start)

    def _fit(
        self, families: list[MixtureFamily], rows: WarpedRows, start: np.ndarray
    ) -> list[BaseCandidate]:
        parameters, objectives = maximise(rows, start, _BEHIND + 4 * _BEHIND_PER_ROW * self.total)
        log_likelihoods = objectives + penalty(rows, parameters)
        added, n_modes = 3 * (start.shape[1] - 1), _count_modes(rows, parameters)
        size_cost = added and _MIXTURE_COST + _COMPONENT_COST * math.log(self.total) * added / 3
        reaches, candidates = self._reaches(families, rows, parameters), []
        for i in np.flatnonzero(np.isfinite(objectives)):
            family, n_single = families[i], 2 + families[i].n_parameters
            cost = _PARAMETER_COST * n_single + size_cost
            cost += self.extra_cost * (n_single + added) + _MODE_COST * n_modes[i]
            cost += min(_REACH_COST * reaches[i], _MOST_REACH_COST)
            described = log_likelihoods[i], n_single + added, n_modes[i], reaches[i]
            candidates.append(
                BaseCandidate(family, parameters[i], *described, objectives[i] - cost)
            )
        self.on_progress(len(families))
        return candidates

    def _reaches(
        self, families: list[MixtureFamily], rows: WarpedRows, parameters: np.ndarray
    ) -> np.ndarray:
        """Return each mixture's reach. Only an unbounded, logarithmic tail has any."""
        locs, log_scales, log_weights = parameters.transpose(2, 0, 1)
        log_tails = np.minimum(math.log(_REMOTE_ROWS / self.total) - log_weights, -1.0)
        far = rows.by_kernel(lambda k, p: [k.far_point(p, False), k.far_point(p, True)], log_tails)
        far = far * np.exp(log_scales) + [rows.points[:, :1] - locs, locs - rows.points[:, -1:]]
        counted = np.isinf(self.layout.support) & [f.warp.logarithmic_tails for f in families]
        return np.where(counted, far.max(axis=2).T - self.own_reaches, 0.0).max(axis=1, initial=0.0)

    def _grow(self, parents: list[BaseCandidate]) -> list[BaseCandidate]:
        """Add one component at a time to each mixture, from two starts, while the score rises."""
        found: list[BaseCandidate] = []
        best, best_size = max(map(_score, parents)), 1
        # Each component needs some points and rows, and bins cannot fix more parameters than they are.
        largest = min(len(self.layout.points) // 5, int(self.total / 8), len(self.data) // 3)
        for size in range(2, min(largest, _MOST_COMPONENTS) + 1):
            families = [parent.family for parent in parents for _ in range(2)]
            rows = self._warp(families)
            current = np.array([parent.parameters for parent in parents])
            starts = self._starts(rows.take(range(0, len(families), 2)), current)
            children = self._fit(families, rows, starts.reshape(len(families), size, 3))
            pairs = ([c for c in children if c.family is parent.family] for parent in parents)
            parents = [max(pair, key=_score) for pair in pairs if pair]
            found += parents
            if (score := max(map(_score, parents), default=-math.inf)) > best:
                best, best_size = score, size
            if not parents or size - best_size >= _PATIENCE:
                break
            if size > 2:
                least = score - _BEHIND - _BEHIND_PER_ROW * self.total
                parents = [parent for parent in parents if parent.score > least]
        return found

    def _starts(self, rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
        """Return two starts for each mixture: with the best added component, and with a split."""
        counts, lines = self.layout.counts, np.arange(len(parameters))

        parts = _densities(rows, parameters)
        current = parts.sum(axis=1, keepdims=True)
        offers = []
        for stride, factor in ((4, 1.2), (10, 4.0), (24, 12.0)):
            at = np.unique(
                np.r_[0 : len(counts) : max(stride * len(counts) // 192, 1), len(counts) - 1]
            )
            log_scales = np.log(factor * rows.least_scales[:, at])
            offers.append(np.stack([rows.points[:, at], log_scales, 0 * log_scales], axis=2))
        offered = np.concatenate(offers, axis=1)
        ratios = _densities(rows, offered) / current - 1
        # Each offer's weight: its excess share of the rows, after two steps of EM.
        shares = np.full((*offered.shape[:2], 1), 0.05)
        for _ in range(2):
            taken = (shares * (ratios + 1) / (1 + shares * ratios)) @ counts
            shares = (taken / counts.sum()).clip(1e-9, 0.6)[..., None]
        gains = np.log1p(shares * ratios) @ counts - narrowness(rows, offered)
        chosen = np.nan_to_num(gains, nan=-np.inf).argmax(axis=1)
        new, share = offered[lines, chosen], shares[lines, chosen, 0]
        new[:, 2] = np.log(share / (1 - share))
        added = np.concatenate([parameters, new[:, None]], axis=1)

        # Split the component whose rows depart most from its shape, in the first few moments.
        z, owned = standardise(rows.points, parameters), parts / current * counts
        u = rows.by_kernel(lambda kernel, z: [kernel.tail(z, False)], z)[0]
        legendre = orthonormal_values(BASES["uniform"], u.ravel(), 6)[2:].reshape(-1, *u.shape)
        misfit = ((legendre * owned).sum(axis=3) ** 2).sum(axis=0) / (owned.sum(axis=2) + 1)
        worst = misfit.argmax(axis=1)
        half = parameters[lines, worst]
        shift = np.zeros_like(half)
        shift[:, 0] = 0.7 * np.exp(half[:, 1]) * [kernel.deviation for kernel in rows.kernels]
        half = half + np.log([1.0, 0.65, 0.5])
        split = np.concatenate([parameters, (half + shift)[:, None]], axis=1)
        split[lines, worst] = half - shift
        return np.stack([added, split], axis=1)


def _densities(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Return each component's weighted density at the points, on the warped axis."""
    z = standardise(rows.points, parameters)
    logs = rows.by_kernel(lambda kernel, z: [kernel.log_density(z)], z)[0]
    return np.exp(logs.clip(-200) + parameters[..., 2:] - parameters[..., 1:2])


def _count_modes(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Count each mixture's peaks over the points, on the data's axis."""
    steps = np.diff(np.log(_densities(rows, parameters).sum(axis=1)) + rows.log_slopes)
    rises = np.pad(steps > 1e-9, [(0, 0), (1, 1)], constant_values=(True, False))
    return (rises[:, :-1] & ~rises[:, 1:]).sum(axis=1)


def _score(candidate: BaseCandidate) -> float:
    return candidate.score


def _distinct(plain: list[BaseCandidate], tried: list[BaseCandidate]) -> list[BaseCandidate]:
    """Return `plain`, and the best candidates that differ in their kernel or kind of warp."""
    chosen: dict[object, BaseCandidate] = {}
    for candidate in plain + sorted(tried, key=_score, reverse=True):
        warp, kernel = candidate.family[:2]
        if len(chosen) <= _GROWING:
            chosen.setdefault((warp.kind, warp.logarithmic_tails, kernel), candidate)
    return sorted(chosen.values(), key=lambda c: list(KERNELS).index(c.family.kernel.name))


def average_weights(tried: list[BaseCandidate], support: tuple[float, float]) -> np.ndarray:
    """Return the weight of each candidate, given the best first. Most are 0."""
    weights = np.exp((np.array([c.score for c in tried]) - tried[0].score) / _TEMPERATURE)
    weights *= [candidate.reach <= tried[0].reach + _MORE_REACH for candidate in tried]
    if tried[0].n_modes == 1:  # Even a small weight would leave its bump on the average.
        weights *= [candidate.n_modes == 1 for candidate in tried]
    weights[weights < _LEAST_WEIGHT] = 0.0
    if not tried[0].lacks_kurtosis(support):
        weights[[i for i in np.flatnonzero(weights) if tried[i].lacks_kurtosis(support)]] = 0.0
    weights[np.flatnonzero(weights)[_MOST_MIXTURES:]] = 0.0
    return weights / weights.sum()


def average_base(
    tried: list[BaseCandidate],
    weights: np.ndarray,
    layout: ColumnLayout,
    outliers: WarpedMixture | None,
    reserve: bool,
) -> AdaptiveBase:
    """Return the weighted sum of the candidates, the outliers, and with `reserve` a wide one."""
    parts = [(c.mixture(), weight) for c, weight in zip(tried, weights, strict=True) if weight]
    if outliers is not None:
        parts.append((outliers, outliers.weights.sum() / layout.counts.sum()))
    if reserve:
        low, median, high = layout.quantiles(0.05, 0.5, 0.95)
        warp, one = ArcsinhWarp(median, (high - low) / 2), np.ones(1)
        share = min(_RESERVE_ROWS / layout.counts.sum(), 0.1)
        parts.append((WarpedMixture(warp, NORMAL, 0 * one, 0.8 * one, one), share))
    total = sum(weight for _, weight in parts)
    mixtures = [mixture.with_mass(weight / total, *layout.support) for mixture, weight in parts]
    return AdaptiveBase(merged(mixtures), *layout.support)


def column_layout(
    data: Observations, extent: tuple[float, float], support: tuple[float, float]
) -> ColumnLayout:
    """Describe a summary whose exact values fill `extent`."""
    if not len(data.bounds):
        return ColumnLayout(data.values, data.counts, extent, (False, False), support)
    # Points fill each closed interval evenly, and one stands at the end of each half-open one.
    is_open = data.open_ends()
    ends = np.where(is_open, data.bounds[:, ::-1], data.bounds)[~is_open.all(axis=1)]
    inner = ends[:, :1] + np.diff(ends) * (np.arange(4) + 0.5) / 4
    points, counts = merge_values(
        np.concatenate([data.values, inner.ravel()]),
        np.concatenate([data.counts, np.repeat(data.interval_counts[~is_open.all(axis=1)] / 4, 4)]),
    )
    summary = Observations(points, counts).summary(max(len(data.values), 192))
    extent = min(extent[0], ends.min(initial=np.inf)), max(extent[1], ends.max(initial=-np.inf))
    censored = bool(is_open[:, 0].any()), bool(is_open[:, 1].any())
    return ColumnLayout(summary.values, summary.counts, extent, censored, support)
