"""Penalised likelihood for a batch of mixtures with equally many components, by Newton's method.

Component k gives row i the likelihood L_ik: a density, or the probability of an interval. With r_ik
its share of the row's likelihood, and s_ik = L'/L, the gradient of the log-likelihood is Σ_i w_i
r_ik s_ik. Its Hessian is Σ_i w_i r_ik L''/L in each component's block, less the outer products of
the rows' gradients. A support enters as one more interval, whose weight is minus the number of
rows, and so do the windows of truncated rows.

A narrow or a light component has many more places to sit, and so gains more by chance. A mixture of
several pays for that: a log √(1 + (typical scale / scale)²) - b log(components × weight) for each.

Steps are taken in (loc / scale, log scale, log weight), with the Hessian's eigenvalues made
positive and damped by each component's share of the rows. Heavily damped, a step is close to one of
EM.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .kernels import MixtureKernel
from .mixture import FARTHEST

# The gain in total log-likelihood, predicted for the next step, below which a fit stops. The
# weights of the average hardly notice a smaller one.
_TOLERANCE = 0.03
# The most steps. Overlapping components converge slowly, and then gain little.
_MAX_STEPS = 25
# The longest step in any parameter. Longer ones are more often rejected.
_LONGEST_STEP = 1.5
# The log of the least mass that a component keeps inside the support, alone and among others. Less
# would cost its tails their digits, and let a light component escape the penalty on its weight.
_LEAST_LOG_MASSES = -7.0, -3.0
# The weights of the two penalties. Lower ones let components sit on chance clusters, which draws
# false modes, and higher ones blunt real peaks.
_NARROWNESS, _IMBALANCE = 1.5, 0.5
# Where each of the sums in `_evaluate` sits in a component's block of the Hessian.
_BLOCK = np.array([[3, 4, 0], [4, 5, 1], [0, 1, 2]])


class WarpedRows(NamedTuple):
    """The same rows on the axis of each mixture. Arrays have one line for each mixture."""

    kernels: Sequence[MixtureKernel]
    counts: np.ndarray  # Shared: of the values, then of the intervals, then of any windows.
    values: np.ndarray
    ends: np.ndarray  # The lower ends of the intervals, then the upper ones.
    constant: np.ndarray  # The total log-slope of the warp over the values.
    points: np.ndarray  # Ascending points that stand for all the rows.
    log_slopes: np.ndarray  # Of the warp, at those points.
    least_scales: np.ndarray  # The least deviation of a component at each of those points.
    largest_scale: np.ndarray
    typical_scale: np.ndarray  # That of one component as wide as the bulk of the points.

    @property
    def is_truncated(self) -> bool:
        """Whether there are windows, the last of them the range in which rows can be seen."""
        return bool(self.counts[-1] <= 0)

    def take(self, index: np.ndarray) -> WarpedRows:
        """Return the rows of some mixtures."""
        kernels, counts, *parts = self
        return WarpedRows([kernels[i] for i in index], counts, *(p.take(index, 0) for p in parts))

    def by_kernel(
        self, function: Callable[[MixtureKernel, np.ndarray], Sequence[np.ndarray]], z: np.ndarray
    ) -> np.ndarray:
        """Call `function(kernel, z)` on each run of mixtures that share a kernel."""
        results: np.ndarray = np.empty(0)
        first = 0
        for kernel, run in itertools.groupby(self.kernels):
            lines = slice(first, first := first + len(list(run)))
            parts = function(kernel, z[lines])
            if not lines.start:
                results = np.empty((len(parts), len(z), *parts[0].shape[1:]))
            for result, part in zip(results, parts, strict=True):
                result[lines] = part
        return results

    def log_scale_limits(self, locs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the largest log scale for components at `locs`."""
        nearest = np.abs(self.points[:, None] - locs[..., None]).argmin(axis=2)
        least = self.least_scales[np.arange(len(locs))[:, None], nearest]
        largest = self.largest_scale[:, None]
        return np.log(np.minimum(least, largest)), np.log(largest)


