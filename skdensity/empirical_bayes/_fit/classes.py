"""Classes of rows for a prior on several columns, found by EM.

Each model starts with one class, and splits every class in two for as long as Akaike's criterion
improves. None of this is convex: it only proposes classes, and a convex program weighs them.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._mixtures import EMResult, EMStep, NoisyRows, NormalMixture, memberships_of, run_em
from .._model.blocks import NormalClasses
from .width_search import WIDTH_REWARD

# EM steps to compare two ways of splitting, and for the better one. More fit more closely, but by
# then the criterion has its answer, and the time is in proportion.
_TRIAL_STEPS, _MOST_STEPS = 4, 25
_TOLERANCE = 2e-4  # EM stops at this gain per row, which changes a posterior mean by about 1%.
# The most classes with a shared covariance, with their own, and with independent columns.
_MOST_SHARED, _MOST_FREE, _MOST_LATENT = 32, 8, 16
# Multiples of one covariance, which suit rows that are all null, and heavy tails.
_SCALES = np.array([0.0, 0.1, 0.3, 1.0, 2.5, 6.0, 20.0, 100.0])

_Split = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class ClassProposal(NamedTuple):
    """A block of classes, the parameters fitted to find it, and its first class's pseudo-rows.

    Either number may also be an array, with a value for each class.
    """

    block: Any
    n_parameters: Any
    pseudo_rows: Any = 0.0


def normal_proposals(
    rows: NoisyRows, weights: np.ndarray, total_weight: float, least_width: float | None
) -> list[ClassProposal]:
    """Return normal classes. `rows` may be a sample of rows that weigh `total_weight` in all."""
    one = run_em(rows, weights, rows.start(weights[None]), max_iter=_MOST_STEPS, tol=_TOLERANCE)
    mean, covariance = one.mixture.means, one.mixture.covariances
    noise = _typical_noise(rows, weights)
    points = (rows.posterior_mean(one.mixture) - mean) / noise
    count, size = rows.n_parameters(), weights.sum()
    scaled = NormalMixture(
        np.ones(len(_SCALES)), mean.repeat(len(_SCALES), 0), covariance * _SCALES[:, None, None]
    )
    found = [(scaled, count)]
    shared = dataclasses.replace(rows, shared_covariance=True)
    # Many clusters gain little from the first split, so the cheap model looks one doubling further.
    for model, splits, most, look_ahead in (
        (shared, [_split_by_side], _MOST_SHARED, 1),
        (rows, [_split_by_side, _split_by_distance], _MOST_FREE, 0),
    ):
        mixture = _grow(model, weights, points, one, splits, most, look_ahead=look_ahead).mixture
        if (k := len(mixture.proportions)) > 1:
            found.append((mixture, count + (k - 1) * (model.n_parameters() + 1)))
    return [
        ClassProposal(_widened(mixture, noise, size, least_width), n * total_weight / size)
        for mixture, n in found
    ]


def _typical_noise(rows: NoisyRows, weights: np.ndarray) -> np.ndarray:
    """Return a standard error for each column, such that few rows are much more precise."""
    variances = np.broadcast_to(rows.estimates()[1], rows.X.shape)
    seen = np.isfinite(variances)
    logs = weights @ np.log(np.where(seen, variances, 1.0))
    return np.exp(logs / np.maximum(weights @ seen, 1e-300) / 2)


def _widened(
    mixture: NormalMixture, noise: np.ndarray, size: float, least_width: float | None
) -> NormalClasses:
    """Give each class some variance in every direction, as `search.py` does in one dimension.

    In units of the noise, the reward for width moves an eigenvalue v to the positive root of
    u (u - v) = reward × (1 + v)² / rows.
    """
    covariances = mixture.covariances
    unit = noise if least_width is None else np.full(len(noise), least_width)
    spectra, axes = np.linalg.eigh(covariances / unit / unit[:, None])
    if least_width is None:
        shared = (covariances == covariances[0]).all()
        rows = np.maximum(size * (1.0 if shared else mixture.proportions[:, None]), 1.0)
        spectra = spectra.clip(0)
        spectra = (spectra + np.sqrt(spectra**2 + 4 * WIDTH_REWARD * (1 + spectra) ** 2 / rows)) / 2
    # The floor in relative terms keeps the matrices positive definite beside rounding.
    floor = np.maximum(1e-12 * spectra[:, -1:], 0.0 if least_width is None else 1.0)
    roots = unit[:, None] * axes * np.sqrt(np.maximum(spectra, floor))[:, None]
    return NormalClasses(mixture.means, roots @ roots.swapaxes(1, 2))


class LatentTables(NamedTuple):
    """Row k of `tables` holds the weights of all columns' components in class k, side by side."""

    proportions: np.ndarray
    tables: np.ndarray


