"""The search over the base, one degree after another.

The profile likelihood of the base has many local maxima: a polynomial can make up
for a base that is shifted or narrowed in several different ways. Each degree
therefore starts from a fixed, scattered set of bases and from the best models of
the degree before, and a high degree then from the surroundings of its best base. Large
samples are searched through a summary, and finished in full.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..._core.runtime import parallel_map
from .basis import Array, HermiteBasis, hermite_basis
from .likelihood import JointModel, JointSample
from .newton import JointNewtonResult, descend

# The size of the summary that is searched. Time grows with it; a smaller one ranks maxima worse.
_SUMMARY_ROWS = 2000
# How many bases each degree starts from, how many of them are followed to a maximum, and how many
# maxima go on to the next degree. Each trades time against missing the best maximum.
_N_STARTS = 16
_N_FOLLOWED = 4
_N_KEPT = 3
# The gains in mean log-likelihood at which a run stops: to be ranked, and to be final. Smaller
# gains take more steps.
_RANKING_TOL, _FINAL_TOL = 2e-5, 1e-9
# The most Newton steps of one run. It bounds the time spent on a nearly flat likelihood.
_SEARCH_STEPS = 100
# How far the starts vary in shift, in shear and in the logarithm of each scale. Wider starts reach
# more distant maxima, and cover the near ones more thinly.
_SHIFT, _SHEAR, _STRETCH = 0.6, 0.35, 0.35
# From this degree on the maxima lie close together, so a second round of this many starts surrounds
# the best base. It nearly doubles the starts of a degree.
_CROWDED_DEGREE, _N_NEIGHBOURS = 8, 12
# How far that second round varies: enough to leave the best maximum, and no further than the next.
_NEAR_SHIFT, _NEAR_SHEAR = 0.6, 0.2


def search_degrees(
    sample: JointSample, free: Array, degrees: range, n_jobs: int | None
) -> Iterator[JointNewtonResult]:
    """Yield the best model found for each degree; none is worse than the one before."""
    summary = summarise(sample, _SUMMARY_ROWS)
    kept: list[JointModel] = []
    best: JointNewtonResult | None = None
    for degree in degrees:
        basis = hermite_basis(len(free), degree // 2)
        starts = [_in_higher_basis(model, basis) for model in kept]
        starts += [
            JointModel(basis, base, np.eye(basis.size))
            for base in _starting_bases(summary, free, degree)
        ]
        runs = _best_maxima(starts, summary, free, n_jobs, _N_FOLLOWED)
        if degree >= _CROWDED_DEGREE:
            nearby = _nearby_bases(runs[0].model.affine, summary, free, degree)
            starts = [JointModel(basis, base, np.eye(basis.size)) for base in nearby]
            runs = _distinct(runs + _best_maxima(starts, summary, free, n_jobs, _N_KEPT))
        runs = _distinct([_converge(run.model, summary, free) for run in runs])
        kept = [run.model for run in runs]
        found = runs[0] if summary is sample else _refit_on_all_rows(kept, sample, free)
        if best is not None and best.value < found.value:
            found = _converge(_in_higher_basis(best.model, basis), sample, free)
        best = found
        yield best


def start_on_fixed_base(sample: JointSample, degree: int) -> JointModel:
    """Return a start for the convex problem alone, which needs no search."""
    summary = summarise(sample, _SUMMARY_ROWS)
    n_variables = len(sample.design) - 1
    basis, base = hermite_basis(n_variables, degree // 2), np.eye(n_variables, n_variables + 1, 1)
    model = _fitted_roughly(JointModel(basis, base, np.eye(basis.size)), summary)
    if summary is sample:
        return model
    fixed = np.zeros(base.shape, dtype=bool)
    return descend(model, summary, fixed, tol=_RANKING_TOL, max_iter=_SEARCH_STEPS).model


def summarise(sample: JointSample, n_rows: int) -> JointSample:
    """Return about `n_rows` rows, reweighted to stand for the sample.

    They are a systematic sample along the leaves of a k-d tree, and so are spread evenly.
    Far rows, which weigh most on the base, are more likely to be kept and count for less.
    """
    if len(sample.weights) <= n_rows:
        return sample
    radius = np.square(sample.design).sum(axis=0)
    order = KDTree(sample.design[1:].T * _skew_signs(sample)[1:]).indices
    mass = np.cumsum((sample.weights * radius)[order])
    marks = (np.arange(n_rows) + 0.5) * (mass[-1] / n_rows)
    rows, counts = np.unique(order[np.searchsorted(mass, marks)], return_counts=True)
    weights = counts / radius[rows]
    return JointSample(sample.design[:, rows], weights / weights.sum())


def _starting_bases(sample: JointSample, free: Array, degree: int) -> Array:
    """Return starting values of ``[b, A]``, around the sample's own normal fit."""
    identity = np.eye(len(free), len(free) + 1, 1)
    if degree == 0 or not free.any():
        return identity[None]
    # RandomState's stream is frozen, so the starts are the same under every NumPy.
    noise = np.random.RandomState(degree).standard_normal((_N_STARTS // 2, *free.shape))
    # Clustered data are often best served by a narrow base close to the centre.
    noise[::2, :, 0] /= 4
    noise = np.concatenate([noise, -noise])
    # A polynomial of a higher degree spreads the mass further from a narrower base.
    narrowing = (1 + degree / (2 * len(free))) ** 0.35
    stretch = narrowing * np.exp(_STRETCH * np.diagonal(noise, 1, axis1=1, axis2=2))
    bases = np.where(identity, 1.0, noise * np.r_[_SHIFT, [_SHEAR] * len(free)])
    signs = _skew_signs(sample)
    bases *= stretch[:, :, None] * np.outer(signs[1:], signs)
    return np.where(free, bases, identity)


def _nearby_bases(base: Array, sample: JointSample, free: Array, degree: int) -> Array:
    """Return bases that are shifted, sheared and stretched a little from a good one."""
    noise = np.random.RandomState(degree + 1).standard_normal((_N_NEIGHBOURS // 2, *free.shape))
    signs = _skew_signs(sample)
    noise *= np.r_[_NEAR_SHIFT, [_NEAR_SHEAR] * len(free)] * np.outer(signs[1:], signs)
    square = np.vstack([np.eye(1, len(signs)), base])
    moved = np.concatenate([base + noise @ square, base - noise @ square])
    return np.where(free, moved, base)


def _skew_signs(sample: JointSample) -> Array:
    """Orient each coordinate by its skew, so that a mirrored column gets a mirrored fit."""
    return np.where(sample.design**2 * sample.design @ sample.weights < 0, -1.0, 1.0)


def _best_maxima(
    starts: list[JointModel], sample: JointSample, free: Array, n_jobs: int | None, n_followed: int
) -> list[JointNewtonResult]:
    """Rank the starts by a few steps from each, and follow the best of them to their maxima."""
    short_run = partial(_short_run, sample=sample, free=free)
    full_run = partial(descend, sample=sample, free=free, tol=_RANKING_TOL, max_iter=_SEARCH_STEPS)
    runs = _distinct(parallel_map(short_run, starts, n_jobs), n_followed)
    return _distinct(parallel_map(full_run, [run.model for run in runs], n_jobs))


def _short_run(start: JointModel, sample: JointSample, free: Array) -> JointNewtonResult:
    """Descend from one start, far enough to rank it."""
    if start.factor.shape[1] == start.basis.size:
        start = _fitted_roughly(start, sample)
    # Ranking early can drop a slow winner, so it is done only where steps are slow.
    return descend(start, sample, free, tol=_RANKING_TOL, max_iter=max(6, 200 // start.basis.size))


def _fitted_roughly(model: JointModel, sample: JointSample) -> JointModel:
    """Fit the polynomial by a few cheap fixed-point steps ``V <- G V``, and lower its rank."""
    basis = model.basis(model.affine @ sample.design)
    for _ in range(8):
        unsquared = model.factor.T @ basis
        shares = sample.weights / np.square(unsquared).sum(axis=0)
        model = model.with_factor(basis @ (unsquared * shares).T)
    left, singular, _ = np.linalg.svd(model.factor)
    return model.with_factor((left * singular)[:, : model.basis.n_variables + 1])


def _converge(
    model: JointModel, sample: JointSample, free: Array, tol: float = _FINAL_TOL
) -> JointNewtonResult:
    return descend(model, sample, free, tol=tol, max_iter=_SEARCH_STEPS)


def _refit_on_all_rows(
    models: list[JointModel], sample: JointSample, free: Array
) -> JointNewtonResult:
    """Carry the summary's models to the full sample, through ever larger summaries."""
    n_rows = 8 * _SUMMARY_ROWS
    while True:
        summary = summarise(sample, n_rows) if 3 * n_rows < len(sample.weights) else sample
        # Steps are slow here, and a hundredth of a nat in all cannot matter.
        tol = 0.01 / len(summary.weights)
        best = _distinct([_converge(model, summary, free, tol) for model in models])[0]
        if summary is sample:
            return best
        models, n_rows = [best.model], 8 * n_rows


def _distinct(runs: list[JointNewtonResult], count: int = _N_KEPT) -> list[JointNewtonResult]:
    """Return the best few runs that ended on different bases, the best first."""
    kept: list[JointNewtonResult] = []
    for run in sorted(runs, key=lambda run: run.value):
        if all(np.abs(run.model.affine - other.model.affine).max() > 0.05 for other in kept):
            kept.append(run)
    return kept[:count]


def _in_higher_basis(model: JointModel, basis: HermiteBasis) -> JointModel:
    """Write the same density in a basis of a higher degree."""
    padding = ((0, basis.size - model.basis.size), (0, 0))
    return JointModel(basis, model.affine, np.pad(model.factor, padding))