def standardise(y: np.ndarray, parameters: np.ndarray) -> np.ndarray:
    """Return z, of shape (mixtures, components, rows), for parameters (mixtures, components, 3)."""
    z = y[:, None] - parameters[..., :1]
    z *= np.exp(-parameters[..., 1:2])
    return z.clip(-FARTHEST, FARTHEST, out=z)


def component_densities(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Return each component's weighted density at the points, on the warped axis."""
    z = standardise(rows.points, parameters)
    logs = rows.by_kernel(lambda kernel, z: [kernel.log_density(z)], z)[0]
    np.maximum(logs, -200.0, out=logs)
    logs += parameters[..., 2:] - parameters[..., 1:2]
    return np.exp(logs, out=logs)


def narrowness(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Return each component's penalty for being narrower than the rows as a whole."""
    log_ratios = np.log(rows.typical_scale)[:, None] - parameters[..., 1]
    return _NARROWNESS / 2 * np.logaddexp(0.0, 2 * log_ratios)


def penalty(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Return what `maximise` subtracts from each mixture's log-likelihood."""
    if (size := parameters.shape[1]) == 1:
        return np.zeros(len(parameters))
    imbalance = -_IMBALANCE * (parameters[..., 2] + math.log(size))
    return (narrowness(rows, parameters) + imbalance).sum(axis=1)


def _interval_terms(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Return the six terms of `_evaluate` for the probabilities of the intervals."""
    z, half = standardise(rows.ends, parameters), rows.ends.shape[1] // 2

    def at_ends(kernel: MixtureKernel, z: np.ndarray) -> list[np.ndarray]:
        log_mass = np.maximum(kernel.log_mass(z[..., :half], z[..., half:]), -1e300)
        return [np.concatenate([log_mass, log_mass], axis=2), *kernel.expansion(z)[:2]]

    log_mass, log_density, slope = rows.by_kernel(at_ends, z)
    height = np.exp(np.minimum(log_density - log_mass, 50.0))
    fall = height * slope
    mixed = z * fall - height
    both = np.array([height, z * height, log_mass, fall, mixed, z * mixed])
    terms = both[..., :half] - both[..., half:]
    terms[2] = log_mass[..., :half]
    return terms


def _evaluate(rows: WarpedRows, parameters: np.ndarray) -> list[np.ndarray]:
    """Return the objectives, gradients, negated Hessians and each component's count."""
    n_mixtures, size, _ = parameters.shape
    z = standardise(rows.values, parameters)
    log_density, slope, square = rows.by_kernel(lambda kernel, z: kernel.expansion(z), z)
    # L'/L by loc and by scale, log L, and L''/L by loc², by both and by scale².
    terms = np.empty((6, *z.shape))
    terms[0], terms[3] = slope, square
    np.subtract(z * slope, 1, out=terms[1])
    np.subtract(log_density, parameters[..., 1:2], out=terms[2])
    np.subtract(z * square, 2 * slope, out=terms[4])
    np.subtract(z * terms[4], terms[1], out=terms[5])
    if rows.ends.size:
        terms = np.concatenate([terms, _interval_terms(rows, parameters)], axis=3)
    logs = terms[2] + parameters[..., 2:]
    top = logs.max(axis=1, keepdims=True)
    shares = np.exp(logs - top)
    sums = shares.sum(axis=1, keepdims=True)
    shares /= sums
    log_likelihood = (top + np.log(sums))[:, 0] @ rows.counts + rows.constant

    terms[2] = 1.0
    terms *= shares
    totals = (terms.reshape(-1, len(rows.counts)) @ rows.counts).reshape(6, -1, size)
    totals = totals.transpose(1, 2, 0)
    slopes = terms[:3].transpose(1, 2, 0, 3).reshape(n_mixtures, 3 * size, -1)
    information = (slopes * rows.counts) @ slopes.swapaxes(1, 2)
    gradient, blocks, counts = totals[..., :3].copy(), totals[..., _BLOCK], totals[..., 2]
    if rows.is_truncated:
        counts = counts - shares @ np.minimum(rows.counts, 0.0)
        log_masses = logs[..., -1] - parameters[..., 2]
        log_likelihood[log_masses.min(axis=1) < _LEAST_LOG_MASSES[size > 1]] = -np.inf
    else:  # Subtracting the total mass, as for a Poisson process, keeps it at 1.
        expected = rows.counts.sum() * np.exp(parameters[..., 2])
        gradient[..., 2] -= expected
        blocks[..., 2, 2] -= expected
    if size > 1:
        log_likelihood -= penalty(rows, parameters)
        narrow = 1 / (1 + np.exp(2 * parameters[..., 1]) / rows.typical_scale[:, None] ** 2)
        relative_weights = size * np.exp(parameters[..., 2])
        gradient[..., 1] += _NARROWNESS * narrow
        gradient[..., 2] += _IMBALANCE * (1 - relative_weights)
        blocks[..., 1, 1] -= 2 * _NARROWNESS * narrow * (1 - narrow)
        blocks[..., 2, 2] -= _IMBALANCE * relative_weights
    np.einsum("bkikj->bkij", information.reshape(n_mixtures, size, 3, size, 3))[...] -= blocks
    usable = np.isfinite(log_likelihood + information.sum(axis=(1, 2)) + gradient.sum(axis=(1, 2)))
    if not usable.all():
        log_likelihood[~usable], counts[~usable] = -np.inf, 1.0
        gradient[~usable], information[~usable] = 0.0, 0.0
    return [log_likelihood, gradient, information, counts]


def _feasible(rows: WarpedRows, parameters: np.ndarray) -> np.ndarray:
    """Put the parameters within their limits, in place. Return which scales are at which limit."""
    least, largest = rows.log_scale_limits(parameters[..., 0])
    side = (parameters[..., 1] >= largest).astype(float) - (parameters[..., 1] <= least + 1e-9)
    parameters[..., 1] = np.minimum(np.maximum(parameters[..., 1], least), largest)
    parameters[..., 2] -= np.log(np.exp(parameters[..., 2]).sum(axis=1, keepdims=True))
    return side


def maximise(rows: WarpedRows, start: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the parameters of a local maximum for each mixture, and its penalised likelihood.

    A mixture is given up once it looks sure to end more than `margin` behind the best.
    """
    parameters = start.copy()
    state = [parameters, _feasible(rows, parameters), *_evaluate(rows, parameters)]
    best_parameters, best = parameters.copy(), state[2].copy()
    active, damping = np.arange(len(best)), np.full(len(best), 0.02)
    for _ in range(_MAX_STEPS):
        parameters, side, log_likelihood, gradient, information, counts = state
        units = np.repeat((np.maximum(counts, 0.0) + 0.1) ** -0.5, 3, axis=1)
        units[:, 1::3] *= side * gradient[..., 1] <= 0  # A scale stays at a limit that it presses.
        values, vectors = np.linalg.eigh(information * units[:, None] * units[..., None])
        along = (gradient.reshape(len(units), 1, -1) * units[:, None] @ vectors)[:, 0]
        moves = along / (np.abs(values) + damping[:, None])
        gain = 0.5 * (along * moves).sum(axis=1)
        going = (gain > _TOLERANCE) & (log_likelihood + 20 * gain > best.max() - margin)
        if not going.any():
            break
        step = ((vectors @ moves[..., None])[..., 0] * units).reshape(parameters.shape)
        if not going.all():
            active, damping, step = active[going], damping[going], step[going]
            rows, state = rows.take(np.flatnonzero(going)), [part[going] for part in state]
        step /= np.maximum(np.abs(step).max(axis=2, keepdims=True) / _LONGEST_STEP, 1.0)
        step[..., 0] *= np.exp(state[0][..., 1])
        moved = state[0] + step
        trial = [moved, _feasible(rows, moved), *_evaluate(rows, moved)]
        better = trial[2] > state[2]
        if not better.all():
            for new, old in zip(trial, state, strict=True):
                new[~better] = old[~better]
        state, damping = trial, np.where(better, 0.25 * damping, 6 * damping + 0.05)
        best_parameters[active], best[active] = state[0], state[2]
    return best_parameters, best