class LatentClassRows:
    """Rows whose columns are independent within a class.

    `likelihoods[j]`, of shape (m, n), are those of column j's components, and `pseudo_rows[j]` are
    added to every class. `centres[j]` says roughly where each component lies, in units of noise.
    """

    def __init__(
        self,
        likelihoods: Sequence[np.ndarray],
        pseudo_rows: Sequence[np.ndarray],
        centres: Sequence[np.ndarray],
    ) -> None:
        self._likelihoods, self._pseudo_rows, self._centres = likelihoods, pseudo_rows, centres
        self._starts = np.cumsum([len(matrix) for matrix in likelihoods])[:-1]

    def n_parameters(self) -> int:
        """Count about a centre and a spread for each column, which is what noisy rows can fit."""
        return 2 * len(self._likelihoods)

    def tables(self, mixture: LatentTables) -> list[np.ndarray]:
        return np.split(mixture.tables, self._starts, axis=1)

    def log_marginals(self, mixture: LatentTables) -> np.ndarray:
        return np.asarray(sum(np.log(part) for part in self._marginals(mixture)))

    def points(self, mixture: LatentTables) -> np.ndarray:
        """Return the rows' posterior centres under one class, as (n, d)."""
        parts = self.tables(mixture), self._centres, self._likelihoods, self._marginals(mixture)
        means = [(t * c) @ matrix / total for t, c, matrix, total in zip(*parts, strict=True)]
        return np.concatenate(means).T

    def start(self, shares: np.ndarray) -> LatentTables:
        # EM is slow to tell a null from small effects, so it starts on the cautious side.
        flat = [np.tile(rows + 1 / len(rows), (len(shares), 1)) for rows in self._pseudo_rows]
        mixture = LatentTables(np.empty(0), np.hstack(flat))
        for _ in range(3):
            mixture = self._maximise(mixture, self._marginals(mixture), shares)
        return mixture

    def step(self, mixture: LatentTables, weights: np.ndarray) -> EMStep:
        marginals = self._marginals(mixture)
        logs = np.asarray(sum(np.log(part) for part in marginals))
        shares, log_marginal = memberships_of(logs, mixture.proportions)
        penalty = -float((np.log(mixture.tables) @ np.concatenate(self._pseudo_rows)).sum())
        return EMStep(log_marginal, self._maximise(mixture, marginals, shares * weights), penalty)

    def _marginals(self, mixture: LatentTables) -> list[np.ndarray]:
        pairs = zip(self.tables(mixture), self._likelihoods, strict=True)
        return [np.maximum(table @ matrix, 1e-200) for table, matrix in pairs]

    def _maximise(
        self, mixture: LatentTables, marginals: list[np.ndarray], shares: np.ndarray
    ) -> LatentTables:
        parts, tables = (self.tables(mixture), self._likelihoods, marginals, self._pseudo_rows), []
        for table, matrix, marginal, pseudo_rows in zip(*parts, strict=True):
            counts = table * ((shares / marginal) @ matrix.T) + pseudo_rows + 1e-50
            tables.append(counts / counts.sum(axis=1, keepdims=True))
        return LatentTables(shares.sum(axis=1) / shares.sum(), np.hstack(tables))


def latent_classes(rows: LatentClassRows, weights: np.ndarray, *, rough: bool) -> LatentTables:
    """Return the best mixture of classes with independent columns, or a `rough` one sooner."""
    # These steps are cheaper than those of normal classes, and each gains less.
    patience = 1 if rough else 4
    one = run_em(
        rows, weights, rows.start(weights[None]), max_iter=25 * patience, tol=_TOLERANCE / patience
    )
    splits = [_split_by_side, _split_by_distance]
    points = rows.points(one.mixture)
    most = _MOST_LATENT // 2 if rough else _MOST_LATENT
    return _grow(rows, weights, points, one, splits, most, patience=patience).mixture


def _grow(
    rows: Any,
    weights: np.ndarray,
    points: np.ndarray,
    fit: EMResult,
    splits: Sequence[_Split],
    most_classes: int,
    *,
    patience: int = 1,
    look_ahead: int = 0,
) -> EMResult:
    """Double the classes of `fit` while that pays. `patience` multiplies the steps of EM."""

    def improve(start: Any, n_steps: int) -> EMResult:
        tol = _TOLERANCE / patience
        return run_em(rows, weights, start, max_iter=patience * n_steps, tol=tol)

    def criterion(result: EMResult) -> float:
        return result.log_likelihood - len(result.mixture.proportions) * (rows.n_parameters() + 1)

    best, failures = fit, 0
    while 2 * len(fit.mixture.proportions) <= most_classes:
        trials = [
            improve(rows.start(shares), _TRIAL_STEPS)
            for shares in _doubled(rows, weights, points, fit.mixture, splits)
        ]
        if not trials:
            break
        fit = max(trials, key=lambda trial: trial.log_likelihood)
        if not fit.converged:
            fit = improve(fit.mixture, _MOST_STEPS)
        best, failures = (fit, 0) if criterion(fit) > criterion(best) else (best, failures + 1)
        if failures > look_ahead:
            break
    return best


def _doubled(
    rows: Any, weights: np.ndarray, points: np.ndarray, mixture: Any, splits: Sequence[_Split]
) -> Iterator[np.ndarray]:
    """Yield the rows' weights in twice the classes, for each way to split them."""
    shares = memberships_of(rows.log_marginals(mixture), mixture.proportions)[0] * weights
    for split in splits:
        parts = []
        for share in shares:
            offsets = points - share @ points / share.sum()
            mask = split(offsets, share, np.einsum("nd,nd->n", offsets, offsets))
            parts += [share * mask, share * ~mask]
        # A class of a row or two would only learn its rows' noise.
        if len(kept := [part for part in parts if part.sum() > 3.5]) > len(shares):
            yield np.array(kept)


def _split_by_side(offsets: np.ndarray, share: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Split across the main axis, and then move the plane as k-means does."""
    axis = np.linalg.eigh((offsets.T * share) @ offsets)[1][:, -1]
    mask = offsets @ axis > 1e-9 * np.sqrt(distances.max())
    for _ in range(5):
        if not (share @ mask > 0 and share @ ~mask > 0):
            break
        a, b = ((share * side) @ offsets / (share @ side) for side in (mask, ~mask))
        mask = (offsets - (a + b) / 2) @ (a - b) > 0
    return mask


def _split_by_distance(offsets: np.ndarray, share: np.ndarray, distances: np.ndarray) -> np.ndarray:
    return distances > 1.001 * (share @ distances) / share.sum()
